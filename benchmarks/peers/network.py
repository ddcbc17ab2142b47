"""`network` after the infected stop travelling: a shared history, and balanced flows, so N is constant."""

import numpy as np

from episweep.models.network import history

OUTPUTS = ("cases", "infected_cities", "cost")


def build(spec):
    world, p = spec.solver.world, spec.space.fixed
    start, count = int(p["start"] - world.first_day), int(p["days"])
    days, journeys, regions = slice(start + 1, start + count + 1), world.scenario, world.regions
    assert not journeys.infected_move[days].any()
    population, *first = history.run(world, p, 1, ())[0]
    arrivals = np.array([flows.toarray().T for flows in journeys.flows])
    # Departures fold into the matrix, as in the kernel, and so does 1 / N.
    moves = (arrivals - journeys.departures[:, :, None] * np.eye(world.cities)) / population.T
    removal = np.minimum(regions.recovery[days] + regions.death[days], 1)[:, regions.of_city, None]
    alpha, per_head = p["alpha"], 1 / population

    def model(xp, scan, kappa_i, kappa_e, travel_level):
        from_infected, from_exposed = kappa_i * p["beta_i"], kappa_e * (p["beta_e"] * p["theta_e"])
        matrices = xp.asarray(moves)

        def day(state, today):
            (exposed, infected, removed, restricted), (matrix, leaving) = state, today
            exposed = exposed + travel_level * (matrices[matrix] @ exposed)
            susceptible = xp.maximum(population - exposed - infected - removed, 0)
            new = susceptible * xp.minimum((from_infected * infected + from_exposed * exposed) * per_head, 1)
            onsets, removals = alpha * exposed, leaving * infected
            exposed, infected, removed = (
                exposed + new - onsets,
                infected + onsets - removals,
                removed + removals,
            )
            susceptible = susceptible - new
            cut = xp.where(alpha * exposed > p["capacity"], susceptible, population - susceptible)
            return exposed, infected, removed, restricted + cut.sum(axis=0)

        zero = 0 * kappa_i
        state = (*(each + zero for each in first), zero)
        _, infected, _, restricted = scan(day, state, (journeys.matrix[days], removal))
        cut = xp.maximum(1 - kappa_e / p["normal_contacts"], 0)
        return (
            infected.sum(axis=0),
            (infected >= 1).sum(axis=0) + zero,
            restricted * cut / (population.sum() * count),
        )

    return model

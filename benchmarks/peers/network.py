"""`network` from a start after the infected stop travelling. Flows are then balanced, so N is constant.

The history is shared, unless a parameter that it reads is given. Arrays are [city, scenario].
"""

import numpy as np

from benchmarks.peers import tables
from benchmarks.peers.arrays import Loop
from episweep.dates import to_day

OUTPUTS = ("cases", "infected_cities", "cost")


def _moves(spec, wanted, balanced):
    """The distinct matrices, with departures folded in as in the kernel, and each day's."""
    used, which = np.unique(wanted.astype(int), return_inverse=True)
    flows = np.array([spec.model.loaded.numbers["flows"].matrices[k].toarray() for k in used])
    flows = (flows + flows.swapaxes(1, 2)) / 2 if balanced else flows
    return np.ascontiguousarray(
        flows.swapaxes(1, 2) - flows.sum(axis=2)[..., None] * np.eye(len(flows[0]))
    ), which


def build(spec):
    table, fixed, origin = tables(spec), spec.space.fixed, to_day(spec.model.loaded.first_day)
    start, count = int(fixed["start"] - origin), int(fixed["days"])
    days, free = slice(start, start + count), int(table["infected_travel"].sum())
    assert free <= start
    assert (table["gamma"][days] == 1).all()
    region, people = table["region_of"].astype(int), table["people"][:, None]
    observed, observed_on = _moves(spec, table["observed_flows"][:start], False)
    normal, normal_on = _moves(spec, table["normal_flows"][days], True)
    gained = np.cumsum(observed.sum(axis=2)[observed_on], axis=0)[..., None]  # at a flow_scale of 1

    def removal(xp, p, days):
        recovery, death = (table[name][days, :, None] for name in ("recovery", "death"))
        return xp.minimum(p["recovery_scale"] * recovery + p["death_scale"] * death, 1)

    def infect(xp, p, y, population, per_head, from_infected, from_exposed, leaving):
        exposed, infected, removed = y
        susceptible = xp.maximum(population - exposed - infected - removed, 0)
        new = susceptible * xp.minimum((from_infected * infected + from_exposed * exposed) * per_head, 1)
        onsets, removals = p["alpha"] * exposed, leaving[region] * infected
        return (exposed + new - onsets, infected + onsets - removals, removed + removals), susceptible - new

    def history(xp, scan, p, none):
        elapsed = (np.arange(start) + 1 + origin - p["control_start"]).clip(0)[:, None, None]
        ramp, floor = (
            xp.where(table["in_hubei"][:, None] > 0, p[f"{x}_hubei"], p[f"{x}_other"])
            for x in ("ramp", "floor")
        )
        left, matrices = 1 - (1 - floor) * xp.minimum(elapsed / ramp, 1), xp.asarray(observed)
        daily = (
            observed_on,
            table["gamma"][:start],
            gained,
            table["usual_i"][:start, :, None] * left * p["beta_i"],
            table["usual_e"][:start, :, None] * left * (p["beta_e"] * p["theta_e"]),
            removal(xp, p, slice(start)),
        )

        def day(state, today, travel):
            (exposed, infected, removed), per_head = state
            matrix, gamma, more, from_infected, from_exposed, leaving = today
            exposed = exposed + gamma * p["flow_scale"] * scan.product(matrices, matrix, exposed * per_head)
            if travel:
                infected = infected + p["flow_scale"] * scan.product(matrices, matrix, infected * per_head)
            population = people + p["flow_scale"] * more
            per_head, y, chances = 1 / population, (exposed, infected, removed), (from_infected, from_exposed)
            chances = (x[region] for x in chances)
            return infect(xp, p, y, population, per_head * p["contact_scale"], *chances, leaving)[0], per_head

        state = (none, p["seed_cases"] * table["is_seed"][:, None] + none, none), 1 / people + none
        state = scan(lambda *x: day(*x, True), state, tuple(x[:free] for x in daily))
        state = scan(lambda *x: day(*x, False), state, tuple(x[free:] for x in daily))
        return people + p["flow_scale"] * gained[-1], state[0]

    if shared := history(np, Loop(), fixed, 0 * people) if "beta_i" in fixed else None:
        normal = normal / shared[0].T  # 1 / N folds into the matrix too.

    def model(xp, scan, **given):
        p = fixed | given
        zero, matrices = xp.zeros(len(p["kappa_i"])), xp.asarray(normal)
        none = 0 * people + zero
        population, first = shared or history(xp, scan, p, none)
        per_head, level = 1 / population, p["flow_scale"] * p["travel_level"]
        kappa_i, kappa_e = (xp.maximum(p[x] + p[f"{x}_shift"], 0) for x in ("kappa_i", "kappa_e"))
        chances = kappa_i * p["beta_i"], kappa_e * (p["beta_e"] * p["theta_e"])

        def day(state, today):
            ((exposed, *others), restricted), (matrix, leaving) = state, today
            exposed = exposed + level * scan.product(
                matrices, matrix, exposed if shared else exposed * per_head
            )
            y, susceptible = infect(xp, p, (exposed, *others), population, per_head, *chances, leaving)
            cut = xp.where(p["alpha"] * y[0] > p["capacity"], susceptible, population - susceptible)
            return y, restricted + cut.sum(axis=0)

        state = tuple(each + none for each in first), zero
        (_, infected, _), restricted = scan(day, state, (normal_on, removal(xp, p, days)))
        cut = xp.maximum(1 - p["kappa_e"] / p["normal_contacts"], 0)  # with no shifts and no smoothing
        return (
            infected.sum(axis=0),
            (infected >= 1).sum(axis=0) + zero,
            restricted * cut / (people.sum() * count),
        )

    return model

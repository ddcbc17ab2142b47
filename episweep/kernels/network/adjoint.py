"""The derivative of cases or of cost by each city's own κ_I and κ_E, all in one pass backwards.

The scenario is run forwards, keeping each day's state after travel. Then the derivative of the output by
every city's E, I and G is carried from the last day to the first, through the transpose of each step.
"""

from typing import NamedTuple

from episweep.kernels import product, subnormals
from episweep.kernels.arithmetic import exceeds, where
from episweep.kernels.compiler import inline, kernel, routine
from episweep.kernels.lanes import Lanes, LaneView, named
from episweep.kernels.network.day import (
    DISEASE,
    EXPOSED,
    INFECTED,
    POPULATION,
    REMOVED,
    Disease,
    Rates,
    Regions,
    Tile,
    Travel,
    infect,
    move_people,
    moved,
)
from episweep.kernels.network.scenario import Policy, Scenarios, begin, contacts_cut, copy_state, set_day
from episweep.kernels.panels import Matrices
from episweep.kernels.simd import VECTORS


class Reverse(NamedTuple):
    transposed: Matrices
    people: float
    of_cost: bool  # else of cases
    tape: LaneView  # [day, compartment, vector, city]
    gradients: LaneView  # [tile, vector, city, (κ_I, κ_E)]


@inline
def _restricted(
    population: Lanes, exposed: Lanes, touched: Lanes, alpha: Lanes, policy: Policy
) -> tuple[Lanes, Lanes, Lanes]:
    """The people restricted, and their derivatives by E + I + G and, through the threshold, by E."""
    onsets, width = alpha * exposed, 2.0 * policy.smoothing * policy.capacity
    overwhelmed = exceeds(onsets > policy.capacity, onsets, policy.capacity, policy.smoothing)
    u = min(max((onsets - policy.capacity) * (1.0 / width) + 0.5, 0.0), 1.0)
    rising = where(width > 0.0, 6.0 * u * (1.0 - u) * (1.0 / width), 0.0)
    capped = min(touched, population)
    by_touched = where(touched <= population, 1.0 - 2.0 * overwhelmed, 0.0)
    return (
        capped + overwhelmed * (population - 2.0 * capped),
        by_touched,
        alpha * rising * (population - 2.0 * capped),
    )


@routine
def _unspread(
    tile: Tile,
    regions: Regions,
    reverse: Reverse,
    parameters: LaneView,
    vector: int,
    day: int,
    found: LaneView,
) -> None:
    """Steps 5 and 4 backwards. `tile.state` holds the derivatives by each compartment."""
    disease, policy = named(Disease, parameters), named(Policy, parameters[DISEASE:])
    state, alpha, running = reverse.tape[day], disease.alpha, day <= policy.days
    weight = where(running, 1.0 / (reverse.people * policy.days), 0.0)
    by_restricted = weight * contacts_cut(policy)
    by_own_cut = where(policy.kappa_e <= policy.normal_contacts, weight / policy.normal_contacts, 0.0)
    for city, region in enumerate(regions.of_city):
        rates, population = named(Rates, tile.rates[region]), state[POPULATION, vector, city]
        exposed, infected = state[EXPOSED, vector, city], state[INFECTED, vector, city]
        touched, per_head = exposed + infected + state[REMOVED, vector, city], 1.0 / population
        susceptible = max(population - touched, 0.0)
        risk = (rates.from_infected * infected + rates.from_exposed * exposed) * per_head

        e, i, g = (
            tile.state[EXPOSED, vector, city],
            tile.state[INFECTED, vector, city],
            tile.state[REMOVED, vector, city],
        )
        if reverse.of_cost:
            new = susceptible * min(risk, 1.0)
            restricted, by_touched, by_exposed = _restricted(
                population, exposed - alpha * exposed + new, touched + new, alpha, policy
            )
            e += by_restricted * (by_touched + by_exposed)
            i += by_restricted * by_touched
            g += by_restricted * by_touched
            found[city, 1] -= where(running, by_own_cut * restricted, 0.0)
        else:
            i += where(policy.days == day, 1.0, 0.0)

        by_susceptible = where(touched <= population, e * min(risk, 1.0), 0.0)
        by_contacts = where(risk <= 1.0, e * susceptible * per_head, 0.0)
        found[city, 0] += by_contacts * disease.beta_i * infected
        found[city, 1] += by_contacts * (disease.beta_e * disease.theta_e) * exposed
        tile.state[EXPOSED, vector, city] = (
            e + alpha * (i - e) + by_contacts * rates.from_exposed - by_susceptible
        )
        tile.state[INFECTED, vector, city] = (
            i + rates.removal * (g - i) + by_contacts * rates.from_infected - by_susceptible
        )
        tile.state[REMOVED, vector, city] = g - by_susceptible


@routine
def _unmove(
    tile: Tile, reverse: Reverse, matrix: int, population: LaneView, by: LaneView, weight: float
) -> None:
    """A traveller is worth what they are worth where they arrive, less what they were worth at home."""
    for city in range(by.shape[1]):
        for vector in range(VECTORS):
            product.set_operand(tile.operands, city, vector, by[vector, city])
    product.multiply(reverse.transposed, matrix, tile.operands, tile.change)
    for vector in range(VECTORS):
        level = weight * tile.level[vector]
        for city in range(by.shape[1]):
            by[vector, city] += level * tile.change[vector, city] / population[vector, city]


@routine
def _record(
    tile: Tile, travel: Travel, regions: Regions, parameters: LaneView, start: int, tape: LaneView
) -> None:
    for day in range(1, len(tape)):
        move_people(tile, travel, start + day)
        copy_state(tile.state, tape[day])
        for vector in range(VECTORS):
            set_day(tile, regions, parameters[vector], start + day)
            alpha, level = (
                named(Disease, parameters[vector]).alpha,
                travel.gamma[start + day] * tile.level[vector],
            )
            for city, region in enumerate(regions.of_city):
                tape[day, EXPOSED, vector, city] = moved(tile, EXPOSED, vector, city, level)
                infect(tile, vector, city, region, alpha, level)
    for compartment in (EXPOSED, INFECTED, REMOVED):
        for vector in range(VECTORS):
            for city in range(len(regions.of_city)):
                tile.state[compartment, vector, city] = 0.0


@kernel
def run_adjoints(
    travel: Travel, regions: Regions, scenarios: Scenarios, tile: Tile, reverse: Reverse
) -> None:
    mode = subnormals.flush()
    for k, start in enumerate(scenarios.start):
        parameters, days = scenarios.parameters[k], scenarios.days[k]
        begin(tile, scenarios, k)
        _record(tile, travel, regions, parameters, start, reverse.tape[: days + 1])
        for day in range(days, 0, -1):
            for vector in range(VECTORS):
                set_day(tile, regions, parameters[vector], start + day)
                _unspread(
                    tile, regions, reverse, parameters[vector], vector, day, reverse.gradients[k, vector]
                )
            if day > 1:
                today, population = start + day, reverse.tape[day - 1, POPULATION]
                _unmove(
                    tile,
                    reverse,
                    travel.of_exposed[today],
                    population,
                    tile.state[EXPOSED],
                    travel.gamma[today],
                )
                if travel.of_infected[today] >= 0:
                    _unmove(tile, reverse, travel.of_infected[today], population, tile.state[INFECTED], 1.0)
    subnormals.restore(mode)

"""One day of the network model, for a tile of VECTORS vectors of scenarios that share the date."""

from typing import NamedTuple

from episweep.arrays import Bools, Floats, Ints
from episweep.kernels import arithmetic, product  # noqa: F401  (gives Lanes their operators)
from episweep.kernels.compiler import inline, routine
from episweep.kernels.lanes import LaneArray, Lanes, LaneView, named, store
from episweep.kernels.simd import VECTORS

# The compartments, in the order of `Tile.state`.
POPULATION, EXPOSED, INFECTED, REMOVED = range(4)
COMPARTMENTS = 4


class Travel(NamedTuple):
    """Who travels on each day. Day 0 is the first day; the step that makes day d reads row d."""

    matrices: product.Matrices
    departures: Floats  # [matrix, city]
    gain: Floats  # [matrix, city]: arrivals less departures
    matrix: Ints  # [day]
    gamma: Floats  # [day]
    infected_move: Bools  # [day]


class Regions(NamedTuple):
    """The rates that differ by place."""

    of_city: Ints  # [city]
    kappa_i: Floats  # [day, region]
    kappa_e: Floats
    recovery: Floats
    death: Floats
    ramp: Ints  # [region]: which of the baseline's ramps acts on its contacts


class Disease(NamedTuple):
    """The parameters that act both before and after the start. They lead each row of parameters."""

    beta_i: Lanes
    beta_e: Lanes
    theta_e: Lanes
    alpha: Lanes
    recovery_scale: Lanes
    death_scale: Lanes
    flow_scale: Lanes


DISEASE = len(Disease._fields)


class Rates(NamedTuple):
    """One region's rates on one day."""

    from_infected: Lanes
    from_exposed: Lanes
    removal: Lanes
    dying: Lanes


class Tile(NamedTuple):
    """The state of the scenarios in progress, and room to work."""

    state: LaneView  # [compartment, vector, city]
    per_head: LaneView  # [vector, city]: 1 / N, kept because division is slow
    share: LaneView  # [vector, city]
    arriving: LaneView  # [vector, padded city]
    level: LaneView  # [vector]: the factor on all flows
    rates: LaneView  # [region, field of Rates]


def new_tile(cities: int, regions: int, parts: int) -> Tile:
    return Tile(
        LaneArray((COMPARTMENTS, VECTORS, cities), parts),
        LaneArray((VECTORS, cities), parts),
        LaneArray((VECTORS, cities), parts),
        LaneArray((VECTORS, product.padded(cities)), parts),
        LaneArray((VECTORS,), parts),
        LaneArray((regions, len(Rates._fields)), parts),
    )


@routine
def _move(tile: Tile, travel: Travel, matrix: int, people: LaneView, weight: float) -> None:
    for vector in range(VECTORS):
        for city in range(people.shape[1]):
            tile.share[vector, city] = people[vector, city] * tile.per_head[vector, city]
    product.multiply(travel.matrices, matrix, tile.share, tile.arriving)
    for vector in range(VECTORS):
        level = weight * tile.level[vector]
        for city in range(people.shape[1]):
            net = tile.arriving[vector, city] - tile.share[vector, city] * travel.departures[matrix, city]
            # Only rounding can take this below zero, on a day when everyone leaves.
            people[vector, city] = max(people[vector, city] + level * net, 0.0)


@routine
def count_heads(tile: Tile) -> None:
    for vector in range(VECTORS):
        for city in range(tile.state.shape[2]):
            tile.per_head[vector, city] = 1.0 / tile.state[POPULATION, vector, city]


@routine
def move_people(tile: Tile, travel: Travel, day: int) -> None:
    """Steps 1 to 3: the day's travel."""
    matrix = travel.matrix[day]
    _move(tile, travel, matrix, tile.state[EXPOSED], travel.gamma[day])
    if travel.infected_move[day]:
        _move(tile, travel, matrix, tile.state[INFECTED], 1.0)
    for vector in range(VECTORS):
        for city in range(tile.state.shape[2]):
            if travel.gain[matrix, city] != 0.0:
                population = (
                    tile.state[POPULATION, vector, city] + tile.level[vector] * travel.gain[matrix, city]
                )
                tile.state[POPULATION, vector, city] = population
                tile.per_head[vector, city] = 1.0 / population


@inline
def set_rates(
    row: LaneView, disease: Disease, kappa_i: Lanes, kappa_e: Lanes, recovery: float, death: float
) -> None:
    dying = disease.death_scale * death
    leaving = disease.recovery_scale * recovery + dying
    rates = Rates(
        from_infected=kappa_i * disease.beta_i,
        from_exposed=kappa_e * disease.beta_e * disease.theta_e,
        removal=min(leaving, 1.0),
        dying=dying / max(leaving, 1.0),  # removal · ν / (μ + ν), with no 0 / 0
    )
    store(row, rates)


@inline
def infect(tile: Tile, vector: int, city: int, region: int, alpha: Lanes) -> tuple[Lanes, Lanes]:
    """Steps 4 and 5 in one city. Returns the day's onsets and deaths."""
    state, rates = tile.state, named(Rates, tile.rates[region])
    exposed, infected = state[EXPOSED, vector, city], state[INFECTED, vector, city]
    removed = state[REMOVED, vector, city]

    susceptible = max(state[POPULATION, vector, city] - (exposed + infected + removed), 0.0)
    risk = (rates.from_infected * infected + rates.from_exposed * exposed) * tile.per_head[vector, city]
    infections = susceptible * min(risk, 1.0)
    onsets = alpha * exposed
    removals = rates.removal * infected

    state[EXPOSED, vector, city] = exposed - onsets + infections
    state[INFECTED, vector, city] = infected - removals + onsets
    state[REMOVED, vector, city] = removed + removals
    return onsets, rates.dying * infected

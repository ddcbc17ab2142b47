"""One day of the network model, for a tile of VECTORS vectors of scenarios that share the date."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.kernels import arithmetic, product  # noqa: F401  (gives Lanes their operators)
from episweep.kernels.compiler import inline, routine
from episweep.kernels.lanes import LaneArray, Lanes, LaneView, named, store
from episweep.kernels.panels import Matrices
from episweep.kernels.simd import VECTORS

# The compartments, in the order of `Tile.state`.
POPULATION, EXPOSED, INFECTED, REMOVED = range(4)
COMPARTMENTS = 4


class Travel(NamedTuple):
    """Who travels on each day. Day 0 is the first day; the step that makes day d reads row d."""

    matrices: Matrices  # with minus the departures on the diagonal
    of_exposed: Ints  # [day]: the matrix
    of_infected: Ints  # [day]: the matrix, or −1 if they stay put
    gamma: Floats  # [day]
    gain: Floats  # [row, city]: arrivals less departures
    gain_row: Ints  # [day]
    balanced: bool  # so that there is no gain


class Regions(NamedTuple):
    """The rates that differ by place."""

    of_city: NDArray[np.uint32]  # [city]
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
    operands: LaneView  # of the product
    change: LaneView  # [vector, city + 1]: the product
    level: LaneView  # [vector]: the factor on all flows
    rates: LaneView  # [region, field of Rates]


def new_tile(cities: int, regions: int, parts: int) -> Tile:
    return Tile(
        LaneArray((COMPARTMENTS, VECTORS, cities), parts),
        LaneArray((VECTORS, cities), parts),
        product.new_operands(cities, parts),
        LaneArray((VECTORS, cities + 1), parts),
        LaneArray((VECTORS,), parts),
        LaneArray((regions, len(Rates._fields)), parts),
    )


@routine
def _find_change(tile: Tile, matrices: Matrices, matrix: int, people: LaneView) -> None:
    sources = matrices.sources[matrices.first_source[matrix] : matrices.first_source[matrix + 1]]
    for slot, city in enumerate(sources):
        for vector in range(VECTORS):
            product.set_operand(
                tile.operands, slot, vector, people[vector, city] * tile.per_head[vector, city]
            )
    product.multiply(matrices, matrix, tile.operands, tile.change)


@inline
def moved(tile: Tile, compartment: int, vector: int, city: int, level: Lanes) -> Lanes:
    # Only rounding can take this below zero, on a day when everyone leaves.
    return max(tile.state[compartment, vector, city] + level * tile.change[vector, city], 0.0)


@routine
def count_heads(tile: Tile) -> None:
    for vector in range(VECTORS):
        for city in range(tile.state.shape[2]):
            tile.per_head[vector, city] = 1.0 / tile.state[POPULATION, vector, city]


@routine
def move_people(tile: Tile, travel: Travel, day: int) -> None:
    """Steps 1 to 3: the day's travel. The change in E waits for `infect`, which saves a pass over the state."""
    cities = tile.state.shape[2]
    if travel.of_infected[day] >= 0:
        _find_change(tile, travel.matrices, travel.of_infected[day], tile.state[INFECTED])
        for vector in range(VECTORS):
            for city in range(cities):
                tile.state[INFECTED, vector, city] = moved(tile, INFECTED, vector, city, tile.level[vector])
    _find_change(tile, travel.matrices, travel.of_exposed[day], tile.state[EXPOSED])
    if not travel.balanced:
        for vector in range(VECTORS):
            for city, gain in enumerate(travel.gain[travel.gain_row[day]]):
                population = tile.state[POPULATION, vector, city] + tile.level[vector] * gain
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


class Spread(NamedTuple):
    """One city at the end of a day."""

    exposed: Lanes
    infected: Lanes
    touched: Lanes  # E + I + G
    population: Lanes
    onsets: Lanes
    deaths: Lanes


@inline
def infect(tile: Tile, vector: int, city: int, region: int, alpha: Lanes, level: Lanes) -> Spread:
    """The end of step 1, at this `level` of the exposed's travel, then steps 4 and 5, in one city."""
    state, rates = tile.state, named(Rates, tile.rates[region])
    exposed, infected = moved(tile, EXPOSED, vector, city, level), state[INFECTED, vector, city]
    population, removed = state[POPULATION, vector, city], state[REMOVED, vector, city]

    touched = infected + removed + exposed
    susceptible = max(population - touched, 0.0)
    risk = (rates.from_infected * infected + rates.from_exposed * exposed) * tile.per_head[vector, city]
    infections = susceptible * min(risk, 1.0)
    onsets = alpha * exposed
    removals, deaths = rates.removal * infected, rates.dying * infected

    exposed, infected = exposed - onsets + infections, infected - removals + onsets
    state[EXPOSED, vector, city], state[INFECTED, vector, city] = exposed, infected
    state[REMOVED, vector, city] = removed + removals
    return Spread(exposed, infected, touched + infections, population, onsets, deaths)

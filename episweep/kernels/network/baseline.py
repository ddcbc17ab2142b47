"""The history before a scenario starts. Each lane holds one set of disease and baseline parameters."""

from typing import NamedTuple

from episweep.arrays import Floats, Ints
from episweep.kernels import subnormals
from episweep.kernels.arithmetic import where
from episweep.kernels.compiler import inline, kernel, routine
from episweep.kernels.lanes import Lanes, LaneView, floats, named
from episweep.kernels.network.day import (
    COMPARTMENTS,
    DISEASE,
    INFECTED,
    POPULATION,
    Disease,
    Regions,
    Tile,
    Travel,
    count_heads,
    infect,
    move_people,
    set_rates,
)
from episweep.kernels.simd import TILE, VECTORS, WIDTH

NO_RAMP, HUBEI_RAMP, OTHER_RAMP = range(3)


class Baseline(NamedTuple):
    """The parameters that act only before the start. In a row they follow `Disease`."""

    seed_cases: Lanes
    control_start: Lanes
    ramp_hubei: Lanes
    ramp_other: Lanes
    floor_hubei: Lanes
    floor_other: Lanes


class Origin(NamedTuple):
    """The world on day 0."""

    population: Floats
    seed_city: int


class Snapshots(NamedTuple):
    """The states to keep, sorted by tile and then by day."""

    history: Ints  # [snapshot]: its lane, counted through all tiles
    day: Ints  # [snapshot]
    state: Floats  # [snapshot, compartment, city, part]


@inline
def _contacts_left(elapsed: Lanes, ramp: Lanes, floor: Lanes) -> Lanes:
    progress = where(elapsed <= 0.0, 0.0, where(elapsed >= ramp, 1.0, elapsed / ramp))
    return 1.0 - (1.0 - floor) * progress


@routine
def _seed(tile: Tile, origin: Origin, parameters: LaneView) -> None:
    for vector in range(VECTORS):
        for city in range(len(origin.population)):
            for compartment in range(COMPARTMENTS):
                tile.state[compartment, vector, city] = 0.0
            tile.state[POPULATION, vector, city] = origin.population[city]
        tile.state[INFECTED, vector, origin.seed_city] = named(
            Baseline, parameters[vector][DISEASE:]
        ).seed_cases
        tile.level[vector] = named(Disease, parameters[vector]).flow_scale
    count_heads(tile)


@routine
def _spread(tile: Tile, regions: Regions, parameters: LaneView, vector: int, day: int, gamma: float) -> None:
    disease, baseline = named(Disease, parameters), named(Baseline, parameters[DISEASE:])
    elapsed = day - baseline.control_start
    hubei = _contacts_left(elapsed, baseline.ramp_hubei, baseline.floor_hubei)
    other = _contacts_left(elapsed, baseline.ramp_other, baseline.floor_other)
    for region, ramp in enumerate(regions.ramp):
        left = hubei if ramp == HUBEI_RAMP else other if ramp == OTHER_RAMP else 1.0
        kappa_i, kappa_e = regions.kappa_i[day, region] * left, regions.kappa_e[day, region] * left
        recovery, death = regions.recovery[day, region], regions.death[day, region]
        set_rates(tile.rates[region], disease, kappa_i, kappa_e, recovery, death)
    level = gamma * tile.level[vector]
    for city, region in enumerate(regions.of_city):
        infect(tile, vector, city, region, disease.alpha, level)


@routine
def _keep(tile: Tile, slot: int, snapshot: Floats) -> None:
    state = floats(tile.state)
    for compartment in range(COMPARTMENTS):
        for city in range(snapshot.shape[1]):
            for part in range(snapshot.shape[2]):
                snapshot[compartment, city, part] = state[
                    compartment, slot // WIDTH, city, part, slot % WIDTH
                ]


@kernel
def run_baselines(
    origin: Origin, travel: Travel, regions: Regions, parameters: LaneView, tile: Tile, snapshots: Snapshots
) -> None:
    """Run `parameters[tile, vector, field]`, each tile as far as its last snapshot."""
    mode = subnormals.flush()
    current, day = -1, 0
    for k, history in enumerate(snapshots.history):
        if history // TILE != current:
            current, day = history // TILE, 0
            _seed(tile, origin, parameters[current])
        while day < snapshots.day[k]:
            day += 1
            move_people(tile, travel, day)
            for vector in range(VECTORS):
                _spread(tile, regions, parameters[current, vector], vector, day, travel.gamma[day])
        _keep(tile, history % TILE, snapshots.state[k])
    subnormals.restore(mode)

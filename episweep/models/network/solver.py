"""Sorts the scenarios of a block into tiles that share a start, and runs them."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.io.files import Folder
from episweep.io.result import Coordinate
from episweep.kernels.lanes import LaneArray
from episweep.kernels.network.adjoint import Reverse, run_adjoints
from episweep.kernels.network.day import COMPARTMENTS, Disease, Travel, new_tile
from episweep.kernels.network.scenario import (
    CityOutcome,
    Outcome,
    Policy,
    Results,
    Scenarios,
    new_results,
    run_scenarios,
)
from episweep.kernels.simd import TILE, VECTORS, WIDTH
from episweep.models.network import folder, guards, history, world
from episweep.models.network.declaration import OUTPUTS
from episweep.models.packing import LaneSolver, by_scenario, fill
from episweep.solver.base import Answer, Data, Request
from episweep.solver.space import Columns, Space, distinct, take

FIELDS = Disease._fields + Policy._fields
_KAPPA = Coordinate("kappa", "kappa", np.array(["kappa_i", "kappa_e"]), "whose contacts")
_WORKING_BYTES = 64 << 20  # for starting states and by-city tallies
_SECONDS_A_LINK, _SECONDS_A_CITY = 3e-11, 1.5e-9  # a day


def tiles_by_start(start: Floats, days: Floats) -> tuple[Ints, Ints]:
    """The scenario in each lane, and the lane of each scenario. A part-filled tile repeats its last."""
    order = np.lexsort([days, start])
    _, first, sizes = np.unique(start[order], return_index=True, return_counts=True)
    room = -(-sizes // TILE) * TILE
    shift = np.cumsum(room) - room - first
    lane_of = np.empty(len(order), np.int64)
    lane_of[order] = np.arange(len(order)) + np.repeat(shift, sizes)
    rank = np.minimum(np.arange(room.sum()) - np.repeat(shift, room), np.repeat(first + sizes - 1, room))
    return order[rank], lane_of


class NetworkSolver(LaneSolver):
    outputs = OUTPUTS
    derivatives_a_pass = 9

    def __init__(self, space: Space, request: Request, data: Folder | None) -> None:
        network = folder.load(data)
        self.request, self.world = request, world.build(network, space)
        guards.check(network, self.world, space, at_level_one="cost_by_city" in request.outputs)
        self.unused = world.UNTIED if network.scheduled else frozenset()
        self.by_city = bool(set(request.outputs).intersection(CityOutcome._fields))
        has_cities = any(OUTPUTS[name].dims for name in request.outputs)
        self.adjoints = [name for name in request.outputs if OUTPUTS[name].derivative_of]
        coordinates = network.coordinates() * has_cities + (_KAPPA,) * bool(self.adjoints)
        self.data = Data(network.hash, data is None, coordinates)

        parts, starts = 1 + len(request.wrt), space.only(history.KEY)
        self.state_bytes = 8 * COMPARTMENTS * self.world.cities
        self.few_starts = starts if starts.size * self.state_bytes * parts <= _WORKING_BYTES else None
        links = min(self.world.cities**2, 6 * self.world.scenario.flows[0].nnz)
        baselines = space.only(history.FIELDS).size / space.size
        days = space.values("days").mean() + baselines * (space.values("start")[-1] - self.world.first_day)
        runs = parts + 2 * len(self.adjoints)
        self.seconds = float(runs * days * (links * _SECONDS_A_LINK + self.world.cities * _SECONDS_A_CITY))

    def shares(self, parameter: str) -> int:
        if self.few_starts:
            return int(parameter == "start")
        return 2 if parameter in history.FIELDS else int(parameter == "start")

    @functools.cached_property
    def _histories(self) -> history.Histories:
        return history.Histories(self.world, self.few_starts)

    def _batches(self, columns: Columns, count: int, parts: int) -> Iterator[Ints]:
        """Scenarios that fit the working memory together, and share as much history as can be."""
        start = np.broadcast_to(columns["start"], count)
        size = 8 * (
            len(FIELDS) + len(Outcome._fields) + self.by_city * len(CityOutcome._fields) * self.world.cities
        )
        order = np.argsort(start, kind="stable")
        if not self.few_starts:
            order = np.lexsort(
                [start, distinct([columns[name] for name in history.FIELDS], count)[1] // TILE]
            )
            size += (
                self.state_bytes * len(distinct([columns[name] for name in history.KEY], count)[0]) // count
            )
        step = max(_WORKING_BYTES // (size * parts * TILE), 1) * TILE
        for first in range(0, count, step):
            yield order[first : first + step]

    def scenarios(self, columns: Columns, count: int, wrt: Sequence[str]) -> tuple[Scenarios, Ints]:
        """The kernel's input, and the lane of each scenario."""
        states, snapshot = self._histories.states(columns, count, wrt)
        start, days = (np.broadcast_to(columns[name], count) for name in ("start", "days"))
        in_lane, lane_of = tiles_by_start(start, days)
        parameters = LaneArray((len(in_lane) // TILE, VECTORS, len(FIELDS)), 1 + len(wrt))
        fill(parameters, FIELDS, take(columns, in_lane), wrt)
        first = (start[in_lane[::TILE]] - self.world.first_day).astype(np.int64)
        longest = days[in_lane].reshape(-1, TILE).max(axis=1).astype(np.int64)
        return Scenarios(
            parameters, first, longest, snapshot[in_lane].reshape(-1, VECTORS, WIDTH), states
        ), lane_of

    def run(self, scenarios: Scenarios, travel: Travel | None = None, trace: bool = False) -> Results:
        cities, parts, regions = self.world.cities, scenarios.states.shape[-1], self.world.regions
        results = new_results(len(scenarios.start), scenarios.days.max(), cities, parts, self.by_city, trace)
        people, tile = self.world.origin.population.sum(), new_tile(cities, len(regions.ramp), parts)
        run_scenarios(people, travel or self.world.scenario.travel(), regions, scenarios, tile, results)
        return results

    def solve(self, columns: Columns, count: int, wrt: Sequence[str]) -> Answer:
        return self.through(self.world.scenario.travel(), columns, count, wrt)

    def through(self, travel: Travel, columns: Columns, count: int, wrt: Sequence[str]) -> Answer:
        parts, failures = 1 + len(wrt), np.zeros(count, np.int8)
        found = {
            name: np.empty((count, *[self.world.cities] * len(OUTPUTS[name].dims), parts))
            for name in self.request.outputs
            if name not in self.adjoints
        }
        for rows in self._batches(columns, count, parts):
            scenarios, lane_of = self.scenarios(take(columns, rows), len(rows), wrt)
            results = self.run(scenarios, travel)
            outcomes = by_scenario(np.concatenate(results.outcomes.floats))[lane_of]
            failures[rows] = ~np.isfinite(outcomes[:, Outcome._fields.index("check"), 0])
            for name, values in found.items():
                if name in Outcome._fields:
                    values[rows] = outcomes[:, Outcome._fields.index(name)]
                else:
                    field = results.cities.floats[:, :, :, CityOutcome._fields.index(name)]
                    values[rows] = by_scenario(np.concatenate(field))[lane_of]
        return Answer(found, failures)

    def _by_own_contacts(self, columns: Columns, count: int, of_cost: bool) -> Floats:
        """`[scenario, city, kappa]`."""
        world, found = self.world, np.empty((count, self.world.cities, 2))
        for rows in self._batches(columns, count, 1):
            scenarios, lane_of = self.scenarios(take(columns, rows), len(rows), ())
            tape = LaneArray((scenarios.days.max() + 1, COMPARTMENTS, VECTORS, world.cities))
            gradients = LaneArray((len(scenarios.start), VECTORS, world.cities, 2))
            reverse = Reverse(
                world.scenario.transposed(), world.origin.population.sum(), of_cost, tape, gradients
            )
            tile = new_tile(world.cities, len(world.regions.ramp), 1)
            run_adjoints(world.scenario.travel(), world.regions, scenarios, tile, reverse)
            found[rows] = by_scenario(np.concatenate(gradients.floats))[lane_of, ..., 0]
        return found

    def evaluate(self, columns: Columns, count: int) -> Answer:
        answer = super().evaluate(columns, count)
        for name in self.adjoints:
            answer.values[name] = self._by_own_contacts(columns, count, OUTPUTS[name].derivative_of == "cost")
        return answer

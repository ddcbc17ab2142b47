"""Reduced coupling: travel through a few pivot cities, checked against the exact kernel.

All that is chosen here follows from the spec and from a block's own scenarios, never from a timing or from
what else a worker has run. So results do not depend on workers or interruptions.
"""

import functools
import logging
import threading
from collections.abc import Sequence

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.io.files import Folder
from episweep.kernels import panels
from episweep.kernels.network.day import EXPOSED, INFECTED, POPULATION, Travel
from episweep.kernels.simd import TILE
from episweep.models.network.interpolation import Interpolation
from episweep.models.network.solver import NetworkSolver
from episweep.models.packing import by_scenario
from episweep.solver.base import Answer, Request
from episweep.solver.space import Columns, Space, take

log = logging.getLogger("episweep")
_TRAINING, _HELD_OUT, _CHECKED, _CORNERS = 192, 96, 48, 32  # scenarios
_WORTH_IT = 4000  # scenarios with one start; the set-up takes about as long as half as many exact ones
_HIGHEST_RANK, _LINKS_A_RANK = 64, 2.5
_RESIDUALS = 10.0 ** np.arange(2, -3.1, -0.5)  # to try, as multiples of the tolerance
_AIM, _ENOUGH = 0.02, 0.2  # errors on held-out scenarios, as shares of the tolerance
_FLAT = (
    1e-3  # A derivative below this share of its value is mostly rounding, and is measured against that share.
)
_SNAPSHOT_BYTES, _KEPT_BYTES = 512 << 20, 256 << 20
_GAIN = 5  # roughly


def worst_error(found: Answer, exact: Answer, differentiated: Sequence[str]) -> float:
    """Relative, over every value and wanted derivative. It is infinite if only one of a pair is a number."""
    worst = 0.0 if np.array_equal(found.failures, exact.failures) else np.inf
    for name, expected in exact.values.items():
        parts = slice(None if name in differentiated else 1)
        a, b = found.values[name][..., parts], expected[..., parts]
        scale = np.fmax(abs(b), _FLAT * abs(b[..., :1]))
        with np.errstate(all="ignore"):
            errors = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, abs(a - b) / scale)
        worst = max(worst, float(np.nan_to_num(errors, nan=np.inf).max()))
    return worst


def _rows(answer: Answer, rows: Ints) -> Answer:
    return Answer(
        {name: values[rows] for name, values in answer.values.items()}, answer.failures[rows], answer.error
    )


class ReducedSolver(NetworkSolver):
    def __init__(self, space: Space, request: Request, data: Folder | None) -> None:
        super().__init__(space, request, data)
        world, self.space, self.longest = self.world, space, int(space.values("days")[-1])
        self.rank = min(_HIGHEST_RANK, int(world.scenario.flows[0].nnz / world.cities / _LINKS_A_RANK))
        snapshots = 16 * self.longest * world.cities * _TRAINING * (1 + len(self.passes()[0]))
        obstacles = {
            f"a start needs {_WORTH_IT:,} scenarios to gain": space.size
            < _WORTH_IT * len(space.values("start")),
            "the cities have too few links to gain": self.rank < 8,
            "there are too many cities and days to train on": snapshots > _SNAPSHOT_BYTES,
            "derivatives by city are always exact": len(self.adjoints) == len(request.outputs),
        }
        self.obstacle = next((text for text, holds in obstacles.items() if holds), None)
        if self.obstacle:
            log.info(f"The tolerance is not used, and the result is exact: {self.obstacle}.")
        elif self.few_starts and not self.adjoints:
            self.seconds /= _GAIN

    def _sample(self, start: float, count: int, seed: int) -> Columns:
        """Scenarios with this start: corners first, then points of which many lie on the edges."""
        random, index = np.random.RandomState(seed), []  # Its stream is frozen.
        for k, axis in enumerate(self.space.axes):
            points = np.argsort(next(iter(axis.columns.values()), np.zeros(len(axis))), kind="stable")
            points = points[axis.columns["start"][points] == start] if "start" in axis.columns else points
            where = random.uniform(-0.1, 1.1, count).clip(0, 1)
            where[:_CORNERS] = (
                np.arange(_CORNERS) >> k & 1 if 2 ** (k + 1) <= _CORNERS else where[:_CORNERS].round()
            )
            index.append(points[(where * (len(points) - 1)).round().astype(int)])
        return self.space.at(np.ravel_multi_index(index, self.space.shape))

    def _snapshots(self, columns: Columns, wrt: Sequence[str]) -> Floats:
        """`[day, (exposed, infected), city, snapshot]`: shares of the population, and their derivatives."""
        found = np.empty((self.longest, 2, self.world.cities, _TRAINING, 1 + len(wrt)))
        for first in range(0, _TRAINING, TILE):
            rows = slice(first, first + TILE)
            scenarios, _ = self.scenarios({**take(columns, rows), "days": float(self.longest)}, TILE, wrt)
            trace = self.run(scenarios, trace=True).trace.floats[:-1, : INFECTED + 1]
            states = np.moveaxis(by_scenario(np.moveaxis(trace, 2, 0)), 0, -2)
            people = states[:, POPULATION, None]
            shares = np.divide(states[:, EXPOSED:], people[..., :1], out=found[..., rows, :])
            shares[..., 1:] -= shares[..., :1] * people[..., 1:] / people[..., :1]
        found[~np.isfinite(found)] = 0
        return found.reshape(*found.shape[:3], -1)

    def _train(self, start: float, wrt: Sequence[str]) -> Travel | None:
        """The coarsest coupling that holds on other scenarios than it was made from, if any does."""
        tolerance, exact, journeys = self.request.tolerance, self.world.scenario.travel(), self.world.scenario
        snapshots, first = (
            self._snapshots(self._sample(start, _TRAINING, 0), wrt),
            int(start - self.world.first_day),
        )
        matrices, interpolations = np.full((2, len(exact.gamma)), -1), list[Interpolation]()
        net = functools.cache(journeys.net)
        for day, of_day in enumerate(snapshots, first + 1):
            for k in range(1 + int(journeys.infected_move[day])):
                matrices[k, day], finest = len(interpolations), max(tolerance * _RESIDUALS[-1], 1e-14)
                interpolations.append(Interpolation(of_day[k], net(journeys.matrix[day]), finest, self.rank))
        held_out = self._sample(start, _HELD_OUT, 1)
        expected, best = self.through(exact, held_out, _HELD_OUT, wrt), None
        for residual in tolerance * _RESIDUALS:
            pivots, small = zip(*(each.at(residual) for each in interpolations), strict=True)
            travel = exact._replace(
                matrices=panels.pack(small, pivots), of_exposed=matrices[0], of_infected=matrices[1]
            )
            found = self.through(travel, held_out, _HELD_OUT, wrt)
            error = worst_error(found, expected, self.request.differentiated) / tolerance
            if error <= _AIM:
                return travel
            best = best or (travel if error <= _ENOUGH else None)
        return best

    @functools.cached_property
    def _trained(self) -> tuple[threading.Lock, dict[tuple[object, ...], Travel | None]]:
        return threading.Lock(), {}

    def coupling(self, start: float, wrt: Sequence[str]) -> Travel | None:
        (lock, kept), key = self._trained, (start, *wrt)
        with lock:
            if key not in kept:
                while sum(travel.matrices.flows.nbytes for travel in kept.values() if travel) > _KEPT_BYTES:
                    kept.popitem()
                kept[key] = self._train(start, wrt)
            return kept[key]

    def _checked(self, start: float, columns: Columns, count: int, wrt: Sequence[str]) -> Answer:
        if count > 4 * _CHECKED and (travel := self.coupling(start, wrt)):
            found = self.through(travel, columns, count, wrt)
            # The two ends, and golden-ratio steps, which fall in with no period of a grid.
            rows = np.append(
                (np.arange(_CHECKED - 1) * 0.6180339887498949 % 1 * count).astype(int), count - 1
            )
            exact = super().solve(take(columns, rows), _CHECKED, wrt)
            error = worst_error(_rows(found, rows), exact, self.request.differentiated)
            if error <= self.request.tolerance and not found.failures.any():
                return found._replace(error=error)
        return super().solve(columns, count, wrt)

    def solve(self, columns: Columns, count: int, wrt: Sequence[str]) -> Answer:
        if self.obstacle:
            return super().solve(columns, count, wrt)
        if np.ndim(columns["start"]) == 0:
            return self._checked(float(columns["start"]), columns, count, wrt)
        order = np.argsort(columns["start"], kind="stable")
        starts, firsts = np.unique(np.asarray(columns["start"])[order], return_index=True)
        groups = zip(starts.tolist(), np.split(order, firsts[1:]), strict=True)
        answers = [self._checked(start, take(columns, rows), len(rows), wrt) for start, rows in groups]
        return _rows(Answer.joined(answers), np.argsort(order))

"""Crossing every scenario with a set of draws, of which only the mean and the 95% interval leave the worker."""

from dataclasses import replace

import numpy as np

from episweep import storage
from episweep.arrays import Floats
from episweep.errors import InputError
from episweep.io.result import Coordinate, Variable
from episweep.solver.base import Answer, Solver
from episweep.solver.space import Columns, Space, take

STATISTICS = ("mean", "low", "high")
_RUNS_AT_ONCE, _NUMBERS_AT_ONCE = 1 << 16, 1 << 23
MOST_NUMBERS = 100_000_000  # of one scenario over all its draws, which exact quantiles need at once


def without_draws(space: Space) -> Space:
    """Followers stay NaN, since their leader may be drawn."""
    return replace(space, axes=space.axes[:-1], leaders={})


def _statistics(runs: Floats) -> Floats:
    """From `[scenario, draw, *own]` to `[statistic, scenario, *own]`, copying only a part at a time."""
    flat = runs.reshape(*runs.shape[:2], -1)
    found = np.empty((len(STATISTICS), len(flat), flat.shape[2]))
    step = max(_NUMBERS_AT_ONCE // (flat.shape[0] * flat.shape[1]), 1)
    for part in (slice(k, k + step) for k in range(0, flat.shape[2], step)):
        by_draw = np.ascontiguousarray(np.moveaxis(flat[..., part], 1, -1))  # so that sums have one order
        with np.errstate(all="ignore"):
            found[..., part] = [by_draw.mean(axis=-1), *np.quantile(by_draw, [0.025, 0.975], axis=-1)]
    return found.reshape(len(STATISTICS), len(runs), *runs.shape[2:])


class OverDraws(Solver):
    def __init__(self, inner: Solver, space: Space, drawn: list[Coordinate]) -> None:
        """The last axis of `space` is the draws, which the result keeps as the coordinates `drawn`."""
        self.inner, self.space, self.draws = inner, space, space.axes[-1]
        self.request, self.outputs, self.reasons, self.unused = (
            inner.request,
            inner.outputs,
            inner.reasons,
            inner.unused,
        )
        self.method, self.doubts = inner.method, inner.doubts
        self.seconds = inner.seconds * len(self.draws)
        self.code = storage.digest(
            inner.code, *(part for c in drawn for part in (c.name, c.values.tobytes()))
        )
        statistic = Coordinate(
            "statistic", "statistic", np.array(STATISTICS), "mean, 2.5% and 97.5% over draws"
        )
        self.data = inner.data._replace(coordinates=(*inner.data.coordinates, statistic, *drawn))
        sizes = {c.dim: len(c.values) for c in inner.data.coordinates} | {"wrt": len(self.request.wrt)}
        numbers = sum(int(np.prod([sizes[dim] for dim in v.dims])) for v in inner.variables)
        held = numbers + sum(column[0].size for axis in space.axes for column in axis.columns.values())
        if held * len(self.draws) > MOST_NUMBERS:
            raise InputError(
                f"draws: {len(self.draws):,} draws of {held:,} numbers each pass the limit of {MOST_NUMBERS:,} in "
                f"memory. Use at most {MOST_NUMBERS // held:,} draws, or ask for fewer or smaller outputs."
            )
        self.step = max(min(_RUNS_AT_ONCE, _NUMBERS_AT_ONCE // numbers) // len(self.draws), 1)

    def shares(self, parameter: str) -> int:
        return self.inner.shares(parameter)

    @property
    def variables(self) -> list[Variable]:
        def dims(own: tuple[str, ...]) -> tuple[str, ...]:
            return (*own[:-1], "statistic", "wrt") if "wrt" in own else (*own, "statistic")

        return [replace(v, dims=dims(v.dims)) for v in self.inner.variables]

    def _reduced(self, columns: Columns, count: int) -> Answer:
        draws = len(self.draws)
        crossed = dict(take(columns, np.repeat(np.arange(count), draws)))
        crossed |= {name: np.tile(column, count) for name, column in self.draws.columns.items()}
        answer, values = self.inner.evaluate(self.space.follow(crossed), count * draws), dict[str, Floats]()
        for v in self.inner.variables:
            runs = answer.values[v.name].reshape(count, draws, *answer.values[v.name].shape[1:])
            values[v.name] = np.stack(list(_statistics(runs)), axis=-2 if "wrt" in v.dims else -1)
        marks = (
            None if answer.marks is None else np.bitwise_or.reduce(answer.marks.reshape(count, draws), axis=1)
        )
        return Answer(values, answer.failures.reshape(count, draws).max(axis=1), answer.error, marks)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        firsts = range(0, count, self.step)
        return Answer.joined(
            [self._reduced(take(columns, slice(k, k + self.step)), min(self.step, count - k)) for k in firsts]
        )

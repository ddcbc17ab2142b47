"""Crossing every scenario with draws or replicates, of which only the mean and the 95% interval leave the worker."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from episweep import intervals, storage
from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.io.result import Coordinate, Variable
from episweep.solver import checks
from episweep.solver.base import Answer, Failures, Solver
from episweep.solver.space import Columns, Space, take

_RUNS_AT_ONCE, _NUMBERS_AT_ONCE = 1 << 16, 1 << 23
MOST_NUMBERS = 100_000_000  # of one scenario over all its draws, which exact quantiles need at once
_UNWEIGHTED = (
    " Its mean over replicates counts each alike, however few of its draws have a value. For the mean of all runs, "
    "set keep_replicates = false."
)


def _statistics(runs: Floats, skip_gaps: bool) -> Floats:
    """From `[scenario, draw, *own]` to `[statistic, scenario, *own]`, copying only a part at a time."""
    flat = runs.reshape(*runs.shape[:2], -1)
    statistics = np.empty((len(intervals.STATISTICS), len(flat), flat.shape[2]))
    step = max(_NUMBERS_AT_ONCE // (flat.shape[0] * flat.shape[1]), 1)
    for part in (slice(k, k + step) for k in range(0, flat.shape[2], step)):
        statistics[..., part] = intervals.of(np.moveaxis(flat[..., part], 1, -1), skip_gaps=skip_gaps)
    return statistics.reshape(len(statistics), len(runs), *runs.shape[2:])


class OverDraws(Solver):
    def __init__(
        self,
        inner: Solver,
        space: Space,
        drawn: list[Coordinate],
        replicated: bool = False,
        gaps: Sequence[str] = (),
    ) -> None:
        """`space` ends in the replicates, if `replicated`, and then the draws, if the result keeps any as `drawn`.

        The outputs in `gaps` are summed up over the runs in which they are not NaN.
        """
        kinds = ["replicates"] * replicated + ["draws"] * bool(drawn)
        self.inner, self.space, self.gaps = inner, space, frozenset(gaps)
        self.over = Space({}, {}, space.axes[-len(kinds) :])
        runs = self.over.size
        self.request, self.outputs = inner.request, inner.outputs
        self.reasons, self.unused = inner.reasons, inner.unused
        self.method, self.warnings = inner.method, inner.warnings
        self.reviews = inner.reviews
        self.seconds = inner.seconds * runs
        if gaps:
            self.warnings += (
                f"{' or '.join(gaps)} is NaN in some runs of {{}}, so its mean and interval are of the others. "
                "Raise days, or add an output that counts them." + _UNWEIGHTED * (not replicated),
            )
        # Replicates fill the tiles themselves, and a block need only hold the days that are one run.
        if replicated:
            days = [len(axis) for axis in space.axes if axis.name == "days"]
            self.fewest = max([math.ceil(inner.fewest / runs), *days])
        self.code = storage.digest(
            inner.code, *(part for c in drawn for part in (c.name, c.values.tobytes()))
        )
        over = f"{self.over.shape[0]:,} replicates" + " of each draw" * bool(drawn) if replicated else "draws"
        statistic = Coordinate(
            "statistic", "statistic", np.array(intervals.STATISTICS), intervals.ABOUT + over
        )
        self.data = inner.data._replace(coordinates=(*inner.data.coordinates, statistic, *drawn))
        sizes = {c.dim: len(c.values) for c in inner.data.coordinates} | {"wrt": len(self.request.wrt)}
        numbers = sum(int(np.prod([sizes[dim] for dim in v.dims])) for v in inner.variables)
        held = numbers + sum(column[0].size for axis in space.axes for column in axis.columns.values())
        if held * runs > MOST_NUMBERS:
            kind = "runs" if kinds[1:] else kinds[0]
            raise InputError(
                f"{kinds[0]}: {runs:,} {kind} of {held:,} numbers each pass the limit of {MOST_NUMBERS:,} in "
                f"memory. Use at most {MOST_NUMBERS // held:,} {kind}, or ask for fewer or smaller outputs."
            )
        self.step = max(min(_RUNS_AT_ONCE, _NUMBERS_AT_ONCE // held) // runs, 1)

    def examine(self, space: Space) -> list[str]:
        return self.inner.examine(self.space)

    def is_suspect(self, failures: Failures, warned: Ints) -> bool:
        return self.inner.is_suspect(failures, warned)

    def review(self, space: Space, scenarios: Ints, answer: Answer) -> list[str]:
        has_overflowed = answer.failures == 1
        suspects = checks.thinned(scenarios[has_overflowed] if has_overflowed.any() else scenarios, self.step)
        runs = (suspects[:, None] * self.over.size + np.arange(self.over.size)).ravel()
        return self.inner.review(self.space, runs, Answer({}, np.zeros(len(runs), np.int8)))

    def shares(self, parameter: str) -> int:
        return self.inner.shares(parameter)

    @property
    def variables(self) -> list[Variable]:
        def dims(own: tuple[str, ...]) -> tuple[str, ...]:
            return (*own[:-1], "statistic", "wrt") if "wrt" in own else (*own, "statistic")

        return [replace(v, dims=dims(v.dims)) for v in self.inner.variables]

    def _reduced(self, columns: Columns, count: int) -> Answer:
        draws = self.over.size
        crossed = dict(take(columns, np.repeat(np.arange(count), draws)))
        crossed |= {name: np.tile(column, count) for name, column in self.over.at(np.arange(draws)).items()}
        answer, values = self.inner.evaluate(self.space.follow(crossed), count * draws), dict[str, Floats]()
        for v in self.inner.variables:
            runs = answer.values[v.name].reshape(count, draws, *answer.values[v.name].shape[1:])
            values[v.name] = np.stack(
                list(_statistics(runs, v.name in self.gaps)), axis=-2 if "wrt" in v.dims else -1
            )
        flags = answer.flags
        if flags is not None:
            flags = np.bitwise_or.reduce(flags.reshape(count, draws), axis=1)
            for name in self.gaps:
                blank = np.isnan(answer.values[name]).reshape(count, draws, -1)
                partly = np.asarray(np.any(blank.any(axis=1) & ~blank.all(axis=1), axis=-1))
                flags |= partly.astype(np.int64) << len(self.inner.warnings)
        failures = answer.failures.reshape(count, draws).max(axis=1)
        return Answer(values, failures, answer.error, flags, answer.steps)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        firsts = range(0, count, self.step)
        return Answer.joined(
            [self._reduced(take(columns, slice(k, k + self.step)), min(self.step, count - k)) for k in firsts]
        )

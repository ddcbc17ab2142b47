"""From points to the cells that the targets read, and on to their likelihood. It is what a worker needs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from episweep.arrays import Floats, Ints
from episweep.fitting import priors as laws
from episweep.fitting.likelihood import Likelihood, Part
from episweep.fitting.priors import REACH, Priors
from episweep.fitting.series import NEVER, Series
from episweep.language import chance
from episweep.solver.base import Solver
from episweep.solver.dated import Calendar, Run
from episweep.solver.space import Axis, Columns, Space

_NUMBERS_AT_ONCE = 1 << 22


class Pick(NamedTuple):
    """Cells of one output, each with its point of the dates' axis and its element in C order."""

    cells: Ints
    dates: Ints
    elements: Ints
    shape: tuple[int, ...]  # of the output


@dataclass(frozen=True)
class Group:
    """The cells that one run gives. The last axis of `space` has their dates, and sets nothing but `days`."""

    solver: Solver
    space: Space
    picks: dict[str, Pick]

    @property
    def dates(self) -> int:
        return self.space.shape[-1]

    def scenarios(self, columns: Mapping[str, Floats], count: int) -> Columns:
        """Each of `count` points at each date, the dates changing fastest."""
        space = replace(self.space, axes=(Axis("draw", columns, ("",) * count), self.space.axes[-1]))
        return space.at(np.arange(space.size))

    def read(self, values: Mapping[str, Floats], failed: Ints, into: Floats) -> None:
        """From an answer for `scenarios`, into `[point, cell]`."""
        for output, (cells, dates, elements, _) in self.picks.items():
            found = values[output].reshape(len(into), self.dates, -1)[:, dates, elements]
            into[:, cells] = np.where(failed.reshape(len(into), -1)[:, dates], np.nan, found)

    def weights(self, by_cell: Floats) -> dict[str, Floats]:
        """From `[point, cell]` to `[scenario, *own]` for each output, to seed a reverse pass."""
        found = {}
        for output, (cells, dates, elements, shape) in self.picks.items():
            weights = np.zeros((len(by_cell), self.dates, int(np.prod(shape))))
            weights[:, dates, elements] = by_cell[:, cells]
            found[output] = weights.reshape(-1, *shape)
        return found


@dataclass(frozen=True)
class Fitter:
    priors: Priors
    others: frozenset[str]  # the priors that are the likelihood's own, and no parameters of the model
    groups: list[Group]
    likelihood: Likelihood
    replicates: int | None = None  # of each point, if a target depends on a draw

    @property
    def seconds(self) -> float:
        return sum(group.solver.seconds * group.dates for group in self.groups) * (self.replicates or 1)

    def parameters(self, points: Floats) -> dict[str, Floats]:
        return self.priors.columns(points)

    def cells(self, columns: Mapping[str, Floats]) -> Floats:
        """`[point, cell]` from the `parameters`, NaN where the model failed."""
        count, own = len(next(iter(columns.values()))), laws.without(columns, self.others)
        found = np.empty((count, self.likelihood.signs.shape[1]))
        for group in self.groups:
            answer = group.solver.evaluate(group.scenarios(own, count), count * group.dates)
            group.read(answer.values, answer.failures.astype(np.int64), found)
        return found

    def _batches(self, points: Floats) -> Iterator[tuple[slice, Floats, Mapping[str, Floats]]]:
        """Some of the points, with the expected values and the parameters of each of their runs."""
        each = sum(group.dates * int(np.prod(x.shape)) for group in self.groups for x in group.picks.values())
        step = max(max(_NUMBERS_AT_ONCE // (96 * each), 1) * 96 // (self.replicates or 1), 1)
        for rows in (slice(first, first + step) for first in range(0, len(points), step)):
            columns = self.parameters(some := points[rows])
            if self.replicates:
                columns = {name: np.repeat(x, self.replicates) for name, x in columns.items()}
                columns[chance.REPLICATE] = np.tile(np.arange(float(self.replicates)), len(some))
            yield rows, self.likelihood.expected(self.cells(columns), columns), columns

    def _batched(self, points: Floats, then: Callable[[Floats, Mapping[str, Floats]], Floats]) -> Floats:
        return np.concatenate([then(expected, columns) for _, expected, columns in self._batches(points)])

    def _weighed(self, expected: Floats, columns: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The logarithm of each point's mean likelihood, and `[point, replicate]`: likelihoods over the largest."""
        logs = self.likelihood.log(expected, columns).reshape(-1, self.replicates or 1)
        top = logs.max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            weights = np.where(np.isfinite(top), np.exp(logs - top), 1)
        return top[:, 0] + np.log(weights.mean(axis=1)), weights

    def over_replicates(self, points: Floats) -> Floats:
        """For each point: the logarithm of its mean likelihood, its effective replicates, and one run's targets.

        The last column of `points` is a uniform number, which picks that run in proportion to its likelihood. A
        weighted mean of the runs would hide their spread, and may be a course that none of them takes.
        """
        found = []
        for rows, expected, columns in self._batches(points[:, :-1]):
            logs, weights = self._weighed(expected, columns)
            sums = weights.cumsum(axis=1)
            picked = (sums > points[rows, -1:] * sums[:, -1:]).argmax(axis=1)
            runs = expected.reshape(*weights.shape, -1)[np.arange(len(picked)), picked]
            found.append(np.column_stack([logs, sums[:, -1] ** 2 / (weights**2).sum(axis=1), runs]))
        return np.concatenate(found)

    def fitted(self, points: Floats) -> Floats:
        """`[point, target]`: each one's expected value, as a mean over any replicates. NaN where the model failed."""
        if self.replicates:
            shape = (-1, self.replicates, len(self.likelihood.observed))
            return self._batched(points, lambda expected, columns: expected.reshape(shape).mean(axis=1))
        return self._batched(points, lambda expected, columns: expected)

    def log_likelihood(self, points: Floats) -> Floats:
        """`[point]`."""
        if self.replicates:
            return self._batched(points, lambda expected, columns: self._weighed(expected, columns)[0])
        return self._batched(points, self.likelihood.log)

    def residuals(self, points: Floats) -> Floats:
        """For least squares. A fitted sd or dispersion adds one, for how far it is from the sharpest."""
        likelihood = self.likelihood
        if not any(isinstance(part.spread, str) for part in likelihood.parts):
            return self._batched(points, likelihood.residuals)
        ends, sharpest = self.parameters(np.outer([-REACH, REACH], np.ones(len(self.priors)))), 1.0
        for part in likelihood.parts:
            sharpest += np.max(replace(likelihood, parts=(part,)).perfect(ends))
        blunter = np.sqrt(2 * (sharpest - likelihood.perfect(self.parameters(points))))
        return np.column_stack([self._batched(points, likelihood.residuals), blunter])


def _terms(found: Sequence[Series], calendar: Calendar, outputs: list[str]) -> tuple[Ints, Ints, Floats]:
    """For each term of each sum: its target; its output, day and element; and its sign."""
    targets, cells, signs, done = [], [], [], 0
    for each in found:
        rows = each.periods
        for days, sign, used in ((rows.day, 1.0, slice(None)), (rows.since, -1.0, rows.since != NEVER)):
            if (days := days[used]).max(initial=NEVER) != NEVER:
                days = np.maximum(days - each.delay, calendar.begins(each.keys.output)[0])
            targets.append(done + rows.count[used])
            output = np.full(len(days), outputs.index(each.keys.output))
            cells.append(np.column_stack([output, days, rows.element[used]]))
            signs.append(np.full(len(days), sign))
        done += int(rows.count[-1]) + 1
    return np.concatenate(targets), np.concatenate(cells), np.concatenate(signs)


def _parts(found: Sequence[Series]) -> tuple[Part, ...]:
    alike, done = dict[tuple[str, float | str, float | str, bool], list[int]](), 0
    for each in found:
        keys, count = each.keys, len(each.days)
        key = (
            keys.likelihood,
            keys.reporting or 1.0,
            keys.sd or keys.dispersion or 1.0,
            each.counts != "level",
        )
        alike.setdefault(key, []).extend(range(done, done + count))
        done += count
    return tuple(Part(np.array(targets), *key) for key, targets in alike.items())


def join(
    found: Sequence[Series], calendar: Calendar, space: Space
) -> tuple[list[Run], list[Group], Likelihood]:
    """The runs that give all that the targets read. Raises ParameterError."""
    shapes = {each.keys.output: each.places.shape for each in found}
    outputs = list(shapes)
    targets, terms, signs = _terms(found, calendar, outputs)
    cells, which = np.unique(terms, axis=0, return_inverse=True)
    matrix = sparse.csr_array((signs, (targets, which.ravel())))
    matrix.eliminate_zeros()  # Within a period that is pooled, the days cancel.
    cells, matrix = cells[used := np.unique(matrix.indices)], matrix[:, used]
    dated, firsts = np.unique(cells[:, :2], axis=0, return_index=True)
    held = {
        (outputs[output], None if day == NEVER else day): some
        for (output, day), some in zip(
            dated.tolist(), np.split(np.arange(len(cells)), firsts[1:]), strict=True
        )
    }
    runs, groups = calendar.runs(space, held), []
    for run in runs:
        picks = {}
        for name in run.solver.request.outputs:
            read = {each: date for each, (output, date) in run.places.items() if output == name}
            own = np.concatenate([held[each] for each in read])
            dates = np.repeat(list(read.values()), [len(held[each]) for each in read])
            picks[name] = Pick(own, dates, cells[own, 2], shapes[next(iter(read))[0]])
        groups.append(Group(run.solver, run.space, picks))
    observed = np.concatenate([each.periods.observed for each in found])
    return runs, groups, Likelihood(observed, matrix, _parts(found))

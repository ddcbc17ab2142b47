"""From points to the cells that the targets read, and on to their likelihood. It is what a worker needs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from episweep.arrays import Floats, Ints
from episweep.dates import Days, snapped
from episweep.fitting import priors as laws
from episweep.fitting.likelihood import Likelihood, Part
from episweep.fitting.priors import REACH, Priors
from episweep.fitting.series import NEVER, Series
from episweep.language import chance
from episweep.solver.dated import Cells, DatedOutputs, Run
from episweep.solver.objective import Objective
from episweep.solver.space import Space

_NUMBERS_AT_ONCE = 1 << 22


class Pick(NamedTuple):
    """Cells of one output, each with its time and its element in C order."""

    cells: Ints
    times: Ints
    elements: Ints
    size: int  # of the output


class Group(NamedTuple):
    """The cells that one objective gives."""

    objective: Objective
    picks: dict[str, Pick]


@dataclass(frozen=True)
class Fitter:
    priors: Priors
    others: frozenset[str]  # the priors that are the likelihood's own, and no parameters of the model
    groups: list[Group]
    likelihood: Likelihood
    replicates: int | None = None  # of each point, if a target depends on a draw

    @property
    def seconds(self) -> float:
        return sum(group.objective.seconds for group in self.groups) * (self.replicates or 1)

    def cells(self, columns: Mapping[str, Floats]) -> Floats:
        """`[point, cell]` from the priors' columns, NaN where the model failed."""
        count, own = len(next(iter(columns.values()))), laws.without(columns, self.others)
        cells = np.empty((count, self.likelihood.signs.shape[1]))
        for objective, picks in self.groups:
            answer = objective.values(own, count)
            for output, pick in picks.items():
                values = answer.values[output][:, pick.times, pick.elements]
                cells[:, pick.cells] = np.where(answer.failures[:, pick.times], np.nan, values)
        return cells

    def _batches(self, points: Floats) -> Iterator[tuple[slice, Floats, Mapping[str, Floats]]]:
        """Some of the points, with the expected values and the parameters of each of their runs."""
        each = sum(objective.times * x.size for objective, picks in self.groups for x in picks.values())
        step = max(max(_NUMBERS_AT_ONCE // (96 * each), 1) * 96 // (self.replicates or 1), 1)
        for rows in (slice(first, first + step) for first in range(0, len(points), step)):
            columns = self.priors.columns(some := points[rows])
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
        shape = (-1, self.replicates or 1, len(self.likelihood.observed))
        return self._batched(points, lambda expected, columns: expected.reshape(shape).mean(axis=1))

    def log_likelihood(self, points: Floats) -> Floats:
        """`[point]`."""
        if self.replicates:
            return self._batched(points, lambda expected, columns: self._weighed(expected, columns)[0])
        return self._batched(points, self.likelihood.log)

    def _prior_cost(self, points: Floats) -> Floats:
        return (points[:, self.priors.continuous] ** 2).sum(axis=1) / 2  # type: ignore[no-any-return]

    def cost(self, points: Floats) -> Floats:
        """Minus the log posterior. The prior of dates and whole numbers is left to the caller."""
        return self._prior_cost(points) - self.log_likelihood(points)

    @np.errstate(all="ignore")
    def cost_and_gradient(self, points: Floats) -> Floats:
        """`[point, 1 + coordinate]`, from one reverse pass of each run, however many the targets and parameters."""
        values, by_score = self.priors.at(points)
        columns, count = self.priors.named(values), len(points)
        score, own = self.likelihood.score(self.cells(columns), columns), laws.without(columns, self.others)
        place, by_value = {name: k for k, name in enumerate(columns)}, np.zeros_like(points)
        for objective, picks in (group for group in self.groups if group.objective.varied):
            weights = {output: np.zeros((count, objective.times, x.size)) for output, x in picks.items()}
            for output, pick in picks.items():
                weights[output][:, pick.times, pick.elements] = score.by_cell[:, pick.cells]
            by_value[:, [place[name] for name in objective.varied]] += objective.gradient(own, count, weights)
        by_value[~np.isfinite(score.value)] = np.nan
        for name, slope in score.by_name.items():
            by_value[:, place[name]] += slope
        gradient = np.where(self.priors.continuous, points - by_value * by_score, 0)
        return np.column_stack([self._prior_cost(points) - score.value, gradient])

    def residuals(self, points: Floats) -> Floats:
        """For least squares. A fitted sd or dispersion adds one, for how far it is from the sharpest."""
        likelihood = self.likelihood
        if not any(isinstance(part.spread, str) for part in likelihood.parts):
            return self._batched(points, likelihood.residuals)
        ends, sharpest = self.priors.columns(np.outer([-REACH, REACH], np.ones(len(self.priors)))), 1.0
        for part in likelihood.parts:
            sharpest += np.max(replace(likelihood, parts=(part,)).perfect(ends))
        blunter = np.sqrt(2 * (sharpest - likelihood.perfect(self.priors.columns(points))))
        return np.column_stack([self._batched(points, likelihood.residuals), blunter])


def _terms(found: Sequence[Series], dated: DatedOutputs, outputs: list[str]) -> tuple[Ints, Days, Floats]:
    """For each term of each sum: its target; its output, day and element; and its sign."""
    targets, cells, signs, done = [], [], [], 0
    for each in found:
        rows = each.periods
        for days, sign, used in ((rows.day, 1.0, slice(None)), (rows.since, -1.0, rows.since != NEVER)):
            if (days := days[used]).max(initial=NEVER) != NEVER:
                days = np.maximum(snapped(days - each.delay), dated.begins(each.keys.output)[0])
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
        spread = keys.sd or keys.dispersion or 1.0
        key = (keys.likelihood, keys.reporting or 1.0, spread, each.counts != "level")
        alike.setdefault(key, []).extend(range(done, done + count))
        done += count
    return tuple(Part(np.array(targets), *key) for key, targets in alike.items())


def join(
    found: Sequence[Series], dated: DatedOutputs, space: Space, varied: tuple[str, ...]
) -> tuple[list[Run], list[Group], Likelihood]:
    """The runs that give all that the targets read. Raises ParameterError."""
    sizes = {each.keys.output: math.prod(each.places.shape) for each in found}
    outputs = list(sizes)
    targets, terms, signs = _terms(found, dated, outputs)
    cells, which = np.unique(terms, axis=0, return_inverse=True)
    matrix = sparse.csr_array((signs, (targets, which.ravel())))
    matrix.eliminate_zeros()  # Within a period that is pooled, the days cancel.
    cells, matrix = cells[used := np.unique(matrix.indices)], matrix[:, used]
    names, elements = np.array(outputs)[cells[:, 0].astype(np.int64)], cells[:, 2].astype(np.int64)
    days = np.where(cells[:, 1] == NEVER, np.nan, cells[:, 1])
    runs, groups = list(Cells(dated, names, days, space, varied).runs()), []
    for run in runs:
        masks = {output: names[run.cells] == output for output in run.objective.compiled.lowered.outputs}
        picks = {
            output: Pick(run.cells[own], run.stops[own], elements[run.cells[own]], sizes[output])
            for output, own in masks.items()
        }
        groups.append(Group(run.objective, picks))
    observed = np.concatenate([each.periods.observed for each in found])
    return runs, groups, Likelihood(observed, matrix, _parts(found))

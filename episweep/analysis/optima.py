"""The best scenario under constraints, and the Pareto front of two outputs. Both read a slab at a time."""

import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray

from episweep.analysis import dataset as results
from episweep.analysis.dataset import ResultLike
from episweep.arrays import Floats, Ints
from episweep.dates import to_date, to_day
from episweep.errors import InputError, suggest
from episweep.io import cells
from episweep.io.display import number
from episweep.io.ranking import ranked
from episweep.io.result import FAILURE
from episweep.language.names import spare
from episweep.language.parameter import as_date, as_number
from episweep.printing import log

_TESTS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_TESTS |= {"=": operator.eq, "≤": operator.le, "≥": operator.ge}
Names = str | Sequence[str]


class _Search:
    """Over the dimensions that tell scenarios apart, separately at each point of those in `by`."""

    def __init__(self, result: ResultLike, goals: Sequence[str], where: Names, at: Any, by: Names) -> None:
        self.dataset = dataset = results.settled(results.central(results.select(result, at)))
        self.place = results.name_of(dataset)
        self.goals = goals = [results.spelt(dataset, name) for name in goals]
        by = [results.spelt(dataset, dim) for dim in results.listed(by)]
        self.constraints = [self._constraint(text) for text in results.listed(where)]
        names = [*goals, *(name for name, _, _ in self.constraints)]
        self.quantities = {name: results.quantity(dataset, name) for name in names}
        grid = results.grid(dataset)
        for name, each in self.quantities.items():
            if "draw" in each.dims and "draw" not in grid:
                raise InputError(
                    f"{self.place}: {name} is drawn, so no scenario has one value of it. Leave it out."
                )
        dims = list(
            dict.fromkeys([*grid, *(str(dim) for each in self.quantities.values() for dim in each.dims)])
        )
        for dim in set(by) - set(dims):
            raise InputError(f"{self.place}: it has no free dimension {dim}. {suggest(dim, dims)}")
        self.by = [dim for dim in dims if dim in by or dim not in grid]
        self.over = [dim for dim in dims if dim not in self.by]
        self.groups = math.prod(dataset.sizes[dim] for dim in self.by)
        self.valued = np.zeros(self.groups, bool)  # whether a group has a scenario for the constraints
        self.blank = dict.fromkeys(self.quantities, 0)  # NaNs in scenarios that did not fail
        self.spans = {name: (np.inf, -np.inf) for name, _, _ in self.constraints}  # over the valued scenarios
        if not dataset.attrs.get("complete", 1):
            log.warning(f"{self.place} is incomplete, so only its finished part is searched.")

    def _constraint(self, text: str) -> tuple[str, Any, float]:
        if not (match := re.fullmatch(r"\s*(\w+(?:\[.*\])?)\s*(<=|>=|==|!=|[<>=≤≥])\s*(\S+)\s*", text)):
            raise InputError(
                f'where: "{text}" is not a constraint. Write it like "max_icu <= 78", in quotes.'
            )
        is_date = results.quantity(self.dataset, match[1]).dtype.kind == "M"
        try:
            limit = to_day(as_date(match[3])) if is_date else as_number(cells.number(match[3], "."))
        except ValueError:
            raise InputError(
                f'where: in "{text}", {match[3]} is not a {"date" if is_date else "number"}. Write one.'
            ) from None
        return results.spelt(self.dataset, match[1]), _TESTS[match[2]], limit

    def slabs(self) -> Iterator[tuple[int, list[Floats]]]:
        """The flat index of a slab's first point, and each goal as `[group, point]`, NaN where not allowed."""
        dataset, first = self.dataset, 0
        for slab in results.slabs(dataset.sizes, self.over, max(results.SLAB // self.groups, 1)):

            def read(each: xarray.DataArray, slab: Any = slab) -> Floats:
                values = results.spread(each.variable, dataset.sizes, self.by + self.over, slab)
                return results.as_numbers(values).reshape(self.groups, -1)

            values = {name: read(each) for name, each in self.quantities.items()}
            allowed = np.ones_like(values[self.goals[0]], bool)
            if FAILURE in dataset:
                allowed = read(dataset[FAILURE]) == 0
            sound = allowed.copy()
            for name, each in values.items():
                blank = np.isnan(each)
                self.blank[name] += int(np.count_nonzero(blank & sound))
                allowed &= ~blank
            self.valued |= allowed.any(axis=1)
            for name, (low, high) in self.spans.items():
                low = values[name].min(initial=low, where=allowed)
                self.spans[name] = low, values[name].max(initial=high, where=allowed)
            for name, test, limit in self.constraints:
                allowed &= test(values[name], limit)
            yield first, [np.where(allowed, values[name], np.nan) for name in self.goals]
            first += allowed.shape[1]

    def _span(self, name: str) -> str:
        is_date = self.quantities[name].dtype.kind == "M"
        low, high = (to_date(round(end)) if is_date else number(end, 6) for end in self.spans[name])
        return f"{name} is always {low}" if low == high else f"{name} runs from {low} to {high}"

    def _account(self, answered: int) -> None:
        """Say what was left out, and why any group has no answer."""
        causes = [results.failures(self.dataset)]
        causes += [f"{name} is NaN at {count:,} points" for name, count in self.blank.items() if count]
        lost, valued, by = " and ".join(filter(None, causes)), int(self.valued.sum()), ", ".join(self.by)
        if not valued:
            cause = f", since {lost}. Change the sweep" if lost else " yet. Finish the sweep"
            raise InputError(f"{self.place}: no scenario has a value{cause}.")
        if lost:
            log.warning(f"{self.place}: {lost}. Those are left out, and a better one may be among them.")
        if not answered:
            spans = ", and ".join(map(self._span, self.spans))
            raise InputError(
                f"{self.place}: no scenario has a value and meets every constraint. Loosen one: {spans}."
            )
        if valued < self.groups:
            log.warning(f"No scenario has a value at {self.groups - valued:,} points of {by}.")
        if answered < valued:
            log.warning(f"No scenario meets every constraint at {valued - answered:,} points of {by}.")

    def table(self, groups: Ints, points: Ints, values: Mapping[str, Floats]) -> pd.DataFrame:
        """`values` are the goals at those points."""
        self._account(len(np.unique(groups)))
        index: dict[str, Ints] = {}
        for dims, flat in ((self.by, groups), (self.over, points)):
            shape = [self.dataset.sizes[dim] for dim in dims]
            index |= zip(dims, np.unravel_index(flat, shape or 1), strict=False)
        coordinates = (each for dim in index for each in results.along(self.dataset, dim))
        columns = {str(each.name): each.values[index[str(each.dims[0])]] for each in coordinates}
        for name, each in self.quantities.items():
            if name in values and each.dtype.kind != "M":
                columns.setdefault(name, values[name])
            elif name not in columns:
                picks = ({dim: index[str(dim)][row] for dim in each.dims} for row in range(len(points)))
                columns[name] = np.array([each.variable.isel(pick).values for pick in picks])
        return pd.DataFrame(columns)


def _edges(search: _Search, table: pd.DataFrame) -> list[str]:
    dataset = search.dataset
    ends = {}
    for dim in results.ordered(dataset, search.over):
        ranks = ranked(dataset[dim].values)[0]
        ends[dim] = np.sort(dataset[dim].values[(ranks == 0) | (ranks == ranks.max())])
    on = pd.DataFrame({dim: table[dim].isin(pair) for dim, pair in ends.items()}, index=table.index)
    for dim in on.columns[on.any()]:
        reached = " and ".join(results.label(end) for end in ends[dim] if table[dim].isin([end]).any())
        log.warning(
            f"An optimum lies on the edge of the grid, at {dim} = {reached}. A better one may lie beyond it."
        )
    return [" ".join(on.columns[row]) for row in on.to_numpy(bool)]


def best(
    result: ResultLike,
    output: str,
    *,
    maximise: bool = False,
    where: Names = (),
    at: Mapping[str, Any] | None = None,
    by: Names = (),
) -> pd.DataFrame:
    """The scenario with the least `output`, which may also be a parameter, among those that meet `where`.

    `where` holds constraints like "max_icu <= 78", and `at` fixes dimensions. There is a row for each point of
    the dimensions in `by` and of the output's own, such as `age`. `ties` counts other scenarios that are as
    good, and `edge` names the axes on whose end the optimum lies.
    """
    search, sign = _Search(result, [output], where, at, by), -1 if maximise else 1
    least, point, count = np.full(search.groups, np.nan), *np.zeros((2, search.groups), np.int64)
    for first, (values,) in search.slabs():
        now = np.fmin(least, np.fmin.reduce(sign * values, axis=1))
        equal, better = sign * values == now[:, None], now != least
        point = np.where(better, first + equal.argmax(axis=1), point)
        count = count * ~better + equal.sum(axis=1)
        least = now
    groups = np.flatnonzero(count)
    table = search.table(groups, point[groups], {search.goals[0]: sign * least[groups]})
    ours = {"ties": count[groups] - 1, "edge": _edges(search, table)}
    return table.assign(**{spare(name, table): column for name, column in ours.items()})


def _front(x: Floats, y: Floats) -> Ints:
    """The points that no other beats or, coming earlier, equals, by rising x."""
    known = np.flatnonzero(~np.isnan(x + y))
    order = known[np.lexsort([y[known], x[known]])]
    return order[y[order] < np.minimum.accumulate(np.append(np.inf, y[order]))[:-1]]


def pareto(
    result: ResultLike,
    first: str,
    second: str,
    *,
    maximise: Names = (),
    where: Names = (),
    at: Mapping[str, Any] | None = None,
    by: Names = (),
) -> pd.DataFrame:
    """The scenarios that no other beats on both outputs. Less is better, but for those named in `maximise`.

    The other arguments are as for `best`. Of scenarios that tie on both, the first is kept.
    """
    search = _Search(result, [first, second], where, at, by)
    first, second = search.goals
    larger = [results.spelt(search.dataset, x) for x in results.listed(maximise)]
    for name in set(larger) - {first, second}:
        raise InputError(f"maximise: {name} is not one of the two outputs. {suggest(name, [first, second])}")
    signs = [-1 if name in larger else 1 for name in (first, second)]
    fronts = [np.empty((3, 0))] * search.groups  # of x, y and the point
    for start, (x, y) in search.slabs():
        for k, front in enumerate(fronts):
            new = np.stack([signs[0] * x[k], signs[1] * y[k], start + np.arange(x.shape[1])])
            # Most points lose to the front so far, which is quicker to see than to sort them.
            beaten = np.append(np.inf, front[1])[np.searchsorted(front[0], new[0], "right")] <= new[1]
            both = np.hstack([front, new[:, ~beaten]])
            fronts[k] = both[:, _front(both[0], both[1])]
    groups = np.repeat(np.arange(search.groups), [front.shape[1] for front in fronts])
    joined = np.hstack(fronts)
    return search.table(
        groups, joined[2].astype(np.int64), {first: signs[0] * joined[0], second: signs[1] * joined[1]}
    )

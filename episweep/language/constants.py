"""A Series, DataFrame or DataArray that a model's function uses. Its labels say which dimensions it is along."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from episweep.dates import to_date, to_day
from episweep.io import matching
from episweep.io.axes import TableAxis
from episweep.io.matching import Level
from episweep.language.blame import Unsupported

Dims = Mapping[str, Sequence[str] | range]
_DATES = TableAxis("date", "date", None)


def has_labels(value: Any, dims: Dims) -> bool:
    """An index of 0, 1, 2, … is none, unless it has a dimension's name."""
    return matching.is_labelled(value) and any(not x.counts or x.name in dims for x in matching.levels(value))


def _axis(level: Level, dims: Dims) -> tuple[TableAxis, str | None]:
    """What a level is along, and that dimension's name unless another has the same labels."""
    axes = [TableAxis(dim, dim, labels) for dim, labels in dims.items()]
    named = [axis for axis in axes if axis.dim == level.name]
    if level.counts and not named:
        return TableAxis("row", "row", range(len(level.labels))), None
    shares = {axis: matching.share(level, axis) for axis in axes}
    fitting = [axis for axis in axes if shares[axis] == 1 and len(axis.labels) == len(level.labels)]
    if not named and not any(shares.values()):
        mend = (
            "For a value a day, return it from inputs as it is, or declare it as a Table by date."
            if matching.share(level, _DATES)
            else "Declare them among the dims."
        )
        raise ValueError(
            f"its labels, such as {level.labels[0]}, are of no dimension. {mend} {matching.IN_ORDER}"
        )
    if not named and len({tuple(axis.labels) for axis in fitting}) > 1:
        raise ValueError(f"its labels could be of {' or '.join(x.dim for x in fitting)}. Name its index.")
    axis = (named or fitting or [max(axes, key=shares.__getitem__)])[0]
    return axis, axis.dim if len(fitting) < 2 else None


def is_dated(value: Any, dims: Dims) -> bool:
    return matching.is_labelled(value) and any(_has_dates(level, dims) for level in matching.levels(value))


def _has_dates(level: Level, dims: Dims) -> bool:
    is_of_a_dim = any(matching.share(level, TableAxis(dim, dim, labels)) == 1 for dim, labels in dims.items())
    return matching.share(level, _DATES) > 0.5 and not is_of_a_dim


def matched(value: Any, dims: Dims, first_day: dt.date | None = None) -> tuple[Any, tuple[str | None, ...]]:
    """Its values in the order of the model's labels, and the dimension of each axis where that is known.

    With `first_day`, its dates become a first axis that has a row a day from then.
    """
    try:
        if not value.size:
            raise ValueError("it is empty. Give it values.")
        levels = matching.levels(value, split=not _is_of_tuples(value, dims))
        dated = [level for level in levels if first_day and _has_dates(level, dims)][:1]
        others = [level for level in levels if not any(level is each for each in dated)]
        along = [(_DATES, None) for _ in dated] + [_axis(level, dims) for level in others]
        axes = [axis for axis, _ in along]
        placed = matching.place(matching.values_of(value), dated + others, axes)
        values = matching.complete(placed, axes)
        if first_day and placed.days is not None:
            values = values[rows_by_day(placed.days, first_day)]
    except ValueError as error:
        raise Unsupported(f"a {type(value).__name__} is matched by its labels, but {error}") from None
    return values, tuple(name for _, name in along)


def _is_of_tuples(value: Any, dims: Dims) -> bool:
    """Whether a dimension's labels are those of its MultiIndex, whole."""
    first = matching.levels(value, split=False)[0].labels[:1]
    return any(
        isinstance(label, tuple) and str(label) in labels for label in first for labels in dims.values()
    )


def rows_by_day(days: Any, first_day: dt.date) -> Any:
    """The row that holds on each day from the first, up to the last row's. Raises ValueError."""
    first = to_day(first_day)
    if days[0] > first:
        raise ValueError(
            f"it begins on {to_date(days[0])}, after the model's first day, {first_day}. Add rows for that day."
        )
    return np.searchsorted(days, np.arange(first, max(days[-1], first) + 1), "right") - 1

"""A Series, DataFrame or DataArray, placed by its labels. `axes` and `cells` say what one means, as for a file.

The values stay as they are, and are never made text. Importing pandas is slow, so that is left to whoever has
such an object. What is wrong is raised as ValueError, since only the caller knows the place.
"""

import datetime as dt
import itertools
import math
import numbers
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Ints
from episweep.errors import suggest
from episweep.io import cells
from episweep.io.axes import TableAxis, entry_name, namings

IN_ORDER = "To take the values in their order instead, give .to_numpy()."


class Level(NamedTuple):
    """An index, or one level of a MultiIndex."""

    name: str
    labels: list[Any]  # distinct
    which: Ints  # each value's label, in a shape that broadcasts to the values
    counts: bool  # It is 0, 1, 2, …
    is_bare: bool  # It is a DataArray's dimension with no coordinate, so those are no labels.


class Placed(NamedTuple):
    values: Any
    at: list[Ints]  # each value's position on each axis, in shapes that broadcast to the values
    shape: tuple[int, ...]
    days: Ints | None  # the dates of the first axis, rising, if it has any
    notices: list[str]


def is_pandas(value: object, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), name, ()))


def is_xarray(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def is_labelled(value: Any) -> bool:
    return (
        is_pandas(value, "Series") or is_pandas(value, "DataFrame") or (is_xarray(value) and value.ndim > 0)
    )


def values_of(value: Any) -> Any:
    """As an array, in which dates keep their time zone."""
    values = np.asarray(value)
    if values.dtype.kind != "M":
        return values
    if is_xarray(value):
        return values.astype("datetime64[us]").astype(object)
    return value.astype(object).to_numpy()


def _index_of(array: Any, dim: Any) -> Any:
    """Labels may be a coordinate that has another name than its dimension, if it is the only one of text."""
    if dim in array.coords:
        return array[dim].to_index()
    along = [each for each in array.coords.values() if each.dims == (dim,) and each.dtype.kind in "OUTM"]
    index = sys.modules["pandas"].Index(along[0].values) if len(along) == 1 else array.get_index(dim)
    return index.rename(dim)


def levels(value: Any, split: bool = True) -> list[Level]:
    """Unless it is `split`, a MultiIndex is one level of tuples."""
    indexes = [_index_of(value, dim) for dim in value.dims] if is_xarray(value) else value.axes
    every = []
    for axis, whole in enumerate(indexes):
        parts = map(whole.get_level_values, range(whole.nlevels)) if split else [whole.to_flat_index()]
        for index in parts:
            which, labels = index.factorize(use_na_sentinel=False)
            counts = labels.inferred_type == "integer" and list(labels) == list(range(len(labels)))
            counts &= len(labels) == len(index) if whole.nlevels == 1 else index.name is None
            shape = [-1 if k == axis else 1 for k in range(len(indexes))]
            name = "" if index.name is None else str(index.name)
            is_bare = counts and is_xarray(value) and value.dims[axis] not in value.coords
            every.append(Level(name, list(labels), which.reshape(shape), counts, is_bare))
    return every


def _text(label: Any) -> str:
    """As a file would have it. A period is its first day."""
    label = label.start_time if is_pandas(label, "Period") else label
    is_day = isinstance(label, dt.datetime) and str(label) != "NaT"
    return str(label.date()) if is_day and label.time() == dt.time() else cells.tidy(str(label))


def _position(label: Any, axis: TableAxis) -> int:
    """A label's position, or -1. A result spells a slash in another way, and so may the axis."""
    for text in (str(label), str(label).replace("/", "\N{DIVISION SLASH}")):
        if (position := axis.find(text)) >= 0:
            return position
    return axis.find(_text(label))


def _is_row_number(label: Any) -> bool:
    """In a file 43900 may be a spreadsheet's date, but here it is what a filter left. 20200310 is a date."""
    return isinstance(label, numbers.Real) and not 1e7 <= float(label) < 1e8


def share(level: Level, axis: TableAxis) -> float:
    """Of the level's labels, those that are the axis's."""
    if axis.dated:
        fitting = [not _is_row_number(label) and axis.resembles(_text(label)) for label in level.labels]
    else:
        fitting = [_position(label, axis) >= 0 for label in level.labels]
    return sum(fitting) / max(len(fitting), 1)


def _days(level: Level) -> Ints:
    texts = [_text(label) for label in level.labels]
    proven, doubtful = cells.date_orders(texts)
    if len(proven) == 2 or (doubtful and not proven):
        raise ValueError("its dates could have the day or the month first. Convert them with pd.to_datetime.")
    order = next(iter(proven), "dmy")
    days = [None if _is_row_number(label) else cells.moment(_text(label), order) for label in level.labels]
    if None in days:
        raise ValueError(f"{texts[days.index(None)]} is not a date. Write it like 2020-01-23. {IN_ORDER}")
    return np.array(days, np.int64)


def _places(level: Level, axis: TableAxis) -> Ints:
    """Where on an axis each of the level's labels is."""
    places = np.array([_position(label, axis) for label in level.labels], np.int64)
    if (places < 0).any():
        text = _text(level.labels[places.argmin()])
        if axis.matches(text) or isinstance(axis.labels, range):
            raise ValueError(f"{axis.problem(text)} {IN_ORDER}")
        raise ValueError(f"{text} is not a label of {axis.dim}. {suggest(text, axis.labels)} {IN_ORDER}")
    return places


def _titles(axes: Sequence[TableAxis]) -> list[set[str]]:
    """The names that each axis may go by."""
    return [set(map(cells.column_key, each)) for each in zip(*namings(axes), strict=True)]


def _paired(given: list[Level], axes: Sequence[TableAxis]) -> tuple[list[Level], list[str]]:
    """The level for each axis: by names, then by labels, then by lengths, and then in order. Also notices."""

    def fit(level: Level, axis: TableAxis, titles: set[str]) -> tuple[float, ...]:
        is_named = cells.column_key(level.name) in titles
        is_other = not is_named and any(cells.column_key(level.name) in each for each in every_title)
        by_labels = 0 if level.counts else share(level, axis)
        return is_named - is_other, by_labels, not level.counts and len(level.labels) == len(axis.labels)

    every_title, count = _titles(axes), len(axes)
    fits = np.array([[fit(level, *each) for level in given] for each in zip(axes, every_title, strict=True)])
    scores = {
        order: tuple(fits[range(count), order].sum(0).round(9))
        for order in itertools.permutations(range(count))
    }
    best = max(scores, key=scores.__getitem__)
    ambiguous = [
        axis
        for order, score in scores.items()
        if score == scores[best]
        for axis, k in zip(axes, order, strict=True)
        if not given[k].counts and list(axis.labels) != list(axes[best.index(k)].labels)
    ]
    order = " and ".join(axes[best.index(k)].dim for k in range(count))
    notice = f"its labels fit more than one way round, and were taken as {order}. Name each index."
    return [given[k] for k in best], [notice] * bool(ambiguous)


def _indexed(frame: Any, axes: Sequence[TableAxis], column: str | None) -> Any:
    """With its columns of labels in the index. If that then has every axis, it is one column of values."""
    titles = set().union(*_titles(axes))
    keys = [name for name in frame.columns if isinstance(name, str) and cells.column_key(name) in titles]
    is_numbered = (
        frame.index.inferred_type == "integer" and cells.column_key(str(frame.index.name)) not in titles
    )
    kinds = [dtype.kind for dtype in frame.dtypes]
    if not keys and is_numbered and kinds[1:] and kinds[0] in "OM" and set(kinds[1:]) <= set("iuf"):
        keys = [frame.columns[0]] if share(levels(frame.set_index(frame.columns[0]))[0], axes[0]) else []
    if keys:
        frame = frame.set_index(keys, append=len(keys) < len(axes) and not is_numbered)
    if frame.index.nlevels != len(axes):
        return frame
    names = list(frame.columns)
    if column is not None:
        wanted = [name for name in names if cells.column_key(str(name)) == cells.column_key(column)]
        if not wanted:
            raise ValueError(f"it has no column {column}. {suggest(column, [*map(str, names)])}")
    else:
        wanted = list(frame.select_dtypes(["number", "bool"]).columns) or names
    if len(wanted) != 1:
        either = " or ".join(map(str, wanted[:12])) or "no column"
        raise ValueError(
            f"its values could be in {either}. Give one column, or name it with a Table's column=."
        )
    return frame[wanted[0]]


def entries(
    value: Any, axes: Sequence[TableAxis], column: str | None = None, by_number: bool = False
) -> Placed:
    """An index of 0, 1, 2, … is taken in order, unless those are the axis's labels and it is named or `by_number`."""
    value = _indexed(value, axes, column) if is_pandas(value, "DataFrame") and axes else value
    given = levels(value)
    if len(given) > len(axes) == value.ndim:
        given = levels(value, split=False)
    if len(given) != len(axes):
        wanted = " and ".join(axis.dim for axis in axes) or "no dimension"
        raise ValueError(
            f"it has {len(given)} {'set' if len(given) == 1 else 'sets'} of labels, and is by {wanted}. "
            f"Give it an index for each dimension. {IN_ORDER}"
        )
    if not value.size:
        raise ValueError("it is empty. Give it values.")
    given, notices = _paired(given, axes)
    return place(values_of(value), given, axes, by_number)._replace(notices=notices)


def place(values: Any, given: Sequence[Level], axes: Sequence[TableAxis], by_number: bool = False) -> Placed:
    """Values whose levels are already in the order of the axes."""
    at, shape, days = [], [], None
    for level, axis in zip(given, axes, strict=True):
        length = len(level.labels if axis.dated else axis.labels)
        may_be_labels = (by_number or level.name) and not level.is_bare
        if level.counts and not (may_be_labels and share(level, axis) == 1):
            if len(level.labels) != length:
                raise ValueError(
                    f"it has {len(level.labels)} values, for {length} of {axis.dim}. Give one a label."
                )
            places = np.arange(length)
        elif axis.dated:
            days, places = np.unique(_days(level), return_inverse=True)
            length = len(days)
        else:
            places = _places(level, axis)
        at.append(places[level.which])
        shape.append(length)
    placed = Placed(values, at, tuple(shape), days, [])
    flat = np.sort(np.ravel_multi_index(at, shape), axis=None)
    for twice in flat[1:][flat[1:] == flat[:-1]][:1]:
        raise ValueError(f"it has {name_at(placed, axes, np.unravel_index(twice, shape))} twice. Keep one.")
    return placed


def name_at(placed: Placed, axes: Sequence[TableAxis], index: Sequence[Any]) -> str:
    if placed.days is not None:
        return entry_name(axes, [placed.days[index[0]], *index[1:]])
    return f"row {index[0]}" if axes[0].dated else entry_name(axes, index)


def complete(placed: Placed, axes: Sequence[TableAxis]) -> Any:
    """The entries as an array, of which none may be missing."""
    if placed.values.size < math.prod(placed.shape):
        flat = np.sort(np.ravel_multi_index(placed.at, placed.shape), axis=None)
        index = np.unravel_index(np.searchsorted(flat - np.arange(len(flat)), 1), placed.shape)
        lacking = " and ".join(
            f"the {axis.title} {axis.labels[int(k)]}"
            for axis, k in zip(axes, index, strict=True)
            if not axis.dated
        )
        raise ValueError(f"it has no value for {lacking}. Give one an element.")
    array = np.empty(placed.shape, placed.values.dtype)
    array[tuple(placed.at)] = placed.values
    return array


def holds_labels(value: Any) -> bool:
    """Whether it has labels, or is nested lists of what has."""
    if isinstance(value, list | tuple):
        return any(holds_labels(each) for each in value if not isinstance(each, float | int))
    return is_labelled(value)


def in_order(value: Any, axes: Sequence[TableAxis], by_number: bool = False) -> Any:
    """With whatever has labels as an array in the order of the axes. The rest is left as it is."""
    if is_labelled(value):
        return complete(entries(value, axes, by_number=by_number), axes)
    return [in_order(each, axes[1:], by_number) for each in value] if holds_labels(value) else value

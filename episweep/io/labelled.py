"""A model's own tables and labels, read from files. Entries are placed by label, never by order."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from episweep.arrays import Floats, Ints
from episweep.errors import InputError, suggest
from episweep.io import cells, matching
from episweep.io.axes import RETYPE, TableAxis, axes_of, band_among, entry_name, like_date
from episweep.io.files import Conventions
from episweep.io.header import NoHeader, find_header, first_rows
from episweep.io.layout import TableLayout, find_layout, is_number
from episweep.io.table import TextTable

_SPARSE_FROM = 100_000  # entries
_FILL = "Fill it in, or give the table a fill."


class TableValues(NamedTuple):
    values: Any  # float64 in the order of `dims`; if large and mostly 0, a `csr_array` or a list of them
    days: Ints | None  # the dates of the first axis, rising, as days since 1970
    notices: list[str]
    blank: Callable[[Sequence[int]], str]  # what is wrong with an entry that is NaN


class _Entries(NamedTuple):
    table: TextTable
    at: list[Ints]  # each entry's position on each axis; on an axis of dates, its day
    values: Floats
    rows: Ints  # each entry's row in the table
    days: Ints | None  # those of rows that are all blank, too


def _tidied(labels: list[str]) -> tuple[str, ...]:
    codes = [cells.code(label) for label in labels]
    # 420100.0 is a code, but 1.0 beside 1.5 is not, nor is 1.125.
    are_codes = len(set(codes)) == len(labels) and all(code.isdigit() for code in codes)
    return tuple(codes if are_codes else labels)


def _odd_labels(path: Path, dim: str, labels: list[str], title: str | None = None) -> list[str]:
    return [
        f"{path.name}: {label} was taken as a label for {dim}. If it is not one, remove its row."
        for label in labels
        if cells.is_total(label) or not cells.column_key(label) or label == title
    ]


def _along_the_top(path: Path, conventions: Conventions, dim: str) -> list[str]:
    """The labels of a square matrix, or none unless its side has them too. `read` checks the rest."""
    header = find_header(path, conventions, lambda names: [dim] * (sum(map(bool, names)) < 2))
    rows = [[*map(cells.tidy, row)] for row in first_rows(header.text)[header.delimiter] if any(row)]
    for line, names in enumerate(rows[: header.line], 1):  # With no corner, a later line is the widest.
        side = {row[0] for row in rows[line:]} - {""}
        top = [name for k, name in enumerate(names) if name and (k or name in side)]
        # A symmetric matrix with no labels also has the same down its side as along its top.
        if side and side <= set(top) and not is_number(names[0]):
            return list(dict.fromkeys(top))
    return []


def labels(
    path: Path, conventions: Conventions, dim: str, square: bool = False
) -> tuple[tuple[str, ...], list[str]]:
    """The distinct labels in the column `dim`, in order of first appearance, and notices.

    A table that is `square`, by `dim` both ways, may instead be a matrix with any corner.
    """
    try:
        table = TextTable(path, conventions, [dim])
    except NoHeader:
        if square and (top := _along_the_top(path, conventions, dim)):
            return _tidied(top), _odd_labels(path, dim, top)
        raise
    texts, which = table.distinct(dim)
    distinct = list(dict.fromkeys(texts[k] for k in pd.unique(which)))
    if band := band_among(distinct):
        cause = f"looks like a date that a spreadsheet made of a label such as {band}"
        dates = np.array([like_date(text) for text in texts])
        table.refuse(dates[which], lambda row: f"{dim} {texts[which[row]]} {cause}. {RETYPE}")
    title = table.names[table.position(dim)]
    return _tidied(distinct), table.notices + _odd_labels(path, dim, distinct, title)


def _down(table: TextTable, column: str | int, axis: TableAxis) -> Ints:
    """Where on an axis each row is."""
    if axis.dated:
        return table.days(column)
    texts, which = table.distinct(column)
    at = np.array([axis.find(text) for text in texts], np.int64)[which]
    table.refuse(at < 0, lambda row: axis.problem(texts[which[row]]))
    return at


def _along(table: TextTable, columns: Sequence[int], axis: TableAxis) -> Ints:
    """Where on an axis each of a matrix's columns is."""
    names = [table.names[k] for k in columns]
    order = table.date_order(names, "the header") if axis.dated else ""
    seen: dict[int, int] = {}
    for column, name in zip(columns, names, strict=True):
        place = f"{table.header_place}, column {column + 1}"
        if not name:
            raise InputError(f"{place}: it has no label. Fill it in.")
        if (k := cells.day(name, order) if axis.dated else axis.find(name)) is None:
            raise InputError(f"{place}: {name} is not a date. Write it like 2020-01-23.")
        if k < 0 and not axis.dated:
            raise InputError(f"{place}: {axis.problem(name)}")
        if seen.setdefault(k, column) != column:
            raise InputError(f"{place}: {axis.dim} {name} is also column {seen[k] + 1}. Keep one column.")
    return np.array(list(seen), np.int64)


def _numbers(table: TextTable, column: int, fill: float | None, name: Callable[[int], str]) -> Floats:
    values = table.numbers(column, blanks=True)
    if fill is not None and math.isnan(fill):
        return values
    if (gaps := table.gaps(column)).any():
        if fill is None:
            title, texts = table.names[column] or column + 1, table.texts(column, blanks=True)
            table.refuse(gaps, lambda row: f"column {title} {texts[row]} is not a number. {_FILL}")
        notice = (
            f"{Path(table.name).name}: entries such as NA were taken as blank, and so as the fill, {fill:g}."
        )
        table.notices += [notice] * (notice not in table.notices)
    if fill is not None:
        return np.where(np.isnan(values), fill, values)
    table.refuse(np.isnan(values), lambda row: f"{name(row)} is blank. {_FILL}")
    return values


def _holds(table: TextTable, column: int, test: Callable[[str], bool]) -> bool:
    texts, which = table.distinct(column, blanks=True)
    return any(test(texts[k]) for k in np.unique(which))


def _long(
    layout: TableLayout,
    conventions: Conventions,
    axes: Sequence[TableAxis],
    column: str | None,
    fill: float | None,
) -> _Entries:
    names, taken = layout.header.names, set(map(cells.column_key, layout.columns))
    others = [k for k, name in enumerate(names) if cells.column_key(name) not in taken]
    place = f"{layout.header.text.name}, line {layout.header.line}"
    if column is not None and layout.kind == "long":
        wanted = [k for k in others if cells.column_key(names[k]) == cells.column_key(column)]
        if not wanted:
            mend = suggest(column, [names[k] for k in others]) if others else "Add it."
            raise InputError(f"{place}: the header has no column {column}. {mend}")
        others = wanted
    elif layout.kind == "long":  # pandas and R number the rows in a first column with no name.
        others = [k for k in others if k or names[k] not in ("", "Unnamed: 0")]
    if not others:
        raise InputError(f"{place}: the header names no column for the numbers. Add one.")
    table = TextTable.under(layout.header, conventions, others if len(others) == 1 else ())
    if len(others) > 1:
        numeric = [k for k in others if _holds(table, k, is_number)]
        if len(numeric) != 1:
            either = " or ".join(table.heading(k) for k in (numeric or others)[:12])
            mend = "Keep one, or name it with column= in the model's Table."
            raise InputError(f"{place}: the numbers could be {either}. {mend}")
        if any(names[k] for k in others if k not in numeric):
            notice = f"{names[numeric[0]]} was read, as the only other column with numbers."
            table.notices.append(f"{layout.header.text.path.name}: {notice}")
        others = numeric
    at = [_down(table, title, axis) for title, axis in zip(layout.columns, axes, strict=True)]

    def name(row: int) -> str:
        return entry_name(axes, [each[row] for each in at])

    key = np.zeros(len(table), np.int64)
    for each in at:  # Renumbered at each step, so that it cannot overflow.
        key = pd.factorize(key * (np.ptp(each) + 1) + each - each.min())[0]
    table.order_by(key, name)
    days = np.unique(at[0]) if axes and axes[0].dated else None
    return _Entries(table, at, _numbers(table, others[0], fill, name), np.arange(len(table)), days)


def _matrix(
    layout: TableLayout, conventions: Conventions, axes: Sequence[TableAxis], fill: float | None
) -> _Entries:
    names, step = layout.header.names, -1 if layout.turned else 1
    side, top = axes[::step]
    if layout.kind == "bare":
        columns = list(range(len(names)))
        table = TextTable.under(layout.header, conventions, columns)
        if len(table) != len(side.labels):
            cause = (
                f"it has {len(table)} rows and no labels down its side, and {side.dim} has {len(side.labels)}"
            )
            raise table.error(f"{cause}. Put labels down its side and along its top.")
        down = along = np.arange(len(names))
    else:
        others = [k for k in range(len(names)) if k != layout.side]
        meant = {k for k in others if top.resembles(names[k])}
        table = TextTable.under(layout.header, conventions, sorted(meant))
        every_label = set(range(len(top.labels)))
        if not top.dated and len(names) == len(every_label) and set(map(top.find, names)) == every_label:
            cause = f"it has labels along its top but none down its side, where {side.dim} is needed"
            raise InputError(f"{table.header_place}: {cause}. Add them as a first column.")
        columns = [k for k in others if k in meant or _holds(table, k, is_number)]
        if remarks := ", ".join(names[k] for k in sorted({*others} - {*columns}) if names[k]):
            notice = f"columns with no numbers and no label for {top.dim} were ignored: {remarks[:200]}."
            table.notices.append(f"{layout.header.text.path.name}: {notice}")
        along, down = _along(table, columns, top), _down(table, layout.side, side)
        table.order_by(down, lambda row: f"{side.dim} {table.texts(layout.side)[row]}")

    def entries(column: int, k: int) -> tuple[Ints, Ints, Floats, Ints]:
        values = _numbers(table, column, fill, lambda row: entry_name(axes, [down[row], k][::step]))
        kept = values != 0 if fill == 0 else np.ones(len(values), bool)
        return down[kept], np.full(kept.sum(), k), values[kept], np.flatnonzero(kept)

    *at, values, rows = map(np.concatenate, zip(*map(entries, columns, along.tolist()), strict=True))
    days = np.sort(along if layout.turned else down) if axes[0].dated else None
    return _Entries(table, at[::step], values, rows, days)


def _too_large(path: Path | str, shape: Sequence[int], most: int) -> InputError:
    mend = "Use fewer labels or dates"
    mend += ", or, if most entries are 0, give the table fill=0" * _may_be_sparse(shape, 0)
    size = " by ".join(f"{n:,}" for n in shape)
    return InputError(f"{path}: a table of {size} has more than the limit of {most:,} numbers. {mend}.")


def _sparse(at: list[Ints], values: Floats, shape: Sequence[int]) -> Any:
    if len(shape) == 2:
        matrix = sparse.csr_array((values, (at[0], at[1])), shape=tuple(shape))
        matrix.eliminate_zeros()
        return matrix
    stacked = _sparse([at[0] * shape[1] + at[1], at[2]], values, (shape[0] * shape[1], shape[2]))
    return [stacked[k * shape[1] : (k + 1) * shape[1]] for k in range(shape[0])]


def _may_be_sparse(shape: Sequence[int], fill: float | None) -> bool:
    return fill == 0 and len(shape) in (2, 3)


def _held(
    name: Path | str, at: list[Ints], values: Floats, shape: Sequence[int], fill: float | None, most: int
) -> Any:
    """The entries as an array, in which the rest are `fill` or NaN; or sparse."""
    size = math.prod(shape)
    mostly_empty = size > min(most, _SPARSE_FROM) and 2 * np.count_nonzero(values) < size
    rows_fit = math.prod(shape[:-1]) <= most  # A row costs a number.
    if _may_be_sparse(shape, fill) and mostly_empty and rows_fit:
        return _sparse(at, values, shape)
    if size > most:
        raise _too_large(name, shape, most)
    dense = np.full(shape, np.nan if fill is None else fill, np.float64)
    dense[tuple(at)] = values if shape else values[0]
    return dense


def read(
    path: Path,
    conventions: Conventions,
    dims: Sequence[str],
    known: Mapping[str, Sequence[str] | range],
    column: str | None,
    fill: float | None,
    most: int,
    keep_blanks: bool = False,
) -> TableValues:
    """`known` has each dimension's labels, but for a first one called date. `most` limits the numbers held dense.

    With `keep_blanks` and no `fill`, an entry that is blank or absent is NaN, for the caller to judge.
    """
    axes = axes_of(dims, known, dated=list(dims[:1]) == ["date"])
    shape = [1 if axis.dated else len(axis.labels) for axis in axes]
    if math.prod(shape) > most and not _may_be_sparse(shape, fill):
        raise _too_large(path, shape, most)
    if keep_blanks and fill is None:
        fill = math.nan

    layout = find_layout(path, conventions, axes, column)
    if layout.kind == "long" or not axes:
        table, at, values, rows, days = _long(layout, conventions, axes, column, fill)
    else:
        table, at, values, rows, days = _matrix(layout, conventions, axes, fill)
    if days is not None:
        at[0], shape[0] = np.searchsorted(days, at[0]), len(days)
    held = _held(path, at, values, shape, fill, most)

    def blank(index: Sequence[Any]) -> str:
        name = entry_name(axes, index if days is None else [days[index[0]], *index[1:]])
        for row in rows[np.all([each == k for each, k in zip(at, index, strict=True)], axis=0)]:
            return f"{table.place(row)}: {name} is blank. {_FILL}"
        more = held.size - len(values) - 1
        cause = f"{name} is missing" + f", with {more:,} more" * (more > 0)
        return f"{table.name}: {cause}. Add what is missing, or give the table a fill."

    if fill is None and len(values) < held.size:
        raise InputError(blank([*map(int, np.unravel_index(np.isnan(held).argmax(), shape))]))
    notices = table.notices + [f"{path.name}: {notice}" for notice in layout.notices]
    return TableValues(held, days, notices, blank)


def of_object(
    value: Any, name: str, axes: Sequence[TableAxis], column: str | None, fill: float | None, most: int
) -> TableValues:
    """As `read` with `keep_blanks`, of a Series, a DataFrame or a DataArray. Raises ValueError."""
    placed = matching.entries(value, axes, column, by_number=True)
    try:
        values = np.where(pd.isna(placed.values), np.nan if fill is None else fill, placed.values)
        values = values.astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError("its values are not all numbers. Give only numbers.") from None
    if values.size == math.prod(placed.shape) <= most:
        held = matching.complete(placed._replace(values=values), axes)
    else:
        at = [np.broadcast_to(each, values.shape).ravel() for each in placed.at]
        held = _held(name, at, values.ravel(), placed.shape, fill, most)

    def blank(index: Sequence[Any]) -> str:
        return f"{name}: {matching.name_at(placed, axes, index)} is missing or NaN. {_FILL}"

    return TableValues(held, placed.days, [f"{name}: {notice}" for notice in placed.notices], blank)

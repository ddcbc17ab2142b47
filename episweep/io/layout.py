"""How a model's table is laid out in its file: long, a matrix, or bare numbers.

The first lines settle it. A matrix's header is known by its labels, and bare numbers have none, so the reader is
told where the rows begin.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from episweep.errors import InputError, closest
from episweep.io import cells
from episweep.io.axes import Axis, namings
from episweep.io.files import Conventions
from episweep.io.header import Header, NoHeader, first_rows, several_sheets
from episweep.io.table import Table
from episweep.io.text import Text, texts


class Layout(NamedTuple):
    kind: Literal["long", "matrix", "bare"]
    header: Header
    columns: Sequence[str] = ()  # long: each axis's column
    turned: bool = False  # matrix: the first axis is along the top
    side: int = 0  # matrix: the column of labels
    notices: Sequence[str] = ()


class Rows(Table):
    """The rows of a file whose layout is known."""

    def __init__(self, layout: Layout, conventions: Conventions, numeric: Sequence[int]) -> None:
        self._load(layout.header, conventions, numeric)
        if layout.kind == "bare":
            self.notices = [notice for notice in self.notices if "the header is line" not in notice]
        self.notices += [f"{layout.header.text.path.name}: {notice}" for notice in layout.notices]


class _Line(NamedTuple):
    header: Header  # without the blank cells at its end
    below: list[list[str]]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.header.names))


def _lines(text: Text) -> Iterator[list[_Line]]:
    """The lines that are not empty, by each delimiter."""
    for delimiter, raw in first_rows(text).items():
        rows = [[cell.strip() for cell in row] for row in raw]
        for row in rows:
            while row and not row[-1]:
                row.pop()
        yield [
            _Line(
                Header(text, k + 1, delimiter, row, max(map(len, raw[k:]))), [r for r in rows[k + 1 :] if r]
            )
            for k, row in enumerate(rows)
            if row
        ]


def is_number(text: str) -> bool:
    return any(cells.number(text, mark) is not None for mark in ".,")


def _lacking(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    keys = set(map(cells.column_key, names))
    return [name for name in wanted if cells.column_key(name) not in keys]


def _long(lines: list[_Line], wanted: list[list[str]]) -> Layout | None:
    fitting = [
        (line, columns) for line in lines for columns in wanted if not _lacking(line.header.names, columns)
    ]
    if not fitting:
        return None
    line, columns = max(fitting, key=lambda each: each[0].filled)
    return Layout("long", line.header, columns)


def _bare(line: _Line, size: int, notices: Sequence[str] = ()) -> Layout:
    header = line.header._replace(line=line.header.line - 1, names=[""] * size)
    return Layout("bare", header._replace(width=max(size, header.width)), notices=notices)


def _single(lines: list[_Line]) -> Layout | None:
    """The first number, under its header if it has one."""
    for k, line in enumerate(lines):
        if any(map(is_number, line.header.names)):
            if k and len(lines[k - 1].header.names) >= len(line.header.names):
                return Layout("long", lines[k - 1].header)
            if len(line.header.names) == 1:
                return _bare(line, 1)
    return None


def _square(line: _Line, axes: Sequence[Axis]) -> Layout | None:
    names, (first, second) = line.header.names, axes
    size = len(first.labels)
    if first.dated or size != len(second.labels) or max(map(len, [names, *line.below[:1]])) != size:
        return None
    if not all(is_number(name) or cells.is_gap(name) or name in ("", "-") for name in names):
        return None
    if not names[0] and len({second.find(name) for name in names[1:]} - {-1}) == len(names) - 1:
        return None  # Those numbers are labels.
    order = f"the order of {first.dim}" + f" (rows) and {second.dim} (columns)" * (first.dim != second.dim)
    notice = f"it has no labels, so it was taken in {order}. To be sure, label its side and its top."
    return _bare(line, size, [notice])


def _share(axis: Axis, found: Sequence[str]) -> float:
    distinct = set(found) - {""}
    return sum(map(axis.resembles, distinct)) / max(len(distinct), 1)


def _matrix(line: _Line, axes: Sequence[Axis]) -> Layout | None:
    header, (first, second) = line.header, axes
    # R leaves the corner out.
    if (
        any(axis.resembles(header.names[0]) for axis in axes)
        and max(map(len, line.below), default=0) == len(header.names) + 1
    ):
        header = header._replace(names=["", *header.names])
    names, k = header.names, 0
    if any(
        axis.resembles(names[0]) for axis in axes
    ):  # The labels may be in a later column, under their name.
        titles = {cells.column_key(title) for naming in namings(axes) for title in naming}
        k = next((k for k, name in enumerate(names) if cells.column_key(name) in titles), 0)
    corner, top, side = names[k], names[:k] + names[k + 1 :], [row[k] for row in line.below if len(row) > k]
    along = _share(second, top), _share(first, top)
    if max(along) < 0.5:
        return None
    upright, turned = along[0] + _share(first, side), along[1] + _share(second, side)
    if upright != turned:
        return Layout("matrix", header, side=k, turned=turned > upright)
    if any(not _lacking([corner], naming[1:]) for naming in namings(axes)):
        notices = [f"its corner says {corner}, so that is taken to run down the side, not along the top."]
        return Layout("matrix", header, side=k, turned=True, notices=notices * (first.dim == second.dim))
    doubt = first.dim != second.dim and bool(_lacking([corner], [first.dim]))
    notice = (
        f"its labels fit either way round, and its rows were taken as {first.dim}. Name theirs in the corner."
    )
    return Layout("matrix", header, side=k, notices=[notice] * doubt)


def _wide(lines: list[_Line], axes: Sequence[Axis]) -> Layout | None:
    """Nothing below the first full line is tried, since a row of numbers can look like labels."""
    widest = max((len(line.header.names) for line in lines), default=0)
    found = []
    for line in lines:
        if square := _square(line, axes):
            return square
        if matrix := _matrix(line, axes):
            found.append(matrix)
        if line.filled >= max(widest - 1, 2) and (matrix or line.filled >= min(widest, 3)):
            break
    return max(found, key=lambda layout: len(layout.header.names), default=None)


def _in_sheet(split: list[list[_Line]], axes: Sequence[Axis], column: str | None) -> Layout | None:
    every = [line for lines in split for line in lines]
    if axes and (long := _long(every, namings(axes))):
        return long
    if not axes and column and (long := _long(every, [[column]])):
        return long._replace(columns=())
    found = [_wide(lines, axes) if len(axes) == 2 else None if axes else _single(lines) for lines in split]
    return max(filter(None, found), key=lambda layout: len(layout.header.names), default=None)


def _no_layout(path: Path, lines: list[_Line], axes: Sequence[Axis]) -> InputError:
    if not lines:
        return InputError(f"{path}: it is empty. Add a header and rows.")
    if not axes:
        return InputError(f"{path}: it should hold one number. Write that alone, or under a header.")
    line, missing = min(
        ((line, _lacking(line.header.names, naming)) for line in lines for naming in namings(axes)),
        key=lambda each: (len(each[1]), -len(each[0].header.names), each[0].header.line),
    )
    names = line.header.names
    place = f"{line.header.text.name}, line {line.header.line}"
    if len(axes) == 2 and not axes[0].dated and all(map(is_number, names)):
        shape = " by ".join(str(len(axis.labels)) for axis in axes)
        cause = f"it has {len(names)} numbers across and no labels, and the model's table is {shape}"
        return NoHeader(f"{place}: {cause}. Put labels down its side and along its top.")
    cause, mend = f"the header has no column {missing[0]}", "Add it"
    if len(axes) == 2:
        example = ", ".join(map(str, axes[1].labels[:3]))
        cause += f", nor a matrix's labels for {axes[1].dim} ({example}{', ...' * (len(axes[1].labels) > 3)})"
        mend = "Add one or the other"
    if near := closest(missing[0], [name for name in names if _lacking([a.title for a in axes], [name])]):
        return NoHeader(f"{place}: {cause}. Rename {near} if that is it.")
    return NoHeader(f"{place}: {cause}. {mend}; this line has {', '.join(names[:12])[:200]}.")


def find(path: Path, conventions: Conventions, axes: Sequence[Axis], column: str | None) -> Layout:
    sheets = [list(_lines(text)) for text in texts(path, conventions.encoding, conventions.sheet)]
    found = [layout for split in sheets if (layout := _in_sheet(split, axes, column))]
    if len(found) > 1:
        raise several_sheets(path, (layout.header for layout in found))
    if not found:
        raise _no_layout(path, [line for split in sheets for lines in split for line in lines], axes)
    return found[0]

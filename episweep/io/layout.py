"""How a model's table is laid out in its file: long, a matrix, or bare numbers.

The first lines settle it. A matrix's header is known by its labels, and bare numbers have none, so the reader is
told where the rows begin.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from episweep.errors import InputError, closest
from episweep.io import cells
from episweep.io.axes import TableAxis, namings
from episweep.io.files import Conventions
from episweep.io.header import Header, NoHeader, TopLine, several_sheets, shown, top_lines
from episweep.io.text import texts
from episweep.printing import first_few


class TableLayout(NamedTuple):
    kind: Literal["long", "matrix", "bare"]
    header: Header
    columns: Sequence[str] = ()  # long: each axis's column
    turned: bool = False  # matrix: the first axis is along the top
    side: int = 0  # matrix: the column of labels
    notices: Sequence[str] = ()


def is_number(text: str) -> bool:
    return any(cells.number(text, mark) is not None for mark in ".,")


def _long(lines: list[TopLine], wanted: list[list[str]]) -> TableLayout | None:
    fitting = [
        (line, columns) for line in lines for columns in wanted if not cells.lacking(line.cells, columns)
    ]
    if not fitting:
        return None
    line, columns = max(fitting, key=lambda each: each[0].filled)
    return TableLayout("long", line.header, columns)


def _single(lines: list[TopLine]) -> TableLayout | None:
    """The first number, under its header if it has one."""
    for k, line in enumerate(lines):
        if any(map(is_number, line.cells)):
            if k and len(lines[k - 1].header.names) >= len(line.cells):
                return TableLayout("long", lines[k - 1].header)
            if len(line.cells) == 1:
                return TableLayout("bare", line.above(1))
    return None


def _square(line: TopLine, axes: Sequence[TableAxis]) -> TableLayout | None:
    names, (first, second) = line.cells, axes
    size = len(first.labels)
    if first.dated or size != len(second.labels) or max(map(len, [names, *line.below[:1]])) != size:
        return None
    if not all(is_number(name) or cells.is_gap(name) or name in ("", "-") for name in names):
        return None
    if not names[0] and len({second.find(name) for name in names[1:]} - {-1}) == len(names) - 1:
        return None  # Those numbers are labels.
    order = f"the order of {first.dim}" + f" (rows) and {second.dim} (columns)" * (first.dim != second.dim)
    notice = f"it has no labels, so it was taken in {order}. To be sure, label its side and its top."
    return TableLayout("bare", line.above(size), notices=[notice])


def _share(axis: TableAxis, texts: Sequence[str]) -> float:
    distinct = set(texts) - {""}
    return sum(map(axis.resembles, distinct)) / max(len(distinct), 1)


def _matrix(line: TopLine, axes: Sequence[TableAxis]) -> TableLayout | None:
    header, (first, second) = line.header, axes
    # R leaves the corner out.
    starts_with_label = any(axis.resembles(line.cells[0]) for axis in axes)
    if starts_with_label and max(map(len, line.below), default=0) == len(line.cells) + 1:
        header = header._replace(names=["", *header.names])
    names, k = header.names, 0
    if any(axis.resembles(names[0]) for axis in axes):  # The labels may be in a later column, by its name.
        titles = {cells.column_key(title) for naming in namings(axes) for title in naming}
        k = next((k for k, name in enumerate(names) if cells.column_key(name) in titles), 0)
    corner, top, side = names[k], names[:k] + names[k + 1 :], [row[k] for row in line.below if len(row) > k]
    along = _share(second, top), _share(first, top)
    if max(along) < 0.5:
        return None
    upright, turned = along[0] + _share(first, side), along[1] + _share(second, side)
    if upright != turned:
        return TableLayout("matrix", header, side=k, turned=turned > upright)
    if any(not cells.lacking([corner], naming[1:]) for naming in namings(axes)):
        notices = [f"its corner says {corner}, so that is taken to run down the side, not along the top."]
        return TableLayout("matrix", header, side=k, turned=True, notices=notices * (first.dim == second.dim))
    is_unsure = first.dim != second.dim and bool(cells.lacking([corner], [first.dim]))
    notice = (
        f"its labels fit either way round, and its rows were taken as {first.dim}. Name theirs in the corner."
    )
    return TableLayout("matrix", header, side=k, notices=[notice] * is_unsure)


def _wide(lines: list[TopLine], axes: Sequence[TableAxis]) -> TableLayout | None:
    """Nothing below the first full line is tried, since a row of numbers can look like labels."""
    widest = max((len(line.cells) for line in lines), default=0)
    matrices = []
    for line in lines:
        if square := _square(line, axes):
            return square
        if matrix := _matrix(line, axes):
            matrices.append(matrix)
        if line.filled >= max(widest - 1, 2) and (matrix or line.filled >= min(widest, 3)):
            break
    return max(matrices, key=lambda layout: len(layout.header.names), default=None)


def _in_sheet(
    split: list[list[TopLine]], axes: Sequence[TableAxis], column: str | None
) -> TableLayout | None:
    every = [line for lines in split for line in lines]
    if axes and (long := _long(every, namings(axes))):
        return long
    if not axes and column and (long := _long(every, [[column]])):
        return long._replace(columns=())
    by_delimiter = [
        _wide(lines, axes) if len(axes) == 2 else None if axes else _single(lines) for lines in split
    ]
    return max(filter(None, by_delimiter), key=lambda layout: len(layout.header.names), default=None)


def _no_layout(path: Path, lines: list[TopLine], axes: Sequence[TableAxis]) -> InputError:
    if not lines:
        return InputError(f"{path}: it is empty. Add a header and rows.")
    if not axes:
        return InputError(f"{path}: it should hold one number. Write that alone, or under a header.")
    line, missing = min(
        ((line, cells.lacking(line.cells, naming)) for line in lines for naming in namings(axes)),
        key=lambda each: (len(each[1]), -len(each[0].header.names), each[0].header.line),
    )
    names = line.cells
    place = f"{line.header.text.name}, line {line.header.line}"
    if len(axes) == 2 and not axes[0].dated and all(map(is_number, names)):
        shape = " by ".join(str(len(axis.labels)) for axis in axes)
        cause = f"it has {len(names)} numbers across and no labels, and the model's table is {shape}"
        return NoHeader(f"{place}: {cause}. Put labels down its side and along its top.")
    cause, mend = f"the header has no column {missing[0]}", "Add it"
    if len(axes) == 2:
        cause += f", nor a matrix's labels for {axes[1].dim} ({first_few(axes[1].labels, 3)})"
        mend = "Add one or the other"
    spare = [name for name in names if cells.lacking([axis.title for axis in axes], [name])]
    if near := closest(missing[0], spare):
        return NoHeader(f"{place}: {cause}. Rename {near} if that is it.")
    return NoHeader(f"{place}: {cause}. {mend}; this line has {shown(names)}.")


def find_layout(
    path: Path, conventions: Conventions, axes: Sequence[TableAxis], column: str | None
) -> TableLayout:
    sheets = [list(top_lines(text).values()) for text in texts(path, conventions.encoding, conventions.sheet)]
    by_sheet = [layout for split in sheets if (layout := _in_sheet(split, axes, column))]
    if len(by_sheet) > 1:
        raise several_sheets(path, (layout.header for layout in by_sheet))
    if not by_sheet:
        raise _no_layout(path, [line for split in sheets for lines in split for line in lines], axes)
    return by_sheet[0]

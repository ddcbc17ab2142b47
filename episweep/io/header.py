"""Finding a table's header and its delimiter among a file's first lines."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from episweep.errors import InputError, closest
from episweep.io import cells
from episweep.io.files import Conventions, option
from episweep.io.text import Text, texts

_HEADER_WITHIN = 50  # lines
_USUAL, _RARE = ",;\t", "| "


class NoHeader(InputError):
    """No line has the columns that are needed."""


class Header(NamedTuple):
    text: Text
    line: int
    delimiter: str
    names: list[str]
    width: int  # of the widest of the first rows

    @property
    def place(self) -> str:
        return self.text.name if self.text.is_parquet else f"{self.text.name}, line {self.line}"


def first_rows(text: Text) -> dict[str, list[list[str]]]:
    """The cells of the lines that could be the header, by each delimiter that the file could have."""
    with text.open() as file:
        lines = list(itertools.islice(file, _HEADER_WITHIN))
    rows = {}
    for delimiter in "," if text.converted else _USUAL + _RARE:
        try:
            rows[delimiter] = [
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines
            ]
        except csv.Error as error:
            raise InputError(f"{text.name}: it is not a table ({error}). Save it as CSV or xlsx.") from None
    for delimiter in set(_RARE).intersection(rows):
        if not _splits(lines, rows[delimiter], delimiter):
            del rows[delimiter]
    if " " in rows:  # NumPy puts "# " before a header.
        rows[" "] = [row[row[:1] == ["#"] :] for row in rows[" "]]
    return rows


def _splits(lines: list[str], rows: list[list[str]], delimiter: str) -> bool:
    """Whether a rare delimiter cuts the last lines alike. Names hold spaces, so no usual one may be there."""
    filled = [k for k, line in enumerate(lines) if line.strip()]
    last = filled[1:][-5:] or filled
    widths = {len(rows[k]) - (delimiter == " " and not rows[k][-1]) for k in last}
    unquoted = (re.sub(r'"[^"]*"', "", lines[k]) for k in last)
    mixed = delimiter == " " and any(set(_USUAL + "|").intersection(line) for line in unquoted)
    return len(widths) == 1 and min(widths) > 1 and not mixed


class TopLine:
    """A line that could be the header, with those below it. None has blank cells at its end."""

    def __init__(self, header: Header, below: list[list[str]]) -> None:
        self.header, self.cells, self.below = header, header.names, below
        self.filled = sum(map(bool, self.cells))

    def above(self, size: int) -> Header:
        """A header with no names, under which this line is the first row."""
        header = self.header
        return header._replace(line=header.line - 1, names=[""] * size, width=max(size, header.width))


def top_lines(text: Text) -> dict[str, list[TopLine]]:
    """The first lines that are not empty, by each delimiter."""
    lines = {}
    for delimiter, raw in first_rows(text).items():
        rows = [[cells.tidy(cell) for cell in row] for row in raw]
        for row in rows:
            while row and not row[-1]:
                row.pop()
        headers = (Header(text, k + 1, delimiter, row, max(map(len, raw[k:]))) for k, row in enumerate(rows))
        lines[delimiter] = [
            TopLine(each, [*filter(None, rows[each.line :])]) for each in headers if each.names
        ]
    return lines


def _candidates(text: Text) -> Iterable[Header]:
    rows = first_rows(text)
    for k in range(1 if text.is_parquet else len(rows[","])):
        usual = max(rows, key=lambda d: (d in _USUAL) * sum(bool(cell.strip()) for cell in rows[d][k]))
        for delimiter in (usual, *(each for each in _RARE if each in rows)):
            names = [cells.tidy(cell) for cell in rows[delimiter][k]]
            width = max(map(len, rows[delimiter][k:]))
            if any(names):
                yield Header(text, k + 1, delimiter, names, width)


def shown(names: Sequence[str]) -> str:
    """Enough of a header for a message."""
    return ", ".join(names[:12])[:200]


def several_sheets(path: Path, headers: Iterable[Header]) -> InputError:
    sheets = [str(header.text.sheet) for header in headers]
    return InputError(
        f"{path}: the sheets {' and '.join(sheets)} could each be the table. {option('sheet', sheets[0])}"
    )


def find_header(path: Path, conventions: Conventions, lacks: Callable[[list[str]], Sequence[str]]) -> Header:
    by_sheet, nearest = [], []
    for text in texts(path, conventions.encoding, conventions.sheet):
        headers = list(_candidates(text))
        nearest += headers
        fitting = [header for header in headers if not lacks(header.names)]
        fitting = [header for header in fitting if header.delimiter in _USUAL] or fitting
        # A title may be a column's name, so a fuller line just below it is the better header.
        by_sheet += [max(fitting, key=lambda header: len(header.names))] if fitting else []
    if len(by_sheet) > 1:
        raise several_sheets(path, by_sheet)
    if by_sheet:
        return by_sheet[0]
    if not nearest:
        raise InputError(f"{path}: it is empty. Add a header and rows.")
    best = min(nearest, key=lambda header: (len(lacks(header.names)), -len(header.names)))
    missing = lacks(best.names)[0]
    near = closest(missing, best.names)
    mend = f"Rename {near} if that is it." if near else f"Add it; this line has {shown(best.names)}."
    raise NoHeader(f"{best.place}: the header has no column {missing}. {mend}")

"""Finding a table's header and its delimiter among a file's first lines."""

import csv
import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from episweep.errors import InputError, closest
from episweep.io import cells
from episweep.io.text import Text, texts

_HEADER_WITHIN = 50  # lines


class NoHeader(InputError):
    """No line has the columns that are needed."""


class Header(NamedTuple):
    text: Text
    line: int
    delimiter: str
    names: list[str]
    width: int  # of the widest of the first rows


def first_rows(text: Text) -> dict[str, list[list[str]]]:
    """The cells of the lines that could be the header, by each delimiter."""
    with text.open() as file:
        lines = list(itertools.islice(file, _HEADER_WITHIN))
    rows = {}
    for delimiter in ",;\t" if text.sheet is None else ",":
        try:
            rows[delimiter] = [
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines
            ]
        except csv.Error as error:
            raise InputError(f"{text.name}: it is not a table ({error}). Save it as CSV or xlsx.") from None
    return rows


def _candidates(text: Text) -> Iterable[Header]:
    rows = first_rows(text)
    for k in range(len(rows[","])):
        delimiter = max(rows, key=lambda d: sum(bool(cell.strip()) for cell in rows[d][k]))
        names, width = [cells.tidy(cell) for cell in rows[delimiter][k]], max(map(len, rows[delimiter][k:]))
        if any(names):
            yield Header(text, k + 1, delimiter, names, width)


def several_sheets(path: Path, found: Iterable[Header]) -> InputError:
    sheets = " and ".join(str(header.text.sheet) for header in found)
    return InputError(f"{path}: the sheets {sheets} could each be the table. Keep one, or join them.")


def find_header(path: Path, encoding: str | None, lacks: Callable[[list[str]], Sequence[str]]) -> Header:
    found, nearest = [], []
    for text in texts(path, encoding):
        headers = list(_candidates(text))
        nearest += headers
        fitting = [header for header in headers if not lacks(header.names)]
        # A title may be a column's name, so a fuller line just below it is the better header.
        found += [max(fitting, key=lambda header: len(header.names))] if fitting else []
    if len(found) > 1:
        raise several_sheets(path, found)
    if found:
        return found[0]
    if not nearest:
        raise InputError(f"{path}: it is empty. Add a header and rows.")
    best = min(nearest, key=lambda header: (len(lacks(header.names)), -len(header.names)))
    missing = lacks(best.names)[0]
    near = closest(missing, best.names)
    mend = (
        f"Rename {near} if that is it."
        if near
        else f"Add it; this line has {', '.join(best.names[:12])[:200]}."
    )
    raise NoHeader(f"{best.text.name}, line {best.line}: the header has no column {missing}. {mend}")

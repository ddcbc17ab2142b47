"""A DataFrame, read by the same rules as a table in a file."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from episweep.errors import InputError
from episweep.io.files import Conventions
from episweep.io.header import shown
from episweep.io.table import TextTable


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():
        return str(cell.date())
    if isinstance(cell, dt.timedelta):
        cell /= dt.timedelta(1)
    if isinstance(cell, float):
        return str(cell).replace(".", decimal)
    return str(cell)


class Frame(TextTable):
    """Rows are counted from 0, as by `iloc`. An index with a name is a column.

    So is one without, as `date` if it holds dates, or as `label` if it holds text.
    """

    unit = "row"

    def __init__(self, frame: Any, name: str, conventions: Conventions) -> None:
        decimal = conventions.decimal or "."
        self.name, self.notices, self.conventions = name, [], replace(conventions, decimal=decimal)
        self._mark = decimal
        columns = [(str(title).strip(), column) for title, column in frame.items()]
        self.names = [title for title, _ in columns]
        usual = {"string": "label", "datetime64": "date", "date": "date", "period": "date"}
        for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
            title = level.name or usual.get(level.inferred_type)
            if title and not self.has(str(title)):
                self.names.append(str(title))
                columns.append((str(title), level))
        if not len(frame):
            raise InputError(f"{name}: the DataFrame has no rows. Add them.")
        texts = (
            [
                "" if gap else _text(cell, decimal)
                for cell, gap in zip(column.tolist(), column.isna(), strict=True)
            ]
            for _, column in columns
        )
        self._frame = pd.DataFrame(dict(enumerate(texts)), range(len(frame)), dtype="category")

    @property
    def header_place(self) -> str:
        return self.name

    def line(self, row: int) -> int:
        return row


def table(
    given: Any,
    name: str,
    conventions: Conventions,
    lacks: Callable[[list[str]], Sequence[str]] | None = None,
    numeric: Sequence[str] | Callable[[str], bool] = (),
) -> TextTable:
    """From a path, or from a DataFrame, which messages then call `name`."""
    if isinstance(given, Path):
        return TextTable(given, conventions, (), numeric, lacks)
    rows = Frame(given, name, conventions)
    for missing in lacks(rows.names) if lacks else ():
        raise InputError(
            f"{name}: the DataFrame has no column {missing}. Add it; it has {shown(rows.names) or 'none'}."
        )
    return rows

"""Writing files other than results: whole or not at all, and never over another unasked."""

import contextlib
import csv
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from episweep import storage
from episweep.errors import InputError
from episweep.io import disk
from episweep.io.files import check_writable
from episweep.printing import CONTROLS

# A spreadsheet may skip blanks and unseen characters before the sign, and may take its full-width form.
_FORMULA = re.compile(
    rf" *[\t\r]|(?:[\s\u200b-\u200f\ufeff]|{CONTROLS.pattern})*+[-=+@\uff0d\uff1d\uff0b\uff20]"
)
# Some reader ends a row or a cell at each of these, but Python's csv quotes few of them.
_BREAK = re.compile(rf";|{CONTROLS.pattern}")


def check_new(path: Path, overwrite: bool) -> None:
    check_writable(path)
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: it already exists. Choose another path, or replace it with --overwrite.")


@contextlib.contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    check_new(path, overwrite)
    with disk.writing(path), storage.atomic(path) as temporary:
        yield temporary


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula. An apostrophe in front keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(path: Path, tables: Iterable[Any], overwrite: bool) -> None:
    """Write pandas tables with the same columns, one after another."""
    if path.suffix.lower() in (".xlsx", ".xls", ".gz", ".h5", ".nc", ".parquet", ".json", ".tsv"):
        raise InputError(f"{path}: tables are written as CSV. End the name in .csv.")
    with new_file(path, overwrite) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for k, table in enumerate(tables):
            safe = table.rename(columns=_as_text)
            texts = list(safe.columns)
            for name in safe.select_dtypes(exclude=["number", "datetime", "bool"]):
                safe[name] = safe[name].astype("category").map(_as_text, na_action="ignore")
                texts += list(safe[name].unique())
            has_break = any(_BREAK.search(str(text)) for text in texts)
            safe.to_csv(
                file,
                index=False,
                header=k == 0,
                date_format="%Y-%m-%d",
                lineterminator="\n",
                quoting=csv.QUOTE_NONNUMERIC if has_break else csv.QUOTE_MINIMAL,
            )

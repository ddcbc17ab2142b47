"""Writing files other than results: whole or not at all, and never over another unasked."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from episweep import storage
from episweep.errors import InputError, RunError
from episweep.io.files import check_writable

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def check_new(path: Path, overwrite: bool) -> None:
    check_writable(path)
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: it already exists. Choose another path, or replace it with --overwrite.")


@contextlib.contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    check_new(path, overwrite)
    try:
        with storage.atomic(path) as temporary:
            yield temporary
    except OSError as error:
        raise RunError(
            f"{path}: it could not be written ({error.strerror or error}). Check the disk."
        ) from None


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula. An apostrophe in front keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA) else cell


def write_csv(path: Path, tables: Iterable[Any], overwrite: bool) -> None:
    """Write pandas tables with the same columns, one after another."""
    if path.suffix.lower() in (".xlsx", ".xls", ".gz", ".h5", ".nc", ".parquet", ".json", ".tsv"):
        raise InputError(f"{path}: tables are written as CSV. End the name in .csv.")
    with new_file(path, overwrite) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for k, table in enumerate(tables):
            safe = table.rename(columns=_as_text)
            for name in safe.select_dtypes(exclude=["number", "datetime", "bool"]):
                safe[name] = safe[name].astype("category").map(_as_text, na_action="ignore")
            safe.to_csv(file, index=False, header=k == 0, date_format="%Y-%m-%d", lineterminator="\n")

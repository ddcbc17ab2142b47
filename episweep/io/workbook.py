"""A workbook's sheets as CSV. A small file can stand for a vast sheet, so each limit is checked before its cost."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

from episweep.errors import InputError
from episweep.io.files import MAX_LINE, MAX_RATIO, may_unpack_to, too_large

MAX_UNPACKED = 2 << 30
MAX_ROWS = 1 << 20  # of a sheet, as in Excel
MAX_CELLS = 50_000_000
MAX_SHARED = 256 << 20  # bytes of the texts that cells share, which are held all at once
MAX_STYLES = 32 << 20
_ROOT = re.compile(rb"<(?:\w+:)?(worksheet|sst|styleSheet)[\s>]")


def _check_rows(path: Path, part: IO[bytes]) -> None:
    """openpyxl holds a whole row as XML elements."""
    while len(chunk := part.read(MAX_LINE)) == MAX_LINE and not re.search(rb"</(\w+:)?sheetData>", chunk):
        if b"row>" not in chunk and b"<row " not in chunk:
            raise too_large(path, f"a row is longer than the limit of {MAX_LINE >> 20} MiB")


def _survey(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:  # It never gives more of a part than the size that is listed.
        size = sum(member.file_size for member in archive.infolist())
        if size > min(MAX_UNPACKED, may_unpack_to(path)):
            limit = f"{MAX_UNPACKED >> 30} GiB or {MAX_RATIO} times its size"
            raise too_large(path, f"it unpacks to more than a workbook's limit of {limit}")
        for member in (each for each in archive.infolist() if each.file_size > MAX_LINE):
            with archive.open(member) as part:
                if not (root := _ROOT.search(part.read(1024))):
                    continue
                if root[1] == b"worksheet":
                    _check_rows(path, part)
                    continue
            what, most = ("texts", MAX_SHARED) if root[1] == b"sst" else ("styles", MAX_STYLES)
            if member.file_size > most:
                raise too_large(path, f"its {what} pass the limit of {most >> 20} MiB")


def _as_csv(path: Path, sheet: Any, cells: int) -> tuple[bytes, int]:
    """Also the count of cells, with the `cells` of earlier sheets."""
    sheet.reset_dimensions()  # Some programs write a wrong size, which would drop rows.
    text = io.TextIOWrapper(content := io.BytesIO(), "utf-8", newline="", write_through=True)
    writer, most = csv.writer(text), min(MAX_UNPACKED // 2, may_unpack_to(path))
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(row)) > MAX_CELLS:
            raise InputError(
                f"{path}, sheet {sheet.title}, line {line}: with rows {len(row):,} columns wide, the workbook passes "
                f"the limit of {MAX_CELLS:,} cells. Delete stray columns on the right, or save it as CSV."
            )
        if line > MAX_ROWS:
            raise too_large(path, f"sheet {sheet.title} has more than the limit of {MAX_ROWS:,} rows")
        writer.writerow(row)
        if content.tell() > most:  # Many cells may share one long text.
            limit = f"{MAX_UNPACKED >> 31} GiB or {MAX_RATIO} times the file's size"
            raise too_large(path, f"the text of sheet {sheet.title} passes the limit of {limit}")
    return content.getvalue(), cells


def sheets(path: Path) -> dict[str, bytes]:
    import openpyxl

    by_title, cells = {}, 0
    try:
        _survey(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                by_title[sheet.title], cells = _as_csv(path, sheet, cells)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, the XML or openpyxl, in many ways.
        raise InputError(
            f"{path}: it is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    return by_title

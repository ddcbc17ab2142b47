"""From a file's bytes to text: gzip, workbooks, Parquet, encodings, and the limits on size."""

import codecs
import contextlib
import gzip
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from episweep.errors import InputError
from episweep.io import parquet, workbook
from episweep.io.files import MAX_LINE, MAX_RATIO, may_unpack_to, option, reading, too_large

MAX_ROWS = 500_000_000
MAX_UNPACKED = 32 << 30
GUESSED = ("cp1252", "gb18030")  # Nothing in a file proves these.
_CHUNK = MAX_LINE
_HIGH_RUN = re.compile(rb"([A-Za-z]?)([\x80-\xff]+)(?=([A-Za-z]?))")


@dataclass(frozen=True)
class Text:
    """Delimited text that can be read again and again: a file, or a worksheet or Parquet written out as CSV."""

    path: Path
    encoding: str = "utf-8"
    sheet: str | None = None
    content: bytes = b""
    size: int = 0  # in bytes, unpacked
    lines: int = 0

    @property
    def is_parquet(self) -> bool:
        return self.sheet is None and bool(self.content)

    @property
    def converted(self) -> bool:
        return self.sheet is not None or self.is_parquet

    @property
    def name(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet}"

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[str]]:
        with (
            reading(self.path),
            io.BytesIO(self.content) if self.converted else _unpacked(self.path) as file,
        ):
            try:
                yield io.TextIOWrapper(file, self.encoding)
            except UnicodeError:
                mend = option("encoding", "utf-8", "gbk", "cp1252")
                raise InputError(f"{self.name}: it is not {self.encoding} text throughout. {mend}") from None


class Prefixed(io.TextIOBase):
    """A file, with some text in front."""

    def __init__(self, prefix: str, file: IO[str]) -> None:
        self.prefix, self.file = prefix, file

    def read(self, size: int | None = -1) -> str:
        prefix, self.prefix = self.prefix, ""
        return prefix + self.file.read(-1 if size is None else size)


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file  # type: ignore[misc]


def _legacy_encoding(sample: bytes) -> str:
    """Chinese comes in runs of high bytes; Western accents come singly, or within words."""
    votes = 0
    for before, run, after in _HIGH_RUN.findall(sample[: 1 << 20]):
        votes += 1 if len(run) > 3 or (len(run) > 1 and not (before or after)) else -1
    try:
        codecs.getincrementaldecoder("gb18030")().decode(sample)
    except UnicodeError:
        return "cp1252"
    return "gb18030" if votes > 0 else "cp1252"


def guess_encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if min(even, odd) * 4 < max(even, odd) > len(start[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < _CHUNK)
    except UnicodeError:
        return _legacy_encoding(start)
    return "utf-8-sig"


def _survey(path: Path, encoding: str | None) -> Text:
    """One quick pass that enforces the limits and settles the encoding."""
    packed, size, lines = path.stat().st_size, 0, 0
    if packed > MAX_UNPACKED:
        raise too_large(path, f"it is larger than the limit of {MAX_UNPACKED >> 30} GiB")
    with _unpacked(path) as file:
        while chunk := file.read(_CHUNK):
            if encoding is None and (b"\0" in chunk or not chunk.isascii()):
                encoding = guess_encoding(chunk)
            is_wide = codecs.lookup(encoding or "ascii").name.startswith(("utf-16", "utf-32"))
            if b"\0" in chunk and not is_wide:
                line = lines + chunk.count(b"\n", 0, chunk.index(b"\0")) + 1
                raise InputError(
                    f"{path}, line {line}: it holds bytes that are not text. Save it as CSV or xlsx."
                )
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            size, lines = size + len(chunk), lines + ends
            if not ends and len(chunk) == _CHUNK:
                raise too_large(path, f"a line is longer than the limit of {MAX_LINE >> 20} MiB")
            if size > MAX_UNPACKED or size > may_unpack_to(path):
                raise too_large(
                    path, f"it unpacks to over {MAX_UNPACKED >> 30} GiB or {MAX_RATIO} times its size"
                )
            if lines > MAX_ROWS:
                raise too_large(path, f"it has more than the limit of {MAX_ROWS:,} rows")
    return Text(path, encoding or "utf-8", size=size, lines=lines)


def _parquet(path: Path) -> Text | None:
    with _unpacked(path) as file:
        if file.read(4) != parquet.MAGIC:
            return None
        file.seek(0)
        if not isinstance(file, gzip.GzipFile):
            content = parquet.as_csv(path, file)
        elif len(whole := file.read(may_unpack_to(path))) < may_unpack_to(path):
            content = parquet.as_csv(path, whole)
        else:
            raise too_large(path, f"it unpacks to over {MAX_RATIO} times its size")
    return Text(path, content=content, size=len(content), lines=content.count(b"\n"))


def texts(path: Path, encoding: str | None = None, sheet: str | None = None) -> list[Text]:
    """The file's text, or that of each of its sheets, or of the one called `sheet` if there is one."""
    if encoding is not None:
        try:
            "".encode(encoding)
            encoding = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
        except (LookupError, ValueError):
            raise InputError(
                f"encoding: {encoding} is not known. Try utf-8, utf-16, gbk or cp1252."
            ) from None
    with reading(path):
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: a table is read twice, so it cannot be a pipe. Save it to a file.")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path}: it is an old .xls or a locked workbook. Save it as plain xlsx or CSV.")
        if magic != b"PK\x03\x04":
            return [_parquet(path) or _survey(path, encoding)]
        sheets = workbook.sheets(path)
        return [
            Text(path, sheet=title, content=content, size=len(content), lines=content.count(b"\r\n"))
            for title, content in sheets.items()
            if title == sheet or sheet not in sheets
        ]

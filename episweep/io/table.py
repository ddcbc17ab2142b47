"""The one reader of tables. It reads the rows under the header, and keeps each row's line for messages.

Columns are held as categories, so each distinct cell is interpreted once however many rows there are.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from episweep.arrays import Bools, Floats, Ints, Texts
from episweep.errors import InputError
from episweep.io import cells
from episweep.io.files import Conventions, option
from episweep.io.header import Header, find_header
from episweep.io.text import GUESSED, Prefixed

Column = str | int  # a name or a position
_MAX_COLUMNS = 25_000
_LONGEST_TEXT = 300
_MAX_PADDING = 50_000_000  # cells that short rows leave out, which are held like any other
_TOO_WIDE = "it has more cells than the header. Put quotes around a cell that holds the delimiter."
_ROUNDS_ROUGHLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)  # unless it is told otherwise


class TextTable:
    """The rows of a file that has the `required` columns, or a header in which `lacks` finds nothing missing.

    Naming the `numeric` columns only makes a large file quicker to read.
    """

    unit = "line"  # what `line` counts
    _mark: str | None  # the decimal mark, if it is known

    def __init__(
        self,
        path: Path,
        conventions: Conventions,
        required: Sequence[str] = (),
        numeric: Sequence[str] | Callable[[str], bool] = (),
        lacks: Callable[[list[str]], Sequence[str]] | None = None,
    ) -> None:
        header = find_header(path, conventions, lacks or (lambda names: cells.lacking(names, required)))
        if callable(numeric):
            self._load(header, conventions, [k for k, name in enumerate(header.names) if numeric(name)])
        else:
            self._load(header, conventions, numeric)

    @classmethod
    def under(cls, header: Header, conventions: Conventions, numeric: Sequence[int] = ()) -> "TextTable":
        """The rows below a header that is already found. With no names, that is the line above the first row."""
        table = cls.__new__(cls)
        table._load(header, conventions, numeric)
        return table

    def _load(self, header: Header, conventions: Conventions, numeric: Sequence[Column]) -> None:
        self.conventions, self._header, path = conventions, header, header.text.path
        self.name, self.names = header.text.name, header.names
        self.unit = "row" if header.text.is_parquet else "line"
        self._mark = "." if header.text.is_parquet else conventions.decimal
        if header.width > _MAX_COLUMNS:
            raise self.error(f"it has more than the limit of {_MAX_COLUMNS:,} columns. Split it.")
        if header.text.lines * header.width > _MAX_PADDING + 4 * header.text.size:
            raise self.error(
                f"a line near the top has {header.width:,} cells and most have far fewer, which leaves "
                f"more than the limit of {_MAX_PADDING:,} empty. Delete the stray columns on the right."
            )
        # What was set aside. Messages name only the file, since they may be cached and shown again.
        self.notices = [f"{path.name}: the header is line {header.line}; what is above it was ignored."] * (
            header.line > 1 and any(header.names)
        )
        if conventions.encoding is None and header.text.encoding in GUESSED:
            mend = "If names look wrong, say which it is with --encoding."
            self.notices.append(
                f"{path.name}: it is not UTF-8, and was read as {header.text.encoding}. {mend}"
            )
        plain_numbers = header.delimiter in ", " and self._mark != ","
        quick = {self.position(name) for name in numeric if plain_numbers}
        try:
            frame = self._parse(quick)
        except InputError:
            raise
        except ValueError:
            frame = self._parse(set())
        blank = np.ones(len(frame), bool)
        filler = "NA" if len(self.names) > 1 else ""  # as R writes an empty row
        for position in frame:
            blank &= self._blank(frame[position], filler)
        self._frame = frame[~blank] if blank.any() else frame
        if not len(self._frame):
            raise self.error("it has a header but no rows. Add them.")
        for position in range(len(self.names), header.width + 1):
            self.refuse(~self._blank(self._frame[position]), lambda row: _TOO_WIDE)

    def _parse(self, quick: set[int]) -> Any:
        header = self._header
        positions = range(header.width + 1)  # One more than is needed, to catch rows that are too wide.
        try:
            with (
                header.text.open() as file,
                warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
            ):
                for _ in range(header.line):
                    file.readline()
                # pandas makes numbers of a column's categories unless one is a word, and 01001 would be 1001.
                words = header.delimiter.join("0" if k in quick else "x" for k in positions)
                frame = pd.read_csv(
                    Prefixed(words + "\n", file),
                    sep=header.delimiter,
                    names=positions,
                    index_col=False,
                    dtype={k: np.float64 if k in quick else "category" for k in positions},
                    keep_default_na=False,
                    na_values={k: [""] for k in quick},
                    float_precision="round_trip" if _ROUNDS_ROUGHLY else None,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
                return frame.iloc[1:]
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            where = re.search(r"(line|row) (\d+)", str(error))
            place = f", line {header.line + int(where[2]) - (where[1] == 'line')}" if where else ""
            cause = "a quote is never closed. Close it." if "EOF inside" in str(error) else _TOO_WIDE
            raise InputError(f"{self.name}{place}: {cause}") from None

    @staticmethod
    def _blank(column: Any, also: str = "") -> Bools:
        if column.dtype == np.float64:
            return np.isnan(column.to_numpy())  # type: ignore[no-any-return]
        blank = np.append(column.cat.categories.astype(str).str.strip().isin(["", also]), True)
        return blank[column.cat.codes.to_numpy()]  # type: ignore[no-any-return]

    def __len__(self) -> int:
        return len(self._frame)

    def has(self, name: str) -> bool:
        return not cells.lacking(self.names, [name])

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        key = cells.column_key(column)
        positions = [k for k, name in enumerate(self.names) if cells.column_key(name) == key]
        if len(positions) > 1:
            raise InputError(f"{self.header_place}: {len(positions)} columns are called {column}. Keep one.")
        return positions[0]

    @property
    def header_place(self) -> str:
        return self._header.place

    def line(self, row: int) -> int:
        """The line on which a row starts. A quoted cell may span several."""
        if self._header.text.is_parquet:
            return int(self._frame.index[row])
        line = self._header.line + int(self._frame.index[row])
        for position in self._frame if self._header.text.sheet is None else ():
            if (column := self._frame[position]).dtype != np.float64:
                breaks = np.append(column.cat.categories.astype(str).str.count("\n"), 0)
                line += int(breaks[column.cat.codes.to_numpy()[:row]].sum()) if breaks.any() else 0
        return line

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.line(row)}"

    def error(self, problem: str) -> InputError:
        """About the table as a whole."""
        return InputError(f"{self.name}: {problem}")

    def heading(self, position: int) -> str:
        """A column's name, or its number if it has none."""
        return self.names[position] or f"column {position + 1}"

    def refuse(self, wrong: Any, problem: Callable[[int], str]) -> None:
        """Raise for the first row that is wrong."""
        if wrong.any():
            row, more = int(wrong.argmax()), int(wrong.sum()) - 1
            others = f" ({more:,} more {'row is' if more == 1 else 'rows are'} like it.)" if more else ""
            raise InputError(f"{self.place(row)}: {problem(row)}{others}")

    def _title(self, column: Column) -> str:
        return column if isinstance(column, str) else f"column {self.names[column] or column + 1}"

    def distinct(self, column: Column, blanks: bool = False) -> tuple[list[str], Ints]:
        """A column's texts, and which of them each row holds. Some texts may be in no row."""
        series = self._frame[self.position(column)]
        if not blanks:
            self.refuse(self._blank(series), lambda row: f"{self._title(column)} is missing. Fill it in.")
        texts = [*map(cells.tidy, series.cat.categories), ""]
        which = series.cat.codes.to_numpy()
        too_long = np.array([len(text) > _LONGEST_TEXT for text in texts])
        if too_long.any():
            problem = f"{self._title(column)} has over {_LONGEST_TEXT} characters. Look for a stray quote."
            self.refuse(too_long[which], lambda row: problem)
        return texts, which

    def texts(self, column: Column, blanks: bool = False) -> Texts:
        texts, which = self.distinct(column, blanks)
        return np.array(texts)[which]

    def gaps(self, column: Column) -> Bools:
        """The rows that say NA, or the like."""
        if self._frame[self.position(column)].dtype == np.float64:
            return np.zeros(len(self), bool)
        texts, which = self.distinct(column, blanks=True)
        return np.array([*map(cells.is_gap, texts)])[which]

    def missing(self, column: Column) -> Bools:
        """The rows that are blank or say NA. Not for a column of labels, where NA may be Namibia."""
        return self._blank(self._frame[self.position(column)]) | self.gaps(column)

    def keep(self, rows: Bools) -> None:
        self._frame = self._frame[rows]

    def _decimal(self, column: Column, texts: list[str], small: bool) -> str:
        if self._mark:
            return self._mark
        proof, doubtful = cells.decimal_marks(texts)
        mend = option("decimal", ".", ",")
        if len(proof) == 2:
            both = " and ".join(proof.values())
            raise self.error(f"{self._title(column)} holds both {both}. Use one decimal mark throughout.")
        if proof or doubtful is None:
            return next(iter(proof), ".")
        if small:
            return "," if "," in doubtful else "."
        if self._header.delimiter in ", " and "." in doubtful:
            return "."
        others = (series for _, series in self._frame.items() if series.dtype != np.float64)
        proof, _ = cells.decimal_marks(
            str(text).strip() for series in others for text in series.cat.categories
        )
        if len(proof) == 1 or self._header.delimiter == ",":
            return next(iter(proof)) if len(proof) == 1 else "."
        line = self.line(int((self.texts(column, blanks=True) == doubtful).argmax()))
        raise InputError(
            f"{self.name}, line {line}: the mark in {self._title(column)} {doubtful} could be a decimal mark or "
            f"a thousands separator, and no other number settles it. {mend}"
        )

    def numbers(
        self, column: Column, blanks: bool = False, low: float = -np.inf, small: bool = False
    ) -> Floats:
        """Blanks, if allowed, are NaN, and so is NA. `small` says that the column never reaches the thousands."""
        series, title = self._frame[self.position(column)], self._title(column)
        if series.dtype == np.float64:
            values: Floats = series.to_numpy()
            self.refuse(np.isnan(values) & (not blanks), lambda row: f"{title} is missing. Fill it in.")
        else:
            texts, which = self.distinct(column, blanks)
            decimal = self._decimal(column, texts, small)
            values = np.array([cells.number(text, decimal) for text in texts], dtype=np.float64)[which]
            self.refuse(
                np.isnan(values) & ~(self.missing(column) & blanks),
                lambda row: f"{title} {texts[which[row]]} is not a number. Write it like 1234{decimal}5.",
            )
        self.refuse(np.isinf(values), lambda row: f"{title} is infinite. Write an ordinary number.")
        self.refuse(values < low, lambda row: f"{title} is {values[row]:g}. It must be at least {low:g}.")
        return values

    def date_order(self, texts: Iterable[str], title: str) -> str:
        if self.conventions.date_order:
            return self.conventions.date_order
        proven, doubtful = cells.date_orders(texts)
        if len(proven) == 2:
            raise self.error(f"{title} has the day first in some dates and not in others. Use one order.")
        if doubtful and not proven:
            cause = f"{title} {doubtful} could have the day or the month first, and no other date settles it."
            raise self.error(f"{cause} {option('date_order', 'dmy', 'mdy')}")
        return next(iter(proven), "dmy")

    def days(self, column: Column) -> Ints:
        """Dates, as days since 1970."""
        (texts, which), title = self.distinct(column), self._title(column)
        order = self.date_order(texts, title)
        days = [cells.moment(text, order) for text in texts]
        self.refuse(
            np.array([day is None for day in days])[which],
            lambda row: f"{title} {texts[which[row]]} is not a date. Write it like 2020-01-23.",
        )
        return np.array([day or 0 for day in days], dtype=np.int64)[which]

    def order_by(self, key: Any, what: Callable[[int], str]) -> Ints:
        """The rows in the order of a key. Two rows with one key are refused."""
        order = np.argsort(key, kind="stable")
        ordered, repeated = key[order], np.zeros(len(key), bool)
        repeated[order[1:][ordered[1:] == ordered[:-1]]] = True
        self.refuse(
            repeated,
            lambda row: (
                f"{what(row)} is also on {self.unit} {self.line(int((key == key[row]).argmax()))}. "
                "Keep one row."
            ),
        )
        return order

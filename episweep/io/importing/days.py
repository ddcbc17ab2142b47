"""When trips were made: on dates, on numbered days, over periods such as weeks, or on every day alike."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from episweep.arrays import Ints
from episweep.dates import to_date
from episweep.errors import InputError
from episweep.io import cells, periods
from episweep.io.files import option
from episweep.io.importing.hints import Hints
from episweep.io.periods import LONGEST_MONTH, WEEK
from episweep.io.table import TextTable

UNDATED = -(1 << 30)  # the day of flows that serve every day
LONGEST = 366  # days in a period
_YEAR_FIRST = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)[-_.](\d\d?|[A-Za-z]{3})[-_.]((?:19|20)\d\d)(?!\d)")
_WEEKLY = re.compile(r"weekly|per.?week", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d{1,4}")


class When(NamedTuple):
    """Of each row, or one for all."""

    day: Ints
    span: Ints  # the days that its number is a total of, or 0 if nothing says
    time: Ints  # tells apart the times of one day

    @classmethod
    def of(cls, day: int | Ints, span: int) -> "When":
        """With no times of day."""
        return cls(np.atleast_1d(day), np.array([span]), np.zeros(1, np.int64))


def in_words(day: int) -> str:
    return "every day" if day == UNDATED else str(to_date(day))


def _in_name(path: Path, order: str | None) -> list[int]:
    days = {cells.day("-".join(parts)) for parts in _YEAR_FIRST.findall(path.name)}
    written = [] if days - {None} else ["-".join(parts) for parts in _YEAR_LAST.findall(path.name)]
    if written and order is None:
        raise InputError(
            f"{path}: {written[0]} could have the day or the month first. {option('date_order', 'dmy', 'mdy')}"
        )
    return sorted(day for day in days | {cells.day(text, str(order)) for text in written} if day is not None)


def _numbered(files: Sequence[Path]) -> dict[Path, int]:
    """Each file's number, if their names differ in one number and in nothing else."""
    parts = [re.split(r"(\d+)", path.name) for path in files]
    if len(set(map(len, parts))) != 1 or any(_YEAR_FIRST.search(path.name) for path in files):
        return {}
    differing = [each for each in zip(*parts, strict=True) if len(set(each)) > 1]
    if len(differing) != 1 or not all(map(_NUMBER.fullmatch, differing[0])):
        return {}
    return dict(zip(files, map(int, differing[0]), strict=True))


class TripDates:
    """The dates of one import, whose files number their days alike."""

    def __init__(self, files: Sequence[Path], hints: Hints, order: str | None) -> None:
        self.hints, self.several, self.numbers = hints, len(files) > 1, _numbered(files)
        self.first: int | None = None  # the number of the day that the user dated
        self.told = False  # whether that date was of use
        written = ["-".join(parts) for path in files for parts in _YEAR_LAST.findall(path.name)]
        proven, doubtful = cells.date_orders(written)
        self.order = order or (proven.pop() if len(proven) == 1 else None if proven or doubtful else "dmy")

    def span(self, *words: str) -> int:
        """What the user says, or else a file's name or a column's."""
        return self.hints.period or WEEK * any(map(_WEEKLY.search, words))

    def of_file(self, path: Path, amount: str = "") -> When:
        """For a table that has no dates. `amount` is the title of its numbers."""
        given, span = self.hints.day, self.span(path.name, amount)
        if given is not None and not self.several:
            return When.of(given, span)
        named = _in_name(path, self.order)
        if given is not None and not named and self.numbers:
            step = span or (WEEK if "week" in path.name.lower() else 0)
            self.told = True
            return When.of(given + (self.numbers[path] - min(self.numbers.values())) * (step or 1), step)
        if len(named) > 2 or (named and named[-1] - named[0] >= LONGEST):
            raise InputError(
                f"{path}: its name holds several dates. Name it like 2020-01-23.csv, or give --date."
            )
        if len(named) == 2:
            return When.of(named[0], self.hints.period or int(periods.lengths(np.array([named]))[0]))
        return When.of(named[0] if named else UNDATED, span)

    def _counted(self, table: TextTable, column: int, span: int) -> When:
        numbers, title = table.numbers(column).astype(np.int64), table.heading(column)
        if self.hints.day is None and not self.hints.every_day:
            raise table.error(
                f"{title} holds day numbers, from {numbers.min()} to {numbers.max()}. "
                "Give the date of the first with --date, like --date 2020-01-23."
            )
        self.first, self.told = int(numbers.min()) if self.first is None else self.first, True
        if numbers.min() < self.first and self.hints.day is not None:
            raise table.error(f"its {title} {numbers.min()} is before the first file's. List it first.")
        step = (span or WEEK) if "week" in title.lower() else 1
        if self.hints.day is not None:
            table.notices.append(f"{title} {self.first} was taken as {to_date(self.hints.day)}.")
        day = (self.hints.day or 0) + (numbers - self.first) * step
        return When.of(day, step if step > 1 else span)

    def _order(self, table: TextTable, path: Path, written: list[tuple[str, str]], title: str) -> str:
        """Besides what settles any table: the date in the file's name, and that a period is short."""
        flat = [text for pair in written for text in pair]
        if table.conventions.date_order is None and cells.date_orders(flat)[0] == set():
            read = {
                order: [[cells.moment(text, order) or 0 for text in pair] for pair in written]
                for order in ("dmy", "mdy")
            }
            named = set(_in_name(path, self.order or "dmy")) if _YEAR_FIRST.search(path.name) else set()
            short = [
                order for order, days in read.items() if all(0 <= b - a <= LONGEST_MONTH for a, b in days)
            ]
            for fitting in (short, [order for order in short if named & {min(read[order])[0]}]):
                if len(fitting) == 1:
                    return fitting[0]
        return table.date_order(flat, title)

    def of_rows(self, table: TextTable, path: Path, roles: Mapping[str, int]) -> When:
        column, amount = roles.get("date", roles.get("until")), table.names[roles["travellers"]]
        if column is None:
            return self.of_file(path, amount)
        (texts, which), title = table.distinct(column), table.heading(column)
        used, which = np.unique(which, return_inverse=True)
        texts, span = [texts[k] for k in used], self.span(path.name, amount)
        if all(_NUMBER.fullmatch(cells.code(text)) for text in texts):
            if not {"year", "month"} <= roles.keys():
                return self._counted(table, column, span)
            parts = (table.numbers(k).astype(np.int64) for k in (roles["year"], roles["month"], column))
            which, dates = pd.factorize(pd.MultiIndex.from_arrays(list(parts)))
            texts = ["-".join(map(str, date)) for date in dates]
        written = [cells.ends(text) for text in texts]
        if "date" in roles and "until" in roles:
            pairs = np.array(texts)[which], table.texts(roles["until"])
            which, distinct = pd.factorize(pd.MultiIndex.from_arrays(pairs))
            written, texts = list(distinct), [" to ".join(pair) for pair in distinct]
        order = self._order(table, path, written, title)
        weeks, unit = periods.weeks_of(title) or "iso", periods.unit_of(title)
        ranges = [periods.period(text, order, weeks, unit) for text in texts]
        table.refuse(
            np.array([each is None or not 0 <= each[1] - each[0] < LONGEST for each in ranges])[which],
            lambda row: (
                f"{title} {texts[which[row]]} is not a date, or a period of up to a year. "
                "Write it like 2020-01-23, or 2020-01-20 to 2020-01-26."
            ),
        )
        days = np.array(ranges)
        span = span or WEEK * ("week" in title.lower())
        spans = periods.lengths(days) if (days[:, 1] > days[:, 0]).any() else np.full(len(days), span)
        spans = np.full(len(days), self.hints.period) if self.hints.period else spans
        first = days[:, 0] if "date" in roles else days[:, 1] - np.maximum(spans, 1) + 1
        times = pd.factorize(np.array([cells.time_of_day(start) for start, _ in written]))[0]
        return When(first[which], spans[which], times[which])

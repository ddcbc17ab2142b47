"""The days that each row of reports covers, from a column of dates or periods, or from a year and a week or month."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from episweep.arrays import Bools, Ints
from episweep.dates import Days, snapped
from episweep.fitting import cadence
from episweep.fitting.series import NEVER
from episweep.io import cells, periods
from episweep.io.periods import WEEK, Edge, Unit, Weeks
from episweep.io.table import TextTable

_SYSTEM = "(?:iso|mmwr|cdc|epi|epidemiological|calendar|report|reporting)?"
_YEAR = re.compile(f"(?:current)?{_SYSTEM}(?:year|yr)(?:iso|mmwr)?")
_PART = re.compile(f"{_SYSTEM}(?:week|wk|month)(?:number|num|no|ofyear|iso|mmwr)?")
_WHOLE = re.compile(f"{_SYSTEM}year{_SYSTEM}(?:week|month)(?:iso|mmwr)?")


@dataclass(frozen=True)
class Said:
    """The keys of a spec that bear on dates."""

    columns: Sequence[str]  # none, if they are left to be found
    weeks: Weeks | None
    dated: Edge | None
    is_level: bool


def _called(names: list[str], pattern: re.Pattern[str]) -> list[str]:
    return [name for name in names if pattern.fullmatch(cells.column_key(name))]


def titles(names: list[str], said: Said) -> list[str]:
    """The columns that date the rows of a table with this header. None, if it lacks them."""
    keys = [cells.column_key(name) for name in names]
    if said.columns or "date" in keys:
        wanted = list(said.columns or ["date"])
        return wanted if all(cells.column_key(title) in keys for title in wanted) else []
    if {"year", "month", "day"} <= set(keys):
        return ["year", "month", "day"]
    edges = [name for name in names if periods.unit_of(name) and periods.edge_of(name)]
    edges.sort(key=lambda name: periods.edge_of(name) != "end")
    parts = sorted(_called(names, _PART), key=lambda name: periods.unit_of(name) != "week")
    return [*edges, *_called(names, _WHOLE), *parts][:1]


def with_year(table: TextTable, columns: Sequence[str | int]) -> list[int]:
    """Their positions, after that of the year's column if they only number the weeks or months of a year."""
    positions = [table.position(column) for column in columns]
    title = table.names[positions[0]]
    years = _called(table.names, _YEAR)
    if len(positions) > 1 or not years or not periods.unit_of(title):
        return positions
    if any(periods.is_period(x) or periods.numbered(x) for x in table.distinct(positions[0], blanks=True)[0]):
        return positions
    years.sort(key=lambda name: periods.weeks_of(name) != periods.weeks_of(title))
    return [table.position(years[0]), *positions]


def undated(table: TextTable, columns: Sequence[int]) -> Bools:
    """The rows with a blank, or a word such as Total, for a date."""
    rows = np.zeros(len(table), bool)
    for column in columns:
        texts, which = table.distinct(column, blanks=True)
        rows |= table.missing(column) | np.array([*map(cells.is_total, texts)])[which]
    return rows


def _joined(parts: Sequence[str]) -> str:
    if cells.is_clock(parts[-1]):
        return f"{_joined(parts[:-1])} {parts[-1]}"
    return "-".join(map(cells.code, parts))


def labels(table: TextTable, columns: Sequence[int]) -> tuple[list[str], Ints]:
    """The distinct dates or periods, each as one text, and which of them each row has."""
    texts, codes = zip(*(table.distinct(column) for column in columns), strict=True)
    sizes = [len(each) for each in texts]
    used, which = np.unique(np.ravel_multi_index(codes, sizes, mode="wrap"), return_inverse=True)
    parts = [[each[k] for k in rows] for each, rows in zip(texts, np.unravel_index(used, sizes), strict=True)]
    if len(columns) == 1:
        return parts[0], which
    return [_joined(each) for each in zip(*parts, strict=True)], which


class Dating:
    """How one table writes its dates. All its rows settle that, since those of one place may not show it."""

    def __init__(self, table: TextTable, title: str, texts: Sequence[str], said: Said) -> None:
        self.table, self.title, self.said = table, title, said
        self.order = table.date_order((end for text in texts for end in cells.ends(text)), title)
        self.unit = self._unit(texts)
        self.weeks = said.weeks or periods.weeks_of(title) or self._weeks(texts)
        self.is_by_start = False  # whether the file's dates start their periods
        self.has_clock = self._has_clock(texts)  # whether the time of day counts

    def _has_clock(self, texts: Sequence[str]) -> bool:
        """One that all rows share is only how the file writes a date. A period has whole days."""
        stamps = [x for x in texts if cells.ends(x) == (x, x)]
        if len(set(map(cells.second_of_day, stamps))) < 2:
            return False
        is_start = (self.said.dated or periods.edge_of(self.title)) == "start"
        are_instants = all(days[0] == days[1] for days in filter(None, map(self.period, texts)))
        if self.said.is_level and are_instants and not is_start:
            return True
        self._tell(
            f"the times of day under {self.title} differ, but each row is taken as the report of its date. If they "
            "matter, give a column time in its place, in days since first_day."
        )
        return False

    def _tell(self, notice: str) -> None:
        self.table.notices.append(f"{Path(self.table.name).name}: {notice}")

    def _unit(self, texts: Sequence[str]) -> Unit | None:
        if unit := "week" if self.said.weeks else periods.unit_of(self.title):
            return unit
        numbers = {text: parts[1] for text in texts if (parts := periods.numbered(text))}
        if max(numbers.values(), default=0) > 12:
            return "week"
        for text in (text for text in numbers if text.isdecimal()):
            raise self.table.error(
                f"{self.title} {text} could be a week or a month. For weeks, set weeks = "
                '"iso" or "mmwr". For months, call the column month.'
            )
        return "month" if numbers else None

    def _weeks(self, texts: Sequence[str]) -> Weeks:
        """2024-W02 is ISO's own form. A plain number could be in either system, unless a week 53 tells."""
        is_epi = "epi" in self.title.lower() or any("ew" in text.lower() for text in texts)
        numbered = [*filter(None, map(periods.numbered, texts))] if self.unit == "week" else []
        numbered += [named[:2] for text in texts if is_epi and (named := periods.named_week(text))]
        if not numbered:
            return "iso"
        systems: list[Weeks] = ["mmwr", "iso"] if is_epi else ["iso", "mmwr"]
        possible = [weeks for weeks in systems if all(periods.week(*each, weeks) for each in numbered)]
        if len(possible) == 2:
            days = "Monday to Sunday" if possible[0] == "iso" else "Sunday to Saturday"
            self._tell(
                f"its weeks were taken as {possible[0].upper()} weeks, {days}. Say which they are with "
                'weeks = "iso" or "mmwr".'
            )
        return (possible or systems)[0]

    def period(self, text: str) -> periods.Period | None:
        days = periods.period(text, self.order, self.weeks, self.unit)
        return days if days and days[0] <= days[1] else None

    def why_not(self, text: str) -> str:
        parts = periods.named_week(text) or (periods.numbered(text) if self.unit == "week" else None)
        if parts:
            return (
                f"{self.title} {text} is not a week: {parts[0]} has no {self.weeks.upper()} week {parts[1]}. "
                'Correct it, or say which weeks they are with weeks = "iso" or "mmwr".'
            )
        is_number = cells.number(text.replace(",", "."), ".") is not None
        mend = f' For days since first_day, write by = {{ time = "{self.title}" }}.' * is_number
        return f"{self.title} {text} is not a date. Write it like 2020-01-23, 2020-W04 or 2020-01.{mend}"

    def ranges(self, texts: Sequence[str]) -> Ints:
        """`[text, 2]`: the first and last day that each names, or NEVER if it names none."""
        ranges = np.array([self.period(text) or (NEVER, NEVER) for text in texts])
        ranges[:, 1] = ranges[:, 0] + periods.lengths(ranges) - 1
        return ranges

    def with_clock(self, ranges: Ints, texts: Sequence[str]) -> Days:
        """The `ranges` of these texts, with the time of day if it counts."""
        if not self.has_clock:
            return ranges
        seconds = np.array([*map(cells.second_of_day, texts)])
        return np.asarray(snapped(ranges + seconds[:, None] / 86_400))

    def of_rows(self, columns: Sequence[int]) -> Days:
        texts, which = labels(self.table, columns)
        ranges = self.ranges(texts)
        self.table.refuse(ranges[which, 0] == NEVER, lambda row: self.why_not(texts[which[row]]))
        if self.unit != "month":
            self.table.refuse(
                self._a_year_out(texts)[which],
                lambda row: (
                    f"{self.title} {texts[which[row]]} is a year from the weeks that it belongs with. Around New "
                    "Year, give the week's own year, and not that of one of its days."
                ),
            )
        return np.asarray(self.with_clock(ranges, texts)[which])

    def _a_year_out(self, texts: Sequence[str]) -> Bools:
        """The weeks at New Year that have no neighbour, and would have in the year of their other days."""
        numbers = [periods.numbered(text) or periods.named_week(text) or (0, 0) for text in texts]
        starts = {first for first, last in self.ranges(texts).tolist() if last - first == WEEK - 1}

        def neighbours(year: int, number: int) -> int:
            days = periods.week(year, number, self.weeks)
            return len({days[0] - WEEK, days[0] + WEEK} & starts) if days else 0

        def is_out(year: int, number: int) -> bool:
            other = year + 1 if number == 1 else year - 1
            is_taken = any(each[:2] == (other, number) for each in numbers)
            return not is_taken and not neighbours(year, number) and neighbours(other, number) == 2

        return np.array([each[1] in (1, 52, 53) and is_out(each[0], each[1]) for each in numbers])

    def _edge(self, day: Ints, step: int) -> Edge:
        """Dates end their periods, unless the spec or the title says otherwise."""
        if edge := self.said.dated or periods.edge_of(self.title):
            return edge
        unit, weekdays = periods.unit_of(self.title), set(periods.weekday(day).tolist())
        numbering = _called(self.table.names, _PART) + _called(self.table.names, _WHOLE)
        if step == WEEK and "week" in map(periods.unit_of, numbering):
            unit = "week"
        is_first_of_month = step > WEEK and (periods.day_of_month(day) == 1).all()
        if self.said.is_level or step < WEEK:
            return "end"
        if is_first_of_month and unit == "month":
            return "start"
        edge = "start" if unit == "week" and weekdays == {periods.MONDAY} else "end"
        if is_first_of_month or (unit == "week" and weekdays != {periods.SATURDAY}):
            self._tell(
                f"each date under {self.title} was taken to {edge} its period. Say which it does with "
                'dated = "start" or "end".'
            )
        return edge

    def covered(self, element: Ints, first: Days, last: Days) -> tuple[Ints | None, Days]:
        """For sorted rows, the day after which each period starts, if the table says, and the day on which it ends."""
        if self.has_clock:
            return None, last
        if (first != last).any():
            return first - 1, last
        apart = cadence.gaps(element, last)
        usual = int(np.median(apart)) if len(apart) else 0
        self.is_by_start = self._edge(last, usual) == "start"
        unit, day = periods.unit_of(self.title), last.copy()
        if unit == "week" and apart.min(initial=WEEK * bool(not len(apart)) or usual) < 2 * WEEK - 2:
            for rows in cadence.places(element):
                day[rows] -= cadence.lateness(day[rows])
            if self.is_by_start:
                return day - 1, day + WEEK - 1
            if not (cadence.gaps(element, day) % WEEK).any():
                return day - WEEK, day
        if not self.is_by_start:
            return None, last
        for rows, step in cadence.steps(element, first):
            day[rows] = cadence.last_days(first[rows], cadence.Step(0, True) if unit == "month" else step)
        return first - 1, day

"""The calendar of periods: which days a week, a month or a range of dates holds, and what a column's title says of it.

An ISO week runs from Monday and an MMWR week, the CDC's, from Sunday. In both, week 1 is the one that holds 4 January.
"""

import calendar
import datetime as dt
import re
from typing import Literal

import numpy as np

from episweep.arrays import Ints
from episweep.dates import to_day
from episweep.io import cells

Weeks = Literal["iso", "mmwr"]
Unit = Literal["week", "month"]
Edge = Literal["start", "end"]
Period = tuple[int, int]  # the first day and the last

WEEK, LONGEST_MONTH = 7, 31
MONDAY, SATURDAY, SUNDAY = 0, 5, 6
_YEAR = r"((?:19|20)\d\d)"
_WEEK_MARK = r"(?:w|wk|week|ew|kw)[-_ .]?"
_YEAR_WEEK = re.compile(rf"{_YEAR}[-_/ ,]*{_WEEK_MARK}(\d\d?)(?:(?<=\d\d)-?([1-7]))?")
_WEEK_YEAR = re.compile(rf"{_WEEK_MARK}(\d\d?)[-_/ ,]+{_YEAR}")
_YEAR_MONTH = re.compile(rf"{_YEAR}(?:-(?=\d\d)|[- ]?m)(\d\d?)")
_YEAR_NUMBER = re.compile(rf"{_YEAR}(?:[-_/ ](\d\d?)|(\d\d))")
_NUMBER_YEAR = re.compile(rf"(\d\d?)[-_/ ]{_YEAR}")
_STARTS = re.compile(
    r"start|begin|commenc|firstday|^(week|month)of$|^wc(date)?$|^(date|week|period)?from(date)?$"
)
_ENDS = re.compile(
    r"^end|end(ing|ed|s)?(on|date|day)?$|ending|lastday|^(date|week|period)?(to|until)(date)?$"
)


def weekday(day: Ints) -> Ints:
    """0 is Monday."""
    return (day + 3) % WEEK


def _first_week(year: int, weeks: Weeks) -> int:
    fourth = dt.date(year, 1, 4)
    return to_day(fourth) - (fourth.weekday() - (MONDAY if weeks == "iso" else SUNDAY)) % WEEK


def week(year: int, number: int, weeks: Weeks) -> Period | None:
    """None if the year has no such week."""
    first = _first_week(year, weeks) + (number - 1) * WEEK
    return (first, first + WEEK - 1) if number > 0 and first < _first_week(year + 1, weeks) else None


def month(year: int, number: int) -> Period | None:
    if not 1 <= number <= 12:
        return None
    first = to_day(dt.date(year, number, 1))
    return first, first + calendar.monthrange(year, number)[1] - 1


def months_on(days: Ints, months: int) -> Ints:
    """The same day of another month, or that month's last day if it is too short."""
    own = days.astype("datetime64[D]").astype("datetime64[M]")
    start, other, after = (
        (own + k).astype("datetime64[D]").astype(np.int64) for k in (0, months, months + 1)
    )
    return np.asarray(np.minimum(other + days - start, after - 1))


def day_of_month(days: Ints) -> Ints:
    dates = days.astype("datetime64[D]")
    return np.asarray((dates - dates.astype("datetime64[M]")).astype(np.int64) + 1)


def numbered(text: str) -> tuple[int, int] | None:
    """The year and the number in 202402, 2024-02 or 2/2024, which could be a week or a month."""
    if match := _YEAR_NUMBER.fullmatch(cells.code(text)):
        return int(match[1]), int(match[2] or match[3])
    if match := _NUMBER_YEAR.fullmatch(text):
        return int(match[2]), int(match[1])
    return None


def named_week(text: str) -> tuple[int, int, int] | None:
    """The year, the week and the day of the week, or 0, in 2024-W02, 2024W02, 2024-W02-7 or Week 2, 2024."""
    if match := _YEAR_WEEK.fullmatch(text.lower()):
        return int(match[1]), int(match[2]), int(match[3] or 0)
    if match := _WEEK_YEAR.fullmatch(text.lower()):
        return int(match[2]), int(match[1]), 0
    return None


def _named_month(text: str) -> Period | None:
    """2024-02, 2024M02, Feb 2024 or 2024 February."""
    if match := _YEAR_MONTH.fullmatch(text.lower()):
        return month(int(match[1]), int(match[2]))
    word, year = re.sub(r"[\d\-/ ,.]", "", text), re.sub(r"\D", "", text)
    first = cells.day(f"1 {word} {year}") if re.fullmatch(_YEAR, year) else None
    return None if first is None else (first, int(months_on(np.array(first), 1)) - 1)


def period(text: str, order: str, weeks: Weeks = "iso", unit: Unit | None = None) -> Period | None:
    """Of a date, a range of dates, a week or a month. `unit` says what the number in 202402 or 2024-02 counts."""
    if unit and (parts := numbered(text)):
        return week(*parts, weeks) if unit == "week" else month(*parts)
    if named := named_week(text):
        year, number, day = named
        days = week(year, number, weeks)
        return (days[0] + day - 1,) * 2 if days and day else days
    first, last = (cells.moment(each, order) for each in cells.ends(text))
    return _named_month(text) if first is None or last is None else (first, last)


def is_period(text: str) -> bool:
    """Whether it is a date or a period, with the day or the month first."""
    return bool(period(text, "dmy") or period(text, "mdy"))


def unit_of(title: str) -> Unit | None:
    key = cells.column_key(title)
    if re.search(r"(?<!bi)week(?!day)|wk|^wc(date)?$|^yw$|woche|semaine|semana|settimana", key):
        return "week"
    return "month" if "month" in key else None


def edge_of(title: str) -> Edge | None:
    """Which end of their periods the dates under a title such as week_commencing are."""
    key = cells.column_key(title)
    return "start" if _STARTS.search(key) else "end" if _ENDS.search(key) else None


def weeks_of(title: str) -> Weeks | None:
    key = cells.column_key(title)
    if "mmwr" in key or "cdc" in key:
        return "mmwr"
    return "iso" if re.search(r"^iso|iso(week|year|$)", key) else None


def lengths(ranges: Ints) -> Ints:
    """From each period's first and last date. The last does not count if the next starts on it, or it is a week on."""
    apart = ranges[:, 1] - ranges[:, 0]
    open_ended = apart.all() and (np.isin(ranges[:, 1], ranges[:, 0]).any() or (apart == WEEK).all())
    return apart + (not open_ended)


def by_spacing(days: Ints) -> Ints | None:
    """The length of the period that each date starts, if three or more are a week or a month apart."""
    if len(days) < 3:
        return None
    steps = np.diff(days)
    if np.median(steps) == WEEK and not (steps % WEEK).any():
        return np.full(len(days), WEEK)
    if np.median(steps) <= LONGEST_MONTH and (day_of_month(days) == 1).all():
        return months_on(days, 1) - days
    return None

"""How often a place reports, judged from its dates, and which of its rows only stand in for a report.

Columns are sorted by element and then by day.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from episweep.arrays import Bools, Floats, Ints
from episweep.fitting.series import NEVER
from episweep.io import periods
from episweep.io.periods import WEEK

_FEWEST_GAPS = 3  # that show a cadence of a place's own
_MOST_LATE = 2  # days by which a report may miss its usual day
_SELDOM = 0.2  # reports on a day off, against the busiest weekday's
_MOSTLY = 0.7  # the share of a weekday's rows that are no reports, if it is a day off
_BY_CHANCE = 1e-5  # the chance of so few reports on a working day
# No real count is 0 between two of _LARGE. Over n rows it need be only _LARGE / n², but at least _SMALL.
_LARGE, _SMALL = 100, 10


class Step(NamedTuple):
    """The usual time from one report to the next."""

    days: int
    is_month: bool = False
    is_exact: bool = True  # False if some reports are early or late


def places(element: Ints) -> list[Ints]:
    """The rows of each."""
    return np.split(np.arange(len(element)), np.flatnonzero(np.diff(element)) + 1) if len(element) else []


def gaps(element: Ints, day: Ints) -> Ints:
    return np.asarray(np.diff(day)[np.diff(element) == 0])


def keeps_a_step(apart: Ints) -> bool:
    """Whether these gaps are the least of them, but for some rows that are absent."""
    return bool((apart % apart.min() == 0).all() and (apart == apart.min()).mean() >= 1 / 2)


def _step(apart: Ints, day: Ints) -> Step | None:
    """None if the dates are irregular."""
    if not len(apart):
        return None
    least, usual = int(apart.min()), int(np.median(apart))
    if 28 <= least <= 31 and any(np.ptp(periods.day_of_month(day + shift)) == 0 for shift in (0, 1)):
        return Step(least, is_month=True)
    if keeps_a_step(apart):
        return Step(least)
    usual = next((weeks for weeks in (WEEK, 2 * WEEK) if abs(usual - weeks) <= 1), usual)
    is_near = abs(apart - usual) <= _MOST_LATE
    if usual >= WEEK and len(apart) >= _FEWEST_GAPS and is_near.mean() >= 2 / 3:
        return Step(usual, is_exact=False)
    return None


def steps(element: Ints, day: Ints) -> list[tuple[Ints, Step | None]]:
    """Each place's rows and step. That is the table's, unless the place clearly reports less often."""
    shared, each_place = _step(gaps(element, day), day), []
    for rows in places(element):
        own = _step(np.diff(day[rows]), day[rows])
        is_clear = own is not None and own.days >= WEEK and len(rows) > _FEWEST_GAPS
        each_place.append((rows, own if is_clear or shared is None else shared))
    return each_place


def lateness(days: Ints) -> Ints:
    """Of one place's weekly reports: by how many days each misses the weekday that those beside it keep."""
    usual = np.bincount(days % WEEK).argmax()
    late = (days - usual + WEEK // 2) % WEEK - WEEK // 2
    beside = np.pad(late, 1)
    is_alone = (beside[:-2] == 0) & (beside[2:] == 0) & (np.diff(days, append=-NEVER) > 2 * _MOST_LATE)
    is_alone &= np.diff(days, prepend=NEVER) > 2 * _MOST_LATE
    return np.where(is_alone & (abs(late) <= _MOST_LATE), late, 0)


def step_before(days: Ints, step: Step) -> Ints:
    """The day after which a period of one step starts, if it ends on each of these."""
    if not step.is_month:
        return days - step.days
    is_month_end = (periods.day_of_month(days + 1) == 1).all()
    return periods.months_on(days + 1, -1) - 1 if is_month_end else periods.months_on(days, -1)


def after_gap(days: Ints, step: Step) -> Bools:
    """Whether one of a place's reports is absent before each."""
    longest = periods.LONGEST_MONTH if step.is_month else step.days if step.is_exact else 1.6 * step.days
    return np.diff(days, prepend=days[0]) > longest


def last_days(days: Ints, step: Step | None) -> Ints:
    """Of the periods that start on one place's dates. At irregular dates the last is as long as is usual."""
    if step and step.is_month:
        return periods.months_on(days, 1) - 1
    if step and step.is_exact:
        return days + step.days - 1
    usual = step.days if step else int(np.median(np.diff(days))) if len(days) > 1 else 1
    is_followed = np.append(~after_gap(days, step)[1:] if step else np.ones(len(days) - 1, bool), False)
    return np.where(is_followed, np.roll(days, -1), days + usual) - 1


def days_off(day: Ints, rise: Floats) -> Bools:
    """For each weekday, whether it has rows but next to no news, beyond what chance would give."""
    weekday = periods.weekday(day)
    rows, news = np.bincount(weekday, minlength=WEEK), np.bincount(weekday[rise != 0], minlength=WEEK)
    rate = news / np.maximum(rows, 1)
    is_off = (rows > 0) & (rate <= _SELDOM * rate.max())
    chance = bdtr(news[is_off].sum(), news.sum(), rows[is_off].sum() / max(len(day), 1))
    return np.asarray(is_off & (chance < _BY_CHANCE))


def idle(days: Ints, rise: Floats, is_off: Bools) -> Bools:
    """The rows of one place that add nothing because no report came, and not because there was nothing to report.

    They fall on its days off, wait for a report that came on one, or lie between two large reports.
    """
    news = np.flatnonzero(rise != 0)
    if not len(news):
        return np.zeros(len(days), bool)
    on_day_off = is_off[periods.weekday(days)]
    following = news.searchsorted(np.arange(len(days)))
    before, after = news[(following - 1).clip(0)], news[following.clip(max=len(news) - 1)]
    is_between, is_last = (following > 0) & (following < len(news)), following == len(news)
    run = np.where(is_last, len(days), after) - np.where(following > 0, before + 1, 0)
    is_large = np.minimum(rise[before], rise[after]) >= np.maximum(_LARGE / run.clip(1) ** 2, _SMALL)
    is_pause = (rise == 0) & is_between & is_large
    is_pause |= ~is_between & is_large & (run <= run[is_pause].max(initial=0))
    is_awaited = ~is_last & on_day_off[after] & (days[after] - days <= _MOST_LATE)
    return np.asarray((rise == 0) & (on_day_off | is_awaited | is_pause))


def was_idle(earlier: int, days: Ints, is_idle: Bools) -> bool:
    """Whether one place had no report on an `earlier` date, just before its `days`, to judge by their pattern."""
    weekday = (days - earlier) % WEEK
    rows = np.bincount(weekday, minlength=WEEK)
    is_off = np.bincount(weekday[is_idle], minlength=WEEK) > _MOSTLY * rows
    if rows[0] > 1 and is_off.any() and not is_off[rows > 0].all():
        return bool(is_off[0])
    reports = np.flatnonzero(~is_idle)
    return len(reports) > _FEWEST_GAPS and bool(reports[0] < np.median(np.diff(reports) - 1))


def catches_up(days: Ints, value: Floats) -> bool:
    """Whether one place's daily counts skip the same weekdays each week, and the next count makes up for them."""
    apart = np.diff(days, prepend=days[0] - 1)
    absent = np.bincount(periods.weekday(days), minlength=WEEK) == 0
    rows = np.flatnonzero((apart[1:-1] > 1) & (apart[1:-1] < WEEK)) + 1
    if not absent.any() or len(rows) < _FEWEST_GAPS:
        return False
    beside = np.nansum(value[rows - 1] + value[rows + 1]) / 2
    return bool(np.nansum(value[rows]) > max(beside * np.sqrt(apart[rows].mean()), _LARGE))

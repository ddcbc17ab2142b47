"""From reported values to the counts that are fitted: the period that each covers, and the days pooled into one."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from episweep.arrays import Bools, Floats, Ints
from episweep.dates import MILLISECONDS, Days, snapped
from episweep.fitting import cadence
from episweep.fitting.series import NEVER, Periods
from episweep.io.periods import WEEK

_FOREVER = -NEVER
_MOSTLY_RISES = 0.8  # the least share of a running total's changes that are rises


def is_within_days(day: Days) -> bool:
    """Whether some row has a time of day, so that weekdays and days with no report mean nothing."""
    return day.dtype.kind == "f"


@dataclass
class Pooling:
    """Its methods take columns that are sorted by element and then by day, with NaN for a blank."""

    after: float | None  # `from`
    until: float | None  # `to`
    every: int | None
    origin: int  # the date of a report on the model's first day
    notices: list[str] = field(default_factory=list)

    def within(self, day: Days) -> np.ndarray:
        first = NEVER if self.after is None else self.after
        is_begun = first < day if self.every else first <= day
        return is_begun & (day <= (_FOREVER if self.until is None else self.until))

    def _anchor(self, element: Ints, day: Days) -> float:
        """The day after which the first pooled period starts."""
        if self.after is not None:
            return self.after
        return (day.min() - min(cadence.gaps(element, day), default=1)).item()  # type: ignore[no-any-return]

    def _pooled(
        self, element: Ints, since: Days, day: Days, value: Floats, kept: Bools, counted_on: Days
    ) -> Periods:
        """Rows that are `counted_on` one date make one count."""
        period = counted_on
        if self.every:
            period = np.ceil(snapped(counted_on - self._anchor(element, day)) / self.every)
        kept = kept & self.within(counted_on) & ~np.isnan(value)
        element, period = element[kept], period[kept]
        is_new = (np.diff(element, prepend=-1) != 0) | (np.diff(period, prepend=0) != 0)
        return Periods(np.cumsum(is_new) - 1, element, since[kept], day[kept], value[kept])

    def _tell(self, count: int, what: str, meaning: str) -> None:
        if count:
            self.notices.append(f"{what}: {count:,}. {meaning}")

    def levels(self, element: Ints, day: Days, value: Floats) -> Periods:
        return self._pooled(element, np.full(len(day), NEVER), day, value, day >= self.origin, day)

    def _tell_unstarted(self, left_out: Bools, day: Days, value: Floats) -> None:
        if count := (left_out & (day > self.origin) & self.within(day) & ~np.isnan(value)).sum():
            self.notices.append(
                f"values whose period has no known start, or starts before the model does, left out: {count:,}."
            )

    def _tell_gaps(self, count: int, length: str) -> None:
        self._tell(
            count,
            "gaps in the dates",
            f"Each row is taken to count {length}. If one after a gap counts all of it, give running totals and "
            'counts = "cumulative".',
        )

    def _new_within_days(self, element: Ints, day: Days, value: Floats) -> Periods:
        """Each row counts one step if the times keep one, and otherwise the time since the row before."""
        apart = np.round(cadence.gaps(element, day) * MILLISECONDS).astype(np.int64)
        if len(apart) and cadence.keeps_a_step(apart):
            step = apart.min() / MILLISECONDS
            since = snapped(day - step)
            self._tell_gaps((apart > apart.min()).sum(), f"{step:.4g} days")
        else:
            since = np.where(np.diff(element, prepend=-1) == 0, np.roll(day, 1), NEVER)
        kept = since >= self.origin
        self._tell_unstarted(~kept, day, value)
        return self._pooled(element, since, day, value, kept, day)

    def new(self, element: Ints, day: Days, value: Floats, since: Ints | None) -> Periods:
        """`since` is the day after which each row's period starts, if the table says."""
        if is_within_days(day):
            return self._new_within_days(element, day, value)
        joins = np.zeros(len(day), bool)
        if since is None:
            since, joins = self._starts(element, day, value)
        is_idle = _idle(element, day, value)
        self._tell(
            (is_idle & self.within(day)).sum(),
            "zeros on days with no report",
            "Each is fitted together with the next report.",
        )
        counted_on, kept = day.copy(), since >= self.origin
        for rows in cadence.places(element):
            # Each row goes with the next that is a report. A report that began before the table did is left out.
            ends = rows[~(joins | is_idle)[rows]]
            report = ends.searchsorted(rows)
            counted_on[rows] = np.append(day[ends], _FOREVER)[report]
            is_broken = ~kept[rows] | np.isnan(value[rows])
            is_broken[0] |= cadence.was_idle(day[rows[0]] - 1, day[rows], is_idle[rows])
            kept[rows] = ~np.isin(report, report[is_broken]) & (report < len(ends))
        self._tell_unstarted(~kept & ~is_idle, day, value)
        return self._pooled(element, since, day, value, kept, counted_on)

    def _starts(self, element: Ints, day: Ints, value: Floats) -> tuple[Ints, Bools]:
        """The day after which each row's period starts, and whether the row joins the next in one count.

        A weekly report that is a day late may count that day or not. Its sum with the next is the same either way.
        """
        joins = np.zeros(len(day), bool)
        if not len(cadence.gaps(element, day)):
            return day - (self.every or 1), joins
        since, skips, caught_up = np.full(len(day), NEVER), Counter[str](), 0
        for rows, step in cadence.steps(element, day):
            days, previous = day[rows], np.append(NEVER, day[rows[:-1]])
            if step is None:
                since[rows] = previous
                continue
            after_gap = cadence.after_gap(days, step)
            if step.days == 1 and cadence.catches_up(days, value[rows]):
                since[rows] = previous
                caught_up += int(after_gap.sum())
                continue
            late = cadence.lateness(days) * (step.days % WEEK == 0 and not step.is_exact)
            follows = ~after_gap & (previous != NEVER)
            since[rows] = np.where(follows, previous, cadence.step_before(days - late, step))
            joins[rows] = (late != 0) & np.append(follows[1:] & ~np.isnan(value[rows[1:]]), False)
            period = "a month" if step.is_month else f"{step.days} day{'s' * (step.days > 1)}"
            skips[period] += after_gap.sum()
        for length, count in skips.items():
            self._tell_gaps(count, length)
        self._tell(
            caught_up, "large counts after days with no row", "Each is taken to count those days as well."
        )
        self._tell(
            joins.sum(), "reports a day or two off their weekday", "Each is fitted together with the next."
        )
        return since, joins

    def _marks(self, days: Days, none_until: float | None, anchor: float) -> Days:
        """The dates between which one place's total rises. The first is NEVER if it rises from nothing.

        A total is known only on the `days` of its reports, and up to `none_until`, when it is 0. So a pooled period
        ends on the last such day in it.
        """
        last = days[-1] if self.until is None else min(days[-1], self.until)
        ends = np.append(np.arange(anchor, last, self.every), last) if self.every else days[days <= last]
        ends = snapped(ends) if is_within_days(days) else ends
        start = self.origin if self.after is None else max(self.origin, self.after)
        wanted = np.append(start, ends[ends > start])
        latest = days.searchsorted(wanted, "right") - 1
        if none_until is None:
            marks = days[latest[latest >= 0]]
        else:
            marks = np.where(latest >= 0, days[latest], np.minimum(wanted, none_until))
        marks = np.unique(marks.clip(self.origin))
        has_base = latest[0] >= 0 or none_until is not None
        return marks if has_base or start > self.origin else np.append(NEVER, marks)

    def _reported(self, element: Ints, day: Ints, value: Floats, anchor: float) -> Floats:
        """The totals, with a blank for each that is only carried forward from an earlier report."""
        given = np.flatnonzero(~np.isnan(value))
        is_first = np.diff(element[given], prepend=-1) != 0
        rises = np.where(is_first, np.nan, np.diff(value[given], prepend=0))
        is_carried = np.zeros(len(day), bool)
        is_carried[given] = _idle(element[given], day[given], rises)
        for rows in cadence.places(element):
            is_carried[rows[0]] = cadence.was_idle(day[rows[0]], day[rows[1:]], is_carried[rows[1:]])
        # One inside a pooled period would not be read anyway.
        is_read = (day - anchor) % (self.every or 1) == 0
        is_read |= (np.diff(element, append=-1) != 0) | (day == self.until)
        self._tell(
            (is_carried & is_read & self.within(day)).sum(),
            "totals that repeat the last on days with no report, left out",
            "Each rise is fitted to the days since the report before.",
        )
        return np.where(is_carried, np.nan, value)

    def totals(self, element: Ints, day: Days, value: Floats, first: float) -> Periods:
        """A place that joins a file after its `first` date had none when its report before would have been due."""
        found, anchor, rises, falls = [], self._anchor(element, day), 0, list[float]()
        if not is_within_days(day):
            value = self._reported(element, day, value, anchor)
        for rows in cadence.places(element):
            if not len(given := rows[~np.isnan(value[rows])]):
                continue
            days = day[given]
            gaps = np.diff(days) if len(days) > 1 else cadence.gaps(element, day)
            due = days[0] - (np.median(gaps) if len(gaps) else 1)
            due = snapped(due) if is_within_days(day) else int(due)
            marks = self._marks(days, due if given[0] == rows[0] and due >= first else None, anchor)
            if len(marks) < 2:
                continue
            held = np.append(0, value[given])[days.searchsorted(marks, "right")]
            if marks[0] == self.origin and held[0] == 0:  # The model's seed is then among the first reports.
                marks[0] = NEVER
            steps = np.diff(held)
            rises, falls = rises + int((steps > 0).sum()), [*falls, *-steps[steps < 0]]
            found.append((np.full(len(steps), element[rows[0]]), marks[:-1], marks[1:], steps.clip(0)))
        if falls:
            often = len(falls) > 1 and rises < _MOSTLY_RISES * (rises + len(falls))
            self.notices.append(
                f"falls in a running total, counted as 0: {len(falls):,}, of {sum(falls):,.6g} in all."
                + ' So many look like new counts or levels, and not totals: check counts = "cumulative".'
                * often
            )
        columns = [np.concatenate(each) for each in zip(*found, strict=True)] or [day[:0]] * 4
        return Periods(np.arange(len(columns[0])), *columns)


def _idle(element: Ints, day: Ints, rise: Floats) -> Bools:
    """`cadence.idle` for every place, with its own days off or else the whole table's."""
    is_idle, given = np.zeros(len(day), bool), np.flatnonzero(~np.isnan(rise))
    shared = cadence.days_off(day[given], rise[given])
    for rows in (given[each] for each in cadence.places(element[given])):
        own = cadence.days_off(day[rows], rise[rows])
        is_idle[rows] = cadence.idle(day[rows], rise[rows], own if own.any() else shared)
    return is_idle

"""From reported values to the counts that are fitted: the period that each covers, and the days pooled into one."""

from dataclasses import dataclass, field

import numpy as np

from episweep.analysis.calibration.series import NEVER, Periods
from episweep.arrays import Floats, Ints

_FOREVER = -NEVER
_MOSTLY_RISES = 0.8  # the least share of a running total's changes that are rises


@dataclass
class Pooling:
    """Its methods take columns that are sorted by element and then by day, with NaN for a blank."""

    after: int | None  # `from`
    until: int | None  # `to`
    every: int | None
    origin: int  # the date of a report on the model's first day
    notices: list[str] = field(default_factory=list)

    def within(self, day: Ints) -> np.ndarray:
        first = NEVER if self.after is None else self.after + bool(self.every)
        return (first <= day) & (day <= (_FOREVER if self.until is None else self.until))

    def _anchor(self, element: Ints, day: Ints) -> int:
        """The day after which the first pooled period starts."""
        return int(day.min()) - int(min(_gaps(element, day), default=1)) if self.after is None else self.after

    def _pooled(self, element: Ints, since: Ints, day: Ints, value: Floats, kept: np.ndarray) -> Periods:
        period = (day - self._anchor(element, day) - 1) // self.every if self.every else day
        kept = kept & self.within(day) & ~np.isnan(value)
        element, period = element[kept], period[kept]
        is_new = (np.diff(element, prepend=-1) != 0) | (np.diff(period, prepend=0) != 0)
        return Periods(np.cumsum(is_new) - 1, element, since[kept], day[kept], value[kept])

    def levels(self, element: Ints, day: Ints, value: Floats) -> Periods:
        return self._pooled(element, np.full(len(day), NEVER), day, value, day > self.origin)

    def new(self, element: Ints, day: Ints, value: Floats) -> Periods:
        since = self._starts(element, day)
        astride = (since < self.origin) & (day > self.origin) & self.within(day) & ~np.isnan(value)
        if astride.any():
            self.notices.append(
                f"values whose period has no known start, or starts before the model does, left out: {astride.sum():,}."
            )
        return self._pooled(element, since, day, value, since >= self.origin)

    def _starts(self, element: Ints, day: Ints) -> Ints:
        """The day after which each row's period starts. Rows at regular dates all cover the same length of time."""
        if not len(gaps := _gaps(element, day)):
            return day - (self.every or 1)
        step, dates = int(gaps.min()), day.astype("datetime64[D]")
        if (gaps % step == 0).all() and 2 * (gaps == step).sum() >= len(gaps):
            if skips := int((gaps > step).sum()):
                self.notices.append(
                    f"gaps in the dates: {skips:,}. Each row is taken to count {step} day{'s' * (step > 1)}. If one "
                    'after a gap counts all of it, give running totals and counts = "cumulative".'
                )
            return day - step
        for shift in (1, 0):  # The ends of months, or the same day of each.
            months = (dates + shift).astype("datetime64[M]")
            if 28 <= step <= 31 and np.ptp(into := (dates + shift - months).astype(int)) == 0:
                return ((months - 1).astype("datetime64[D]") + into - shift).astype(np.int64)  # type: ignore[no-any-return]
        return np.where(np.diff(element, prepend=-1) == 0, np.roll(day, 1), NEVER)

    def _marks(self, days: Ints, known: int, last: int, anchor: int) -> Ints:
        """The dates between which one place's total rises. The first is NEVER if it rises from nothing."""
        last = last if self.until is None else min(last, self.until)
        ends = np.append(np.arange(anchor, last, self.every), last) if self.every else days[days <= last]
        start = self.origin if self.after is None else max(self.origin, self.after)
        ends = ends[(ends > start) & (ends >= known)]
        if known <= start:
            return np.append(start, ends)
        return ends if start > self.origin else np.append(NEVER, ends)

    def totals(self, element: Ints, day: Ints, value: Floats, first: int) -> Periods:
        """A place that joins a file after its `first` date had none until then."""
        found, anchor, rises, falls = [], self._anchor(element, day), 0, list[float]()
        for rows in np.split(np.arange(len(day)), np.flatnonzero(np.diff(element)) + 1):
            if not len(given := rows[~np.isnan(value[rows])]):
                continue
            days, known = day[given], first if given[0] == rows[0] else day[given[0]]
            marks = self._marks(days, known, int(day.max() if given[-1] == rows[-1] else days[-1]), anchor)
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


def _gaps(element: Ints, day: Ints) -> Ints:
    return np.asarray(np.diff(day)[np.diff(element) == 0])

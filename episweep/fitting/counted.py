"""The counts that were fitted, as the text that a result's spec keeps in place of their file."""

import csv
import datetime as dt
import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tomlkit

from episweep.dates import Days, snapped, to_moment, whole_if_all
from episweep.fitting import series
from episweep.fitting.series import NEVER, Blame, Periods, Places
from episweep.language import limits


def _header(places: Places, zero: int | None) -> list[str]:
    return ["count", "since", "date" if zero is None else "time", "value", *places.dims]


def as_text(periods: Periods, places: Places, zero: int | None) -> Any:
    """`zero` is the day from which times count, if it has times and not dates."""
    ends = (series.written(days, zero, digits=15) for days in (periods.since, periods.day))
    values = (repr(x).removesuffix(".0") for x in periods.value.tolist())
    rows = zip((periods.count + 1).tolist(), *ends, values, *places.spelt(periods.element), strict=True)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([_header(places, zero), *rows])
    return tomlkit.string(text.getvalue(), multiline=True)


def _days(texts: Sequence[str], zero: int | None) -> Days:
    def day(text: str) -> float:
        return to_moment(dt.datetime.fromisoformat(text)) if zero is None else zero + float(text)

    days = snapped(np.array([day(text) if text else NEVER for text in texts]))
    if not (abs(days[days != NEVER] - (zero or 0)) <= limits.DAYS).all():
        raise ValueError
    return whole_if_all(days)


def from_text(
    text: str, likelihood: str, places: Places, first_day: int, origin: int, blame: Blame
) -> tuple[Periods, int | None]:
    """With the day from which its times count, if it has them. No report is from before `origin`."""
    try:
        header, *rows = csv.reader(io.StringIO(text.strip()))
        zero = first_day if header == _header(places, first_day) else None
        count, since, day, value, *labels = zip(*rows, strict=True)
        numbers, values = np.array(count, np.int64) - 1, np.array(value, np.float64)
        found = Periods(numbers, numbers, _days(since, zero), _days(day, zero), values)
        is_sound = (
            header == _header(places, zero)
            and len(labels) == len(places.dims)
            and numbers[0] == 0
            and np.isin(np.diff(numbers), (0, 1)).all()
            and (found.day > found.since).all()
            and np.where(found.since == NEVER, found.day >= origin, found.day > origin).all()
            and np.isfinite(values).all()
            and not series.impossible(likelihood, found.observed).any()
        )
    except (ValueError, OverflowError, csv.Error):
        is_sound = False
    if not is_sound:
        raise blame(
            "counted is not as a result has it, or no longer suits the model. Give the file in its place."
        )
    indices = {
        dim: [places.one(dim, x, blame) for x in each] for dim, each in zip(places.dims, labels, strict=True)
    }
    return replace(found, element=np.broadcast_to(places.flat(indices), len(rows))), zero

"""Inside the engine a date is a count of days since 1970-01-01. A time of day is a fraction, to the millisecond."""

import datetime as dt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_EPOCH = dt.date(1970, 1, 1).toordinal()
CF_UNITS = "days since 1970-01-01"
MILLISECONDS = 86_400_000  # in a day
Days: TypeAlias = NDArray[Any]  # whole numbers, or floats if some have a time of day


def to_day(date: dt.date | str) -> int:
    return (dt.date.fromisoformat(date) if isinstance(date, str) else date).toordinal() - _EPOCH


def to_date(day: float) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)


def whole_if_all(days: Days) -> Days:
    return days if (days % 1).any() else days.astype(np.int64)


def to_moment(stamp: dt.datetime) -> float:
    """By the clock that is written in it, whatever its zone."""
    return (stamp.replace(tzinfo=None) - dt.datetime(1970, 1, 1)) / dt.timedelta(1)


def snapped(days: Any) -> Any:
    """To the millisecond, so that one instant is one number however it was worked out."""
    return np.round(days * float(MILLISECONDS)) / MILLISECONDS

"""Inside the engine a date is a count of days since 1970-01-01."""

import datetime as dt

_EPOCH = dt.date(1970, 1, 1).toordinal()
CF_UNITS = "days since 1970-01-01"


def to_day(date: dt.date | str) -> int:
    return (dt.date.fromisoformat(date) if isinstance(date, str) else date).toordinal() - _EPOCH


def to_date(day: float) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)

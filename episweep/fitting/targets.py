"""The targets that a spec writes out, one number each."""

import contextlib
import datetime as dt
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from episweep.dates import snapped, to_date, to_day, to_moment
from episweep.errors import InputError
from episweep.fitting import series
from episweep.fitting.series import NEVER, Keys, Periods, Places, Series
from episweep.language import limits
from episweep.language.parameter import as_date, as_number, show
from episweep.solver.dated import DatedOutputs
from episweep.sweeps.specs import schema
from episweep.sweeps.specs.source import Source


class _Written(Keys):
    value: Any
    date: Any = None
    time: Any = None  # in days since the model's first day


def _when(written: _Written, first_day: int) -> tuple[float, dict[str, Any]]:
    """Its day, and the key that a result keeps for it. Raises ValueError."""
    date = written.date
    if written.time is not None:
        if date is not None:
            raise ValueError("it has both a date and a time. Give one of them.")
        if abs(time := as_number(written.time)) > limits.DAYS:
            raise ValueError(f"time {show(time)} is past the limit of {limits.DAYS:,} days. Give it in days.")
        return snapped(first_day + time), {"time": time}
    if date is None:
        return NEVER, {}
    with contextlib.suppress(ValueError):
        date = dt.datetime.fromisoformat(date.strip()) if isinstance(date, str) else date
    if isinstance(date, dt.datetime) and date.time() != dt.time():
        as_date(date.date())  # It refuses a year outside the calendar.
        return snapped(to_moment(date)), {"date": date.replace(tzinfo=None).isoformat()}
    return to_day(as_date(date)), {"date": as_date(date)}


def read(
    source: Source, listed: list[Any], dated: DatedOutputs, priors: Mapping[str, Any]
) -> Iterator[Series]:
    places_of = functools.cache(functools.partial(Places, dated))
    for k, each in enumerate(listed):
        written = schema.validate(_Written, each, source, ("targets", k))

        def blame(problem: str, k: int = k) -> InputError:
            return source.error(("targets", k), f"in target {k + 1}, {problem}")

        with source.at("targets", k):
            day, when = _when(written, dated.first)
            value = as_number(written.value)
        series.check(written, dated, priors, blame)
        if series.impossible(written.likelihood, value):
            raise blame(series.why_impossible(written.likelihood, value))
        try:
            if when and day < (begins := dated.begins(written.output))[0]:
                raise ValueError(f"it is before the model's {begins[1]}, {to_date(begins[0])}. Leave it out.")
        except ValueError as error:
            asked = f"on {when['date']}" if "date" in when else f"at time {show(when['time'])}"
            raise blame(f"{written.output} {asked} cannot be fitted: {error}") from None
        places = places_of(written.output)
        if set(written.at) != set(places.dims):
            raise places.other_dims(blame)
        element = places.flat({dim: places.one(dim, label, blame) for dim, label in written.at.items()})
        row = (0, element, NEVER, day, value)
        stored = written.model_dump() | when | {"value": value}
        yield Series(
            written,
            places,
            Periods(*(np.array([x]) for x in row)),
            {key: x for key, x in stored.items() if x not in (None, {})},
            zero=dated.first if "time" in when else None,
        )

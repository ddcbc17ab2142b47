"""How long a simulation runs: for the days that were given, or until the last of its times."""

import datetime as dt
import math
from dataclasses import replace
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.dates import to_date, to_day
from episweep.language import limits
from episweep.language.model import Model
from episweep.language.parameter import as_number, show
from episweep.solver.simulation import Times
from episweep.solver.space import Space

_BASELINE_DAYS = 150


def _as_time(value: Any) -> float:
    if isinstance(value, dt.date):
        raise ValueError(f"{value} is a date. Give the days since first_day, such as 2.25.")
    time = as_number(value / dt.timedelta(1) if isinstance(value, dt.timedelta) else value)
    if time < 0:
        raise ValueError(f"{show(time)} is negative. Times are days since first_day, so they begin at 0.")
    return time


def as_times(given: Any) -> Floats:
    """One time or a list of them. Raises ValueError."""
    listed = given if isinstance(given, list) else [given]
    if not listed:
        raise ValueError("the list is empty. Give a time, or leave it out to get every date.")
    return np.array([_as_time(each) for each in listed])


def _first_day(model: Model, space: Space) -> int:
    return to_day(space.settings.get("first_day", model.first_day))


def _is_baseline_alone(model: Model, space: Space) -> bool:
    """`days` then counts from the first day."""
    return bool(model.baseline) and "start" not in space.given


def _history_for(days: float, model: Model, space: Space) -> Space:
    return replace(space, fixed={**space.fixed, "start": _first_day(model, space) + days, "days": 0.0})


def by_dates(model: Model, space: Space) -> Space:
    if not _is_baseline_alone(model, space):
        return space
    return _history_for(space.fixed["days"] if "days" in space.given else _BASELINE_DAYS, model, space)


def setter(model: Model) -> str:
    """The parameter that says when a run ends."""
    return "days" if "days" in model.parameters else "last_day"


def _history(model: Model, space: Space) -> float:
    return space.fixed["start"] - _first_day(model, space) if model.functions.has_history else 0


def _until(last: float, model: Model, space: Space) -> Space:
    """A run has whole days, and at least one."""
    is_plain = setter(model) == "days" and not _is_baseline_alone(model, space)
    history = _history(model, space) if is_plain else 0
    least, most = (
        (model.parameters["days"].low, model.parameters["days"].high) if is_plain else (1, limits.DAYS)
    )
    days = float(math.ceil(max(last - history, least)))
    if days > most:
        raise ValueError(
            f"{show(last)} is more than the limit of {most:,.0f} days into the run. Leave it out."
        )
    if is_plain:
        return replace(space, fixed={**space.fixed, "days": days})
    if setter(model) == "days":
        return _history_for(days, model, space)
    return replace(space, settings={**space.settings, "last_day": to_date(_first_day(model, space) + days)})


def by_times(model: Model, space: Space, asked: Floats) -> tuple[Space, Times]:
    """Raises ValueError if the run cannot reach a time."""
    last, name = float(asked.max()), setter(model)
    if name not in space.given:
        return _until(last, model, space), Times(asked, last)
    space = by_dates(model, space)
    if name == "days":
        end = _history(model, space) + space.fixed["days"]
    else:
        end = to_day(space.settings["last_day"]) - _first_day(model, space)
    if last > end:
        raise ValueError(
            f"{show(last)} is after the run ends, {end:,.0f} days after first_day. "
            f"Leave out {name}, and the run lasts until the last time."
        )
    return space, Times(asked, end)

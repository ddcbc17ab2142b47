"""The kinds of output. Each is of a name on `m` or of a function of `m`.

All take `on_request=True`, which leaves the output out unless a spec names it. `gaps=True` says that NaN is an
answer and no failure. `smoothed_by` names a parameter that must be above 0 for it to have exact gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

Function = Callable[[Any], Any]
EXACT = ("peak_time", "time_when")  # the kinds that `exact=True` gives


class Options(TypedDict, total=False):
    on_request: bool
    gaps: bool
    smoothed_by: str


@dataclass(frozen=True)
class Measure:
    kind: str
    of: Function | str
    unit: str
    about: str
    on_request: bool = False
    gaps: bool = False
    smoothed_by: str = ""


def final(of: Function | str, unit: str = "1", about: str = "", **options: Unpack[Options]) -> Measure:
    """An output: a value on the last day. `of` is a name or a function of `m`, which also has earlier outputs."""
    return Measure("final", of, unit, about, **options)


def at_start(of: Function | str, unit: str = "1", about: str = "", **options: Unpack[Options]) -> Measure:
    """An output: a value at the start, when the history has ended."""
    return Measure("at_start", of, unit, about, **options)


def peak(of: Function | str, unit: str = "1", about: str = "", **options: Unpack[Options]) -> Measure:
    """An output: the largest value at the start or on any evening. Under error control, at any time."""
    return Measure("peak", of, unit, about, **options)


def peak_day(
    of: Function | str, about: str = "", *, exact: bool = False, **options: Unpack[Options]
) -> Measure:
    """An output: the days from the start until the peak is first reached. If `exact`, they need not be whole."""
    return Measure("peak_time" if exact else "peak_day", of, "day", about, **options)


def total(of: Function | str, unit: str = "1", about: str = "", **options: Unpack[Options]) -> Measure:
    """An output: the integral over all days of an amount a day, or the sum of a flow that `update` names."""
    return Measure("total", of, unit, about, **options)


def day_when(
    condition: Function | str, about: str = "", *, exact: bool = False, **options: Unpack[Options]
) -> Measure:
    """An output: the days from the start until a condition first holds, or NaN. If `exact`, they need not be whole."""
    return Measure("time_when" if exact else "day_when", condition, "day", about, **options)

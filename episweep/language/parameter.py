"""A parameter, declared once. Validation, `episweep models`, a file's attributes and the docs all read it."""

import contextlib
import datetime as dt
import functools
import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from episweep.dates import to_date, to_day
from episweep.errors import suggest
from episweep.io import matching

Kind = Literal["number", "whole", "date", "label", "flag", "text", "list", "tolerance"]
# Beyond these years a date is surely a slip, and tools that count nanoseconds cannot hold it.
_YEARS = range(1700, 2201)


def show(value: object) -> str:
    """A value as a spec would spell it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    return f'"{value}"' if isinstance(value, str) else str(value)


def as_date(value: object) -> dt.date:
    """Raises ValueError unless `value` is a whole day: a date, a midnight or ISO text."""
    day = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    if isinstance(day, str):
        with contextlib.suppress(ValueError):
            day = dt.datetime.fromisoformat(day.strip())
    if isinstance(day, dt.datetime):
        if day.time() != dt.time():
            raise ValueError(
                f"{value} has a time of day, but the model steps whole days. Write {day.date()}."
            )
        day = day.date()
    if not isinstance(day, dt.date):
        raise ValueError(f"{show(value)} is not a date. Write it like 2020-01-23.")
    if day.year not in _YEARS:
        raise ValueError(f"{day} is outside the calendar. Use a year from {_YEARS[0]} to {_YEARS[-1]}.")
    return day


def quoted_date(value: object) -> str | None:
    """What is wrong, if a model has a date as text where it needs the date itself."""
    with contextlib.suppress(ValueError):
        if isinstance(value, str):
            day = as_date(value)
            return f"{show(value)} is text. Write datetime.date({day.year}, {day.month}, {day.day})."
    return None


def as_number(value: object) -> float:
    """Raises ValueError unless `value` is a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        mend = "Write one, without quotes." if isinstance(value, str) else "Write one number."
        raise ValueError(f"{show(value)} is not a number. {mend}")
    with contextlib.suppress(OverflowError):
        if math.isfinite(value):
            return float(value)
    raise ValueError(f"{show(value)} is not finite. Write an ordinary number.")


def as_dims(given: Any) -> tuple[Any, ...]:
    """One name or several. The model checks that each is one of its own."""
    return tuple(given) if hasattr(given, "__iter__") and not isinstance(given, str) else (given,)


def _an_element(array: Any) -> Any:
    if matching.is_labelled(array):  # The last, since a long DataFrame begins with its labels.
        array = matching.values_of(array).ravel()[-1:]
    return next(np.array(array, object).flat, 0)


@dataclass(frozen=True)
class Parameter:
    """A model's parameter. It is a date, a label or a number, as its default is.

    `low` and `high` are allowed values; `above` is a lower bound that is not. A `whole` parameter takes
    only whole numbers, and a label only one of `labels`. With `dims` it is an array, whose default is one value
    or an array, matched by its labels if it has any. One that `follows` another has that one's value in each
    scenario, unless it is set itself.
    """

    default: Any
    unit: str = "1"
    about: str = ""
    _: KW_ONLY
    low: float = -math.inf
    high: float = math.inf
    above: float = -math.inf
    whole: bool = False
    labels: tuple[str, ...] = ()
    dims: Any = ()  # a name, or several
    follows: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", as_dims(self.dims))

    @functools.cached_property
    def kind(self) -> Kind:
        one = _an_element(self.default) if self.dims else self.default
        if isinstance(one, bool):
            return "flag"
        if isinstance(one, str):
            return "label" if self.labels else "text"
        if isinstance(one, dt.date):
            return "date"
        if isinstance(self, Setting) and isinstance(one, list | tuple):
            return "list"
        if isinstance(self, Tolerance):  # so that a program that sweeps each "number" passes it by
            return "tolerance"
        return "whole" if self.whole else "number"

    @property
    def allowed(self) -> str:
        """The values that it can take, in words."""
        if self.kind not in ("number", "whole", "tolerance"):
            words = {"flag": "true or false", "text": "text", "date": "a date", "list": "a list"}
            return words.get(self.kind) or " or ".join(self.labels)
        bounds = (("above", self.above), ("at least", self.low), ("at most", self.high))
        limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound))
        if self.whole:
            return f"a whole number, {limits}" if limits else "a whole number"
        return limits or "any number"


@dataclass(frozen=True)
class Setting(Parameter):
    """A parameter that is set once a sweep, and cannot be an axis. Functions read it as plain Python."""


@dataclass(frozen=True)
class Tolerance(Setting):
    """`rtol` or `atol`. It is not on `m`, so a model may give its name to a state, a table or an output."""


def check(parameter: Parameter, value: object) -> Any:
    """The value in its plain Python form. Raises ValueError, with the cause and the mend."""
    value = value.item() if isinstance(value, np.bool_ | np.str_) else value
    if parameter.kind == "date":
        return as_date(value)
    if parameter.kind == "flag":
        if not isinstance(value, bool):
            raise ValueError(f"{show(value)} is not true or false. Write one of them, without quotes.")
        return value
    if parameter.kind == "label":
        if not isinstance(value, str) or value not in parameter.labels:
            raise ValueError(f"{show(value)} is not a choice. {suggest(str(value), parameter.labels)}")
        return value
    if parameter.kind == "list":
        if not isinstance(value, list | tuple):
            raise ValueError(f"{show(value)} is not a list. Put it in square brackets.")
        return list(value)
    if parameter.kind == "text":
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
            raise ValueError(f"{show(value)} is not text. Put it in quotes.")
        return str(value)
    number = as_number(value)
    if parameter.whole and not number.is_integer():
        raise ValueError(f"{show(number)} is not a whole number. Round it.")
    if not (parameter.low <= number <= parameter.high and number > parameter.above):
        raise ValueError(f"{show(number)} is out of bounds. It must be {parameter.allowed}.")
    return int(number) if parameter.whole else number


def check_array(parameter: Parameter, value: object, shape: tuple[int, ...]) -> Any:
    """One value for every element, or nested lists of a value each."""
    given = np.array(value, object)
    if given.ndim and given.shape != shape:
        wanted = " by ".join(f"{n} of {dim}" for n, dim in zip(shape, parameter.dims, strict=True))
        raise ValueError(
            f"it has {' by '.join(map(str, given.shape))} values, for {wanted}. Give one value, or one an element."
        )
    return np.array([check(parameter, each) for each in given.flat], object).reshape(given.shape).tolist()


def encode(parameter: Parameter, value: Any) -> float:
    """A checked value as the number that a kernel reads."""
    if parameter.kind == "date":
        return float(to_day(value))
    return float(parameter.labels.index(value) if parameter.kind == "label" else value)


def decode(parameter: Parameter, number: float) -> Any:
    if parameter.kind == "date":
        return to_date(number)
    if parameter.kind == "label":
        return parameter.labels[int(number)]
    return {"whole": int, "flag": bool}.get(parameter.kind, float)(number)

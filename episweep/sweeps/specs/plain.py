"""NumPy's, pandas' and xarray's values as Python's own. A spec passes through here once, as it enters.

So the code that reads a spec meets only what TOML could have held, and a DataFrame where a table may be named.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from episweep.io.matching import holds_labels, is_pandas

_FILES = {("scenarios",), ("draws",), ("observations", "file")}
_SECTIONS = ("fixed", "tables", "grid", "priors", "controls", "sample")
_TABLES = {(), ("sample", "parameters"), *((section,) for section in _SECTIONS)}
_DEEPEST = 16


class LabelledList(list[Any]):
    """Nested lists, with what they were `given` as, whose labels say how an array is to take them."""

    def __init__(self, values: Any, given: Any) -> None:
        super().__init__(values)
        self.given = given


def is_frame(value: object) -> bool:
    return is_pandas(value, "DataFrame")


def _has_keys(series: Any, keys: tuple[Any, ...]) -> bool:
    """A Series is a table of keys where a list cannot be meant: `[fixed]`, a level, a target or a range."""
    level = keys[:1] == ("grid",) and len(keys) == 3 and not isinstance(keys[2], int)
    target = keys[:1] in (("targets",), ("observations",)) and keys != ("targets",)
    return keys in _TABLES or level or target or {"from", "to"} <= set(series.index[:5])


def _scalar(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):  # In nanoseconds, `item` gives a whole number.
        return math.nan if np.isnat(value) else value.astype(f"{value.dtype.char}8[us]").item()
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()
    if type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return math.nan  # which every key refuses, while None would mean that it was left out
    if is_pandas(value, "Period") and value.freqstr == "D":
        value = value.start_time
    return value.to_pydatetime(warn=False) if is_pandas(value, "Timestamp") else value


def _may_be_array(keys: tuple[Any, ...]) -> bool:
    """Whether a parameter's value lies there: in `[fixed]`, in a level of a named axis, or as a control's bound."""
    return (keys[:1], len(keys)) in ((("fixed",), 2), (("grid",), 4), (("controls",), 3))


def plain(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """The value that lies at `keys` in a spec. What is not understood is left for the spec's checks."""
    if type(value) in (float, int, str) or len(keys) > _DEEPEST:
        return value
    if is_frame(value):
        if keys in _FILES or (len(keys) == 3 and keys[::2] == ("observations", "file")):
            return value
        if keys == ("targets",):
            value = [row.dropna() for _, row in value.astype(object).iterrows()]
    if isinstance(value, Mapping) or (is_pandas(value, "Series") and _has_keys(value, keys)):
        return {
            str(key) if isinstance(key, np.str_) else key: plain(each, (*keys, key))
            for key, each in value.items()
        }
    if _may_be_array(keys) and holds_labels(value):
        return LabelledList(plain(value, (*keys, 0)), value)
    if hasattr(type(value), "__array__") and not isinstance(value, np.generic) and value is not np.ma.masked:
        # NumPy would move the dates of a Series or an Index out of their time zone.
        value = list(value) if hasattr(value, "to_list") else np.asanyarray(value)[()]
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain(each, (*keys, k)) for k, each in enumerate(value)]
    return _scalar(value)

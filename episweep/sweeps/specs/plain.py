"""NumPy's, pandas' and xarray's values as Python's own. A spec passes through here once, as it enters.

So the code that reads a spec meets only what TOML could have held, and a DataFrame where a table may be named.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from episweep.sweeps.specs.arrays import Labelled

_FILES = {("scenarios",), ("draws",), ("observations", "file")}
_TABLES = {(), ("fixed",), ("tables",), ("grid",), ("priors",), ("sample",), ("sample", "parameters")}
_DEEPEST = 16


def _is_pandas(value: object, name: str) -> bool:
    """Without importing pandas, which is slow, and which whoever made such a value has done."""
    return isinstance(value, getattr(sys.modules.get("pandas"), name, ()))


def is_frame(value: object) -> bool:
    return _is_pandas(value, "DataFrame")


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
    if _is_pandas(value, "Period") and value.freqstr == "D":
        value = value.start_time
    return value.to_pydatetime(warn=False) if _is_pandas(value, "Timestamp") else value


def _labelled(value: Any, keys: tuple[Any, ...]) -> Labelled | None:
    """An array's value that has labels of its own. An index that only counts the rows is none."""
    if keys[:1] != ("fixed",) and not (keys[:1] == ("grid",) and len(keys) == 4):
        return None
    if is_frame(value) or _is_pandas(value, "Series"):
        names, indexes = [index.name for index in value.axes], value.axes
    elif type(value).__name__ == "DataArray" and value.ndim:
        names, indexes = list(value.dims), [value.indexes.get(dim) for dim in value.dims]
    else:
        return None
    labels = [None if x is None or list(x) == list(range(len(x))) else list(x) for x in indexes]
    values = list(value) if _is_pandas(value, "Series") else np.asarray(value)
    return Labelled(plain(values, keys), names, labels)


def plain(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """The value that lies at `keys` in a spec. What is not understood is left for the spec's checks."""
    if type(value) in (float, int, str) or len(keys) > _DEEPEST:
        return value
    if is_frame(value):
        if keys in _FILES:
            return value
        if keys == ("targets",):
            value = [row.dropna() for _, row in value.astype(object).iterrows()]
    if isinstance(value, Mapping) or (_is_pandas(value, "Series") and _has_keys(value, keys)):
        return {
            str(key) if isinstance(key, np.str_) else key: plain(each, (*keys, key))
            for key, each in value.items()
        }
    if (labelled := _labelled(value, keys)) is not None:
        return labelled
    if hasattr(type(value), "__array__") and not isinstance(value, np.generic) and value is not np.ma.masked:
        # NumPy would move the dates of a Series or an Index out of their time zone.
        value = list(value) if hasattr(value, "to_list") else np.asanyarray(value)[()]
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain(each, (*keys, k)) for k, each in enumerate(value)]
    return _scalar(value)

"""A ratio's range says nothing once its denominator comes near zero. Ratios are known by name: `x_per_y`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from episweep.io.result import attribute

_NEAR = 1e-3


def unsteady(file: Any, name: str, extremes: Callable[[str], tuple[Any, Any]]) -> str | None:
    """What to print in place of the range of `name`, if anything. `extremes` gives an output's least and greatest."""
    _, per, under = name.rpartition("_per_")
    if not per:
        return None
    size = np.fmax(*map(abs, extremes(name)))
    of_share = under == "cost" and attribute(file, "model") == "network"  # of the whole output, so 1 is large
    if under in file and "_FillValue" in file[under].attrs:
        low, high = extremes(under)
        small = _NEAR * (1 if of_share else np.fmax.reduce(np.fmax(abs(low), abs(high))))
        near = (low <= small) & (high >= -small) & (size > (0 if of_share else 1 / _NEAR))
    else:  # Cases grow about a hundredfold at most, so a greater ratio betrays its cost.
        near = of_share & (size > 100 / _NEAR)
    return f"{under} nears 0" if near.any() else None

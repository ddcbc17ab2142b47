"""The order in value of an axis's points. Twins, which differ by mere rounding, share a rank."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints

_ROUNDING = 1e-11  # of a point's size. Across less, an output's own rounding would show in its slope.


def _without_residue(rising: Floats) -> Floats:
    """0.1 + 0.2 - 0.3 is a twin of 0. Unlike the small end of a log range, it lies far below all the rest."""
    sizes = abs(rising)
    tiny = sizes < _ROUNDING * sizes.max()
    if tiny.any() and sizes[tiny].max() < _ROUNDING * sizes[~tiny].min():
        return np.where(tiny, 0, rising)
    return rising


def ranked(points: NDArray[Any]) -> tuple[Ints, Ints]:
    """Each point's rank from the least, and the index of one point of each rank."""
    order = np.argsort(points, kind="stable")
    new = np.ones(len(points), bool)
    if points.dtype.kind == "f":
        rising = _without_residue(points[order])
        new[1:] = np.diff(rising) > _ROUNDING * abs(rising[1:])
    ranks = np.empty_like(order)
    ranks[order] = np.cumsum(new) - 1
    return ranks, order[new]

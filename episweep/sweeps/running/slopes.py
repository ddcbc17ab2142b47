"""Differences between neighbours in value, a block at a time, equal to `numpy.gradient` on the sorted whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.io.ranking import ranked


class Differences:
    """The weights of one axis. They are NumPy's, chosen from the whole axis as NumPy would."""

    def __init__(self, points: NDArray[Any]) -> None:
        falling = (points[1:] < points[:-1]).all()  # It is then read as it lies, as a rising one is.
        self.ranks, self.chosen = ranked(-points if falling else points)
        self.gaps = np.diff(points[self.chosen].astype(np.float64))
        self.even = bool((self.gaps == self.gaps[:1]).all())
        self.in_order = bool((np.diff(self.ranks) == 1).all())

    def fill(self, slope: Floats, values: Floats, first: int, read: Callable[[Ints], Floats]) -> None:
        """Set `slope` for `values`, whose axis 0 starts at point `first`.

        `read` gives the planes at any points of the axis, and is never asked for more than `values` has.
        """
        count, last = len(values), len(self.gaps)
        if not last:
            slope[...] = np.nan
            return
        ranks, rest = self.ranks[first : first + count], np.arange(count)
        with np.errstate(all="ignore"):
            if self.in_order and count > 2:
                self._central(slope[1:-1], ranks[1:-1], values[:-2], values[1:-1], values[2:])
                rest = rest[[0, -1]]
            if len(at := rest[(ranks[rest] > 0) & (ranks[rest] < last)]):
                low, high = (read(self.chosen[ranks[at] + side]) for side in (-1, 1))
                slope[at] = self._central(np.empty_like(low), ranks[at], low, values[at], high)
            if len(at := rest[ranks[rest] == 0]):
                slope[at] = (read(self.chosen[1:2]) - values[at]) / self.gaps[0]
            if len(at := rest[ranks[rest] == last]):
                slope[at] = (values[at] - read(self.chosen[-2:-1])) / self.gaps[-1]

    def _central(self, slope: Floats, ranks: Ints, low: Floats, here: Floats, high: Floats) -> Floats:
        if self.even:
            np.subtract(high, low, out=slope)
            slope /= 2.0 * self.gaps[0]
            return slope
        column = (-1,) + (1,) * (here.ndim - 1)
        left, right = self.gaps[ranks - 1].reshape(column), self.gaps[ranks].reshape(column)
        a = -right / (left * (left + right))
        b = (right - left) / (left * right)
        c = left / (right * (left + right))
        slope[...] = a * low + b * here + c * high
        return slope


def along(values: Floats, points: NDArray[Any], axis: int) -> Floats:
    """The slopes of an array that is in memory whole."""
    slope, planes = np.empty_like(values), np.moveaxis(values, axis, 0)
    Differences(points).fill(np.moveaxis(slope, axis, 0), planes, 0, planes.__getitem__)
    return slope

"""Differences between neighbouring grid points, a block at a time, equal to `numpy.gradient` on the whole."""

import numpy as np

from episweep.arrays import Floats


class Differences:
    """The weights of one axis. They are NumPy's, chosen from the whole axis as NumPy would."""

    def __init__(self, points: Floats) -> None:
        self.gaps = np.diff(points.astype(np.float64))
        self.even = bool((self.gaps == self.gaps[0]).all())

    def fill(
        self, slope: Floats, values: Floats, first: int, before: Floats | None, after: Floats | None
    ) -> None:
        """Set `slope` for `values`, whose axis 0 starts at point `first`.

        `before` and `after` are the planes on either side, or None at an end of the axis.
        """
        count = len(values)

        def plane(k: int) -> Floats | None:
            return before if k < 0 else after if k == count else values[k : k + 1]

        with np.errstate(all="ignore"):
            if count > 2:
                self._central(slope[1:-1], first + 1, values[:-2], values[1:-1], values[2:])
            for k in {0, count - 1}:
                low, here, high = plane(k - 1), values[k : k + 1], plane(k + 1)
                if low is not None and high is not None:
                    self._central(slope[k : k + 1], first + k, low, here, high)
                elif high is not None:
                    slope[k : k + 1] = (high - here) / self.gaps[0]
                elif low is not None:
                    slope[k : k + 1] = (here - low) / self.gaps[-1]

    def _central(self, slope: Floats, first: int, low: Floats, here: Floats, high: Floats) -> None:
        if self.even:
            np.subtract(high, low, out=slope)
            slope /= 2.0 * self.gaps[0]
            return
        column = (-1,) + (1,) * (here.ndim - 1)
        left = self.gaps[first - 1 : first - 1 + len(here)].reshape(column)
        right = self.gaps[first : first + len(here)].reshape(column)
        a, b, c = (
            -right / (left * (left + right)),
            (right - left) / (left * right),
            left / (right * (left + right)),
        )
        slope[...] = a * low + b * here + c * high

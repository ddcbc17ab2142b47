"""The meanings of special functions. `scipy.special` is slow to import, so it waits until one is worked out."""

from collections.abc import Callable
from typing import Any

import numpy as np


class Special:
    """Stands for the ufunc of this name in `scipy.special`, or for a `meaning` that is given that module first."""

    def __init__(self, name: str, nin: int = 1, meaning: Callable[..., Any] | None = None) -> None:
        self.__name__ = name
        self.nin = nin
        self._meaning = meaning

    def __call__(self, *args: Any) -> Any:
        if hasattr(args[0], "node"):  # A slope is being written.
            return args[0].__array_ufunc__(self, "__call__", *args)
        from scipy import special

        return self._meaning(special, *args) if self._meaning else getattr(special, self.__name__)(*args)


def _density(special: Any, a: Any, x: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def _by_shape(special: Any, a: float, x: float) -> float:
    """gammainc is the sum of the densities of the shapes a + 1, a + 2, …, each of which has a plain slope.

    Their slopes cancel in the upper tail, where this is right only to a number of places. A kernel does better.
    """
    share = special.gammainc(a, x)
    if not 0 < share < 1:
        return float(0 * share)
    shapes = a + np.arange(1, 60 + 20 * np.sqrt(x))
    return float(np.sum(_density(special, shapes, x) * (np.log(x) - special.psi(shapes))))


TRIGAMMA = Special("trigamma", 1, lambda special, x: special.polygamma(1, x))
DENSITY = Special("gamma_density", 2, _density)
BY_SHAPE = Special("gammainc_by_shape", 2, np.vectorize(_by_shape, [float], excluded={0}))

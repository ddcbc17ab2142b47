"""Functions that do not give the same equations twice: they draw from NumPy, or read something that has changed."""

import contextlib
import random
from collections.abc import Callable, Iterator

import numpy as np

from episweep.errors import InputError
from episweep.language.equations import Equations

DRAWN = (
    "A function of the model draws a random number of its own, as with np.random. It was drawn once, and is the same "
    "on every day of every scenario. For a new draw each day, use m.random; to vary it, make it a parameter."
)
CHANGED = (
    "Something that the model's functions read, such as a global constant, has changed since the model was declared. "
    "Every scenario uses the value from then. Declare the model again to use the new one."
)


def _streams() -> object:
    _, key, *place = np.random.get_state()  # noqa: NPY002
    return np.asarray(key).tobytes(), place, random.getstate()


@contextlib.contextmanager
def _streams_kept() -> Iterator[None]:
    """A seeded script draws the same numbers afterwards as if nothing had been tried."""
    numpys, pythons = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def is_same(trace: Callable[[], Equations], equations: Equations) -> bool:
    with _streams_kept(), contextlib.suppress(InputError):
        return trace().nodes == equations.nodes
    return False


def first(trace: Callable[[], Equations]) -> tuple[Equations, bool]:
    """The equations, and whether they hold a random draw."""
    before, equations = _streams(), trace()
    return equations, _streams() != before or not is_same(trace, equations)

"""Which axes are loops, and which are written out. Code therefore does not grow with a long dimension."""

import functools
import math

from episweep.ir.picks import Shape

_SHORT, _MOST_WRITTEN_OUT = 4, 27  # the length of an axis; the elements of an array


@functools.cache
def long_axes(shape: Shape) -> tuple[int, ...]:
    short = [k for k, length in enumerate(shape) if length <= _SHORT]
    while math.prod(shape[k] for k in short) > _MOST_WRITTEN_OUT:
        short.remove(next(k for k in short if shape[k] > 1))
    return tuple(k for k in range(len(shape)) if k not in short)

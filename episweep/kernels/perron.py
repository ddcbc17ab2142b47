"""The spectral radius ρ of a matrix P with no negative entry, by closing a bracket around it.

Two facts narrow the bracket, and both hold for reducible and periodic matrices too. For any positive x, ρ lies between
the least and the greatest of (P x)ᵢ / xᵢ (Collatz and Wielandt). And s > ρ just if every pivot of s I − P is positive.
A few powers of P give a first x. Then s is by turns just under the upper bound, which is Noda's iteration and is quick,
and in the middle, which is sure to end. A lane's bracket rests once it is closed, so its bits are its own.

With negative entries, the answer stands only if they do not matter: if it is the same with them as 0 and as positive.
Otherwise it is NaN.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from episweep.kernels.cells import Cells, in_any_lane, subtract
from episweep.kernels.memory import Memory
from episweep.llvm.code import Value
from episweep.llvm.real import Real, maximum, minimum

_CLOSED, _AGREED = 2.0**-48, 1e-10  # relative widths: of a bracket, and between the two answers
_TINY = 1e-100  # beside the largest entry: a smaller radius is 0
_HUGE = 1e150  # beside the largest entry: factors are cut off here
_TURNS, _SOLVES = 128, 3  # enough to halve the bracket from end to end; of inverse iteration in each
_LOW, _HIGH, _LARGEST, _LEAST, _MOST, _SUM = range(6)  # the single numbers


class _Search:
    def __init__(self, matrices: Cells, memory: Memory, stack: contextlib.ExitStack) -> None:
        self.code, self.matrices, self.size = memory.code, matrices, matrices.buffer.shape[-1]
        shapes = [(self.size, self.size)] * 2 + [(self.size,)] * 2 + [(6,)]
        self.p, self.lu, self.x, self.y, self.own = (
            stack.enter_context(matrices.spare(memory, *x)) for x in shapes
        )

    def _is_open(self) -> Real:
        high = self.own[_HIGH]
        return (high * (1 - 2 * _CLOSED) > self.own[_LOW]) & (high > 2 * _TINY)

    def _narrow(self, low: Real, high: Real) -> None:
        is_closed = ~self._is_open()
        self.own[_LOW] = maximum(self.own[_LOW], low).unless(is_closed, self.own[_LOW])
        self.own[_HIGH] = minimum(self.own[_HIGH], high).unless(is_closed, self.own[_HIGH])

    def _power(self) -> None:
        """Take y, scaled, as x; set y to P x; and narrow the bracket by them."""
        code, own, x, y = self.code, self.own, self.x, self.y
        own[_MOST] = _TINY
        with code.loop(self.size) as row:
            own[_MOST] = maximum(own[_MOST], y[row])
        with code.loop(self.size) as row:
            x[row] = (share := y[row] / own[_MOST]).unless(~(share > _TINY), _TINY)
        own[_LEAST], own[_MOST] = math.inf, 0
        with code.loop(self.size) as row:
            own[_SUM] = 0
            with code.loop(self.size) as column:
                own[_SUM] = self.p[row, column].mul_add(x[column], own[_SUM])
            y[row] = own[_SUM]
            ratio = y[row] / x[row]
            own[_LEAST], own[_MOST] = minimum(own[_LEAST], ratio), maximum(own[_MOST], ratio)
        self._narrow(own[_LEAST], own[_MOST])

    def _factor(self, shift: Real) -> Real:
        """Whether every pivot of shift · I − P is positive."""
        code, lu, least = self.code, self.lu, shift.of(-_HUGE)
        with code.loop(self.size) as row:
            with code.loop(self.size) as column:
                lu[row, column] = -self.p[row, column]
            lu[row, row] += shift
        self.own[_LEAST] = math.inf
        with code.loop(self.size) as k:
            below = code.affine(k, 1, 1)
            self.own[_LEAST] = minimum(self.own[_LEAST], lu[k, k])
            with code.loop(self.size, below) as column:
                lu[k, column] = maximum(lu[k, column], least)
            with code.loop(self.size, below) as row:
                lu[row, k] = times = maximum(lu[row, k] / lu[k, k], least)
                subtract(lu, (row,), times, (k,), below)
        return self.own[_LEAST] > 0

    def _solve(self, is_sound: Real) -> None:
        """Set y to (shift · I − P)⁻¹ x, or to x in the lanes whose factors are of no use."""
        code, lu, x, y = self.code, self.lu, self.x, self.y
        for is_back in (False, True):
            with code.loop(self.size) as turn:
                row = code.affine(turn, -1, self.size - 1) if is_back else turn
                self.own[_SUM] = (y if is_back else x)[row]
                with code.loop(*((self.size, code.affine(row, 1, 1)) if is_back else (row, 0))) as column:
                    self.own[_SUM] = (-lu[row, column]).mul_add(y[column], self.own[_SUM])
                total = self.own[_SUM] / lu[row, row] if is_back else self.own[_SUM]
                y[row] = minimum(total, total.of(_HUGE)).unless(~is_sound, x[row])

    def _begin(self, which: Value, positive: Callable[[Real], Real]) -> None:
        code, own = self.code, self.own
        own[_LARGEST], own[_LOW], own[_HIGH] = 0, _TINY, self.size
        with code.loop(self.size) as row, code.loop(self.size) as column:
            own[_LARGEST] = maximum(own[_LARGEST], self.matrices[which, row, column].call("fabs"))
        scale = own[_LARGEST].unless(own[_LARGEST].equals(0), 1)
        with code.loop(self.size) as row:
            with code.loop(self.size) as column:
                self.p[row, column] = positive(self.matrices[which, row, column]) / scale
            own[_LOW], self.y[row] = maximum(own[_LOW], self.p[row, row]), 1
        self._power()

    def _radius(self, which: Value, positive: Callable[[Real], Real]) -> Real:
        code, own = self.code, self.own
        self._begin(which, positive)
        with code.loop(self.size // 3), in_any_lane(self._is_open()):
            self._power()
        with code.loop(_TURNS) as turn, in_any_lane(self._is_open()):
            low, high = own[_LOW], own[_HIGH]
            is_odd = Real(code, code.cast("trunc", turn, "i1"))
            shift = (high * (1 - _CLOSED)).unless(is_odd, (low * high).call("sqrt"))
            is_above = self._factor(shift)
            self._narrow(shift.unless(is_above, low), high.unless(is_above, shift))
            with code.loop(_SOLVES):
                self._solve(is_above)
                self._power()
        return own[_HIGH].unless(own[_HIGH] <= 2 * _TINY, 0) * own[_LARGEST] + own[_LARGEST] * 0

    def write(self, radii: Cells) -> None:
        code = self.code
        with code.loop(radii.buffer.shape[0]) as which:
            radii[which] = radius = self._radius(which, lambda x: x.call("fabs"))
            self.own[_LEAST] = 0
            with code.loop(self.size) as row, code.loop(self.size) as column:
                self.own[_LEAST] = minimum(self.own[_LEAST], self.matrices[which, row, column])
            with in_any_lane(self.own[_LEAST] < 0):
                without = self._radius(which, lambda x: maximum(x, x.of(0)))
                radii[which] = radius.unless(without < radius * (1 - _AGREED), math.nan)


def radii(memory: Memory, matrices: Cells, out: Cells) -> None:
    """It works in float64, whatever the kernel's precision."""
    tile = out.buffer.tile and out.buffer.tile._replace(element="double")
    with contextlib.ExitStack() as stack:
        _Search(replace(matrices, like=replace(out.buffer, tile=tile)), memory, stack).write(out)

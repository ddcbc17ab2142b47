"""The loops of LU with partial pivoting, and of its solve. Each lane has its own pivots, so rows swap by selection."""

import math
from dataclasses import replace

from episweep.kernels.cells import Cells, in_any_lane, subtract
from episweep.llvm import code as ir
from episweep.llvm.code import Index, Value
from episweep.llvm.real import Real


def _number(index: Index, like: Real) -> Real:
    value = like.code.cast("sitofp", ir.whole(index), like.value.element)
    return Real(like.code, like.code.splat(value, like.value.lanes) if like.value.is_vector else value)


def _swap(x: Cells, which: Value, row: Value, best: Real, start: Index, stop: Index) -> None:
    code = x.nest.code
    with code.loop(x.buffer.shape[1], code.affine(row, 1, 1)) as other:
        is_best = best.equals(_number(other, best))
        with in_any_lane(is_best), code.loop(stop, start) as column:
            upper, lower = x[which, row, column], x[which, other, column]
            x[which, row, column] = upper.unless(is_best, lower)
            x[which, other, column] = lower.unless(is_best, upper)


def factor(a: Cells) -> None:
    code, (count, size, _) = a.nest.code, a.buffer.shape
    with code.loop(count) as which, code.loop(size) as k:
        below, pivot = code.affine(k, 1, 1), a[which, k, k]
        code.store(pivot.call("fabs").value, largest := code.slot(a.like.type))
        a[which, k, size] = _number(k, pivot)
        with code.loop(size, below) as row:
            own, so_far = a[which, row, k].call("fabs"), Real(code, code.load(a.like.type, largest))
            code.store(so_far.unless(so_far < own, own).value, largest)
            a[which, k, size] = a[which, k, size].unless(so_far < own, _number(row, own))
        _swap(a, which, k, a[which, k, size], k, size)
        with code.loop(size, below) as row:
            a[which, row, k] = times = a[which, row, k] / a[which, k, k]
            subtract(a, (which, row), times, (which, k), below, size)


def divide(factors: Cells, x: Cells) -> None:
    """In place."""
    code, (count, size, *further) = x.nest.code, x.buffer.shape
    columns = math.prod(further)
    x = x.beside(replace(x.buffer, shape=(count, size, columns)))
    with code.loop(count) as which:
        with code.loop(size) as k:
            _swap(x, which, k, factors[which, k, size], 0, columns)
            with code.loop(size, code.affine(k, 1, 1)) as row:
                subtract(x, (which, row), factors[which, row, k], (which, k))
        with code.loop(size) as turn:
            last = code.affine(turn, -1, size - 1)
            with code.loop(size, code.affine(last, 1, 1)) as known:
                subtract(x, (which, last), factors[which, last, known], (which, known))
            with code.loop(columns) as column:
                x[which, last, column] /= factors[which, last, last]

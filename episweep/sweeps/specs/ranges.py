"""The points of a range. They are worked out in decimal, so 0.2 to 1 by 0.2 holds 0.6 and ends on 1."""

import decimal
import itertools
import math
from fractions import Fraction

import numpy as np

from episweep.arrays import Floats
from episweep.language.parameter import Parameter, as_number, check, decode, encode, show
from episweep.sweeps.specs.schema import Range

LONGEST_AXIS = 10_000_000
_SLACK = Fraction(1, 10**9)  # of a step. It lets 1/3, which no float holds exactly, reach the end.


def _evenly(first: Fraction, step: Fraction, count: int) -> Floats:
    scale = math.lcm(first.denominator, step.denominator)
    start, stride = int(first * scale), int(step * scale)
    if max(scale, abs(start) + abs(stride) * max(count, 1)) < 2**53:  # Then one division rounds correctly.
        return (start + stride * np.arange(count, dtype=np.float64)) / scale
    return np.array([(start + stride * k) / scale for k in range(count)])


def _geometric(first: float, last: float, count: int) -> Floats:
    """To 15 digits. NumPy's own would differ in the last, since it picks its `exp` by processor."""
    fine, coarse = decimal.Context(38, decimal.ROUND_HALF_EVEN), decimal.Context(15, decimal.ROUND_HALF_EVEN)
    start, end = (fine.create_decimal(repr(each)) for each in (first, last))
    ratio = fine.power(fine.divide(end, start), fine.divide(1, max(count - 1, 1)))
    values = itertools.accumulate(itertools.repeat(ratio, count - 1), fine.multiply, initial=start)
    return np.fromiter(map(float, map(coarse.plus, values)), np.float64, count)


def _short_of_end(parameter: Parameter, span: Range, reached: float, steps: Fraction) -> str:
    stop, end = show(decode(parameter, reached)), show(check(parameter, span.last))
    by_count = f"give count = {max(round(steps), 1) + 1} in place of step"
    mend = by_count if parameter.kind == "number" else "list the values"
    return (
        f"steps of {show(span.step)} stop at {stop}, so {end} is not run. "
        f"To include it, {mend}; otherwise write to = {stop}."
    )


def points(parameter: Parameter, span: Range) -> tuple[Floats, list[str]]:
    """With notices of any that were asked for and are left out. Raises ValueError, with the cause and the mend."""
    if parameter.kind == "label":
        raise ValueError(f"labels have no range. List them: {list(parameter.labels)}.")
    ends = [encode(parameter, check(parameter, end)) for end in (span.first, span.last)]
    first, last = (Fraction(repr(end)) for end in ends)
    if span.log and (parameter.kind == "date" or min(ends) <= 0):
        raise ValueError("a log range needs two numbers above 0. Change the ends, or drop log.")
    if span.log and (span.step is not None or span.count is None):
        raise ValueError("a log range has no step. Give count alone, which is the number of points.")
    if (span.step is None) == (span.count is None):
        raise ValueError("a range needs either step or count. Give one of the two.")
    if span.count is None:
        step = Fraction(repr(as_number(span.step)))
        if not step:
            raise ValueError("step is 0, so the range never ends. Give the distance between points.")
        count = math.floor((last - first) / step + _SLACK) + 1
        if count < 1:
            raise ValueError(
                f"the axis is empty, since steps of {show(span.step)} lead away from {span.last}. "
                "Swap from and to, or change the sign of step."
            )
    else:
        count, step = span.count, (last - first) / max(span.count - 1, 1)
        if count == 1 and first != last:
            raise ValueError("count is 1, but a range includes both ends. Raise it, or list the one value.")
        if count > 1 and first == last:
            raise ValueError("from and to are the same. Move them apart, or list the one value.")
    if count > LONGEST_AXIS:
        raise ValueError(f"it has more than the limit of {LONGEST_AXIS:,} points on an axis. Use fewer.")

    if span.log:
        values = _geometric(ends[0], ends[1], count)
        values[[0, -1]] = ends
        if parameter.kind == "number":
            return values, []
        values = np.unique(values.round())[:: 1 if first < last else -1].copy()
        merged = f"rounded to whole numbers, its {count:,} points are only {len(values):,}. Each is run once."
        return values, [merged] * (len(values) < count)
    values = _evenly(first, step, count).clip(min(ends), max(ends))
    if parameter.kind != "number" and (broken := values != values.round()).any():
        near = decode(parameter, values[broken][0])
        whole = "days" if parameter.kind == "date" else "numbers"
        mend = f"Give step = {round(step) or (1 if step > 0 else -1)}"
        mend += " in place of count" * bool(span.count)
        raise ValueError(f"the point near {near} falls between whole {whole}. {mend}.")
    if span.count is None and (steps := (last - first) / step) - (count - 1) > _SLACK:
        return values, [_short_of_end(parameter, span, values[-1], steps)]
    return values, []

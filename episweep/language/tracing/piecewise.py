"""NumPy's functions that are given in pieces: `select` and `interp`."""

import math
from typing import Any

import numpy as np

from episweep.ir import graph, numbers, ops
from episweep.language.blame import Unsupported
from episweep.language.tracing.functions import as_symbol, numpys
from episweep.language.tracing.symbol import Symbol, apply, named, symbol
from episweep.language.tracing.trace import Named, Trace


@numpys("select")
def _select(trace: Trace, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    if len(condlist) != len(choicelist) or not len(condlist):
        raise Unsupported(
            f"np.select has {len(condlist)} conditions and {len(choicelist)} values. Give one value for each of "
            "one or more conditions, and the rest as default."
        )
    chosen = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        chosen = apply(trace, ops.WHERE, condition, choice, chosen)
    return chosen


def _continuous(trace: Trace, x: Symbol) -> Symbol:
    """Marked as having no jump, though comparisons go into it."""
    return symbol(trace, Named(graph.make(ops.CONTINUOUS, [x.node], None, x.shape), x.names))


def _joined_up(trace: Trace, x: Symbol, knots: Symbol, values: Symbol) -> Symbol:
    """Straight between the knots, and level beyond them."""
    at, low, high = x[..., None], knots[:-1], knots[1:]
    line = (values[1:] - values[:-1]) / (high - low) * (at - low) + values[:-1]
    value = apply(trace, ops.WHERE, (at >= low) & (at < high), line, 0).sum(axis=-1)
    value = apply(trace, ops.WHERE, x >= knots[-1], values[-1], value)
    value = apply(trace, ops.WHERE, x < knots[0], values[0], value)
    return _continuous(trace, apply(trace, ops.WHERE, np.isnan(x), x, value))


@numpys("interp")
def _interp(
    trace: Trace, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, knots, values = as_symbol(trace, x), as_symbol(trace, xp), as_symbol(trace, fp)
    if knots.ndim != 1 or knots.shape != values.shape:
        raise Unsupported(
            f"np.interp needs two lists of one length, not {named(trace, xp)} and {named(trace, fp)}."
        )
    are_plain = knots.node.op in (ops.TABLE, ops.CONSTANT)
    if period is not None:
        if not are_plain:
            raise Unsupported(
                "np.interp with a period needs plain points. Write x % period, and give no period."
            )
        within = np.asarray(xp) % period
        order = np.argsort(within)[[-1, *range(len(within)), 0]]
        return _interp(
            trace, x % period, within[order] + period * np.r_[-1, np.zeros(len(within)), 1], values[order]
        )
    if isinstance(knots.node.data, numbers.Numbers) and (np.diff(knots.node.data.dense()) < 0).any():
        raise Unsupported("np.interp needs its points in rising order. Sort them.")
    value = _joined_up(trace, x, knots, values)
    value = value if right is None else apply(trace, ops.WHERE, x > knots[-1], right, value)
    value = value if left is None else apply(trace, ops.WHERE, x < knots[0], left, value)
    if are_plain:
        return value
    are_in_order = (knots[:-1] <= knots[1:]).all()
    return value * _continuous(trace, apply(trace, ops.WHERE, are_in_order, 1, math.nan))

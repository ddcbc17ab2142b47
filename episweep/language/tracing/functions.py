"""NumPy's functions on symbols, each written in the graph's few operations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from episweep.ir import graph, ops
from episweep.ir.ops import Op
from episweep.ir.picks import Pick
from episweep.language import limits
from episweep.language.blame import Unsupported
from episweep.language.tracing import indexing
from episweep.language.tracing.indexing import Selection
from episweep.language.tracing.symbol import FUNCTIONS, Symbol, apply, named, symbol
from episweep.language.tracing.trace import Named, Trace, joined, one_name

try:
    from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
except ImportError:  # NumPy 1
    from numpy.core.numeric import normalize_axis_index, normalize_axis_tuple  # type: ignore[no-redef]

Function = Callable[..., Any]


def numpys(*names: str) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(names, function))
        return function

    return register


def as_symbol(trace: Trace, value: object) -> Symbol:
    return value if isinstance(value, Symbol) else symbol(trace, named(trace, value))


def _as(op: Op, reflected: bool = False) -> Function:
    return lambda trace, *operands: apply(trace, op, *operands[:: -1 if reflected else 1])


FUNCTIONS |= {ufunc.__name__: _as(op) for ufunc, op in ops.by_ufunc().items()}
FUNCTIONS |= {
    "float_power": _as(ops.POW),
    "fabs": _as(ops.ABS),
    "greater": _as(ops.LT, True),
    "greater_equal": _as(ops.LE, True),
    "not_equal": lambda trace, x, y: ~apply(trace, ops.EQ, x, y),
    "logical_xor": lambda trace, x, y: apply(trace, ops.NOT, x) != apply(trace, ops.NOT, y),
    "square": lambda trace, x: x * x,
    "reciprocal": lambda trace, x: 1 / x,
    "tan": lambda trace, x: np.sin(x) / np.cos(x),
    "sign": lambda trace, x: apply(trace, ops.WHERE, np.isnan(x), x, (x > 0) - (x < 0)),
    "fmax": lambda trace, x, y: np.where(np.isnan(x), y, np.where(np.isnan(y), x, np.maximum(x, y))),
    "fmin": lambda trace, x, y: np.where(np.isnan(x), y, np.where(np.isnan(y), x, np.minimum(x, y))),
    "isinf": lambda trace, x: abs(x) == math.inf,
    "isfinite": lambda trace, x: abs(x) < math.inf,
    "copy": lambda trace, x: x.part(indexing.select(trace, named(trace, x), ())._replace(is_view=False)),
    "shape": lambda trace, x: x.shape,
    "ndim": lambda trace, x: x.ndim,
    "size": lambda trace, x, axis=None: x.size if axis is None else x.shape[axis],
}


@numpys("expit")
def _expit(trace: Trace, x: Symbol) -> Any:
    """The exponential never overflows, and neither tail is a difference."""
    odds = np.exp(-abs(x))
    return np.where(x < 0, odds, 1) / (1 + odds)


@numpys("where")
def _where(trace: Trace, condition: Any, *choices: Any) -> Symbol:
    if not choices and not trace.dims:
        return np.nonzero(condition)  # type: ignore[return-value]
    if len(choices) != 2:
        raise Unsupported("np.where needs a condition and two values here. Give all three.")
    return apply(trace, ops.WHERE, condition, *choices)


@numpys("clip")
def _clip(
    trace: Trace, x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    for op, bound in ((ops.MAX, a_min), (ops.MAX, min), (ops.MIN, a_max), (ops.MIN, max)):
        x = x if bound is None else apply(trace, op, x, bound)
    return x


@numpys("round", "around")
def _round(trace: Trace, x: Symbol, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    if decimals < 0:
        return apply(trace, ops.RINT, x / scale) * scale
    return apply(trace, ops.DIV, apply(trace, ops.RINT, x * scale), scale) if decimals else x.rint()


@numpys("nan_to_num")
def _nan_to_num(trace: Trace, x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    finite = np.where(np.isnan(x), nan, x)
    for infinity, instead in ((math.inf, posinf), (-math.inf, neginf)):
        finite = np.where(x == infinity, np.nan_to_num(infinity) if instead is None else instead, finite)
    return finite


@numpys("astype")
def _astype(trace: Trace, x: Symbol, dtype: Any) -> Any:
    if np.dtype(dtype).kind in "iu" and not x.node.is_condition:
        return apply(trace, ops.WHERE, x < 0, np.ceil(x), np.floor(x))
    return x != 0 if np.dtype(dtype).kind == "b" else x * 1


def _filled(value: float | None) -> Function:
    def like(trace: Trace, x: Symbol, fill_value: Any = value, dtype: Any = None) -> Any:
        return symbol(trace, Named(graph.constant(0, x.shape), x.names)) + fill_value

    return like if value is None else lambda trace, x, dtype=None: like(trace, x)


FUNCTIONS |= {
    "zeros_like": _filled(0),
    "empty_like": _filled(0),
    "ones_like": _filled(1),
    "full_like": _filled(None),
}


def _axes(x: Symbol, axis: Any) -> tuple[int, ...]:
    return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)


def _reduction(mode: Op) -> Function:
    def reduce(
        trace: Trace, x: Symbol, axis: Any = None, *, keepdims: bool = False, dtype: Any = None
    ) -> Any:
        axes = _axes(x, axis)
        if mode in (ops.MAX, ops.MIN) and not x.size:
            raise Unsupported(f"an empty array has no {mode}. Check its slice.")
        names = tuple(name for k, name in enumerate(x.names) if k not in axes)
        reduced = symbol(trace, Named(graph.reduce(mode, x.node, axes), names))
        return (
            reduced[tuple(None if k in axes else slice(None) for k in range(x.ndim))] if keepdims else reduced
        )

    return reduce


_sum, _any = numpys("sum")(_reduction(ops.ADD)), numpys("any")(_reduction(ops.OR))
numpys("max", "amax")(_reduction(ops.MAX))
numpys("min", "amin")(_reduction(ops.MIN))
FUNCTIONS["all"] = lambda trace, x, *given, **options: np.logical_not(
    _any(trace, np.logical_not(x), *given, **options)
)


@numpys("mean")
def _mean(trace: Trace, x: Symbol, axis: Any = None, *, keepdims: bool = False, dtype: Any = None) -> Any:
    return _sum(trace, x, axis, keepdims=keepdims) / math.prod(x.shape[k] for k in _axes(x, axis))


@numpys("transpose")
def _transpose(trace: Trace, x: Symbol, axes: Any = None) -> Symbol:
    order = tuple(reversed(range(x.ndim))) if axes is None else normalize_axis_tuple(axes, x.ndim)
    if len(order) != x.ndim:
        raise Unsupported(f"{len(order)} axes are given for {named(trace, x)}. Give each once.")
    picks = tuple(Pick(order.index(k)) for k in range(x.ndim))
    return x.part(Selection(picks, tuple(x.shape[k] for k in order), tuple(x.names[k] for k in order)))


@numpys("moveaxis")
def _moveaxis(trace: Trace, x: Symbol, source: int, destination: int) -> Any:
    order = list(range(x.ndim))
    order.insert(normalize_axis_index(destination, x.ndim), order.pop(source))
    return _transpose(trace, x, order)


@numpys("swapaxes")
def _swapaxes(trace: Trace, x: Symbol, first: int, second: int) -> Any:
    order = list(range(x.ndim))
    order[first], order[second] = order[second], order[first]
    return _transpose(trace, x, order)


def _along(x: Symbol, axis: int, item: Any) -> Symbol:
    return x[(*[slice(None)] * axis, item)]


FUNCTIONS["expand_dims"] = lambda trace, x, axis: _along(x, normalize_axis_index(axis, x.ndim + 1), None)
FUNCTIONS["squeeze"] = lambda trace, x, axis=None: x[
    tuple(0 if k in _axes(x, axis) and x.shape[k] == 1 else slice(None) for k in range(x.ndim))
]
FUNCTIONS["flip"] = lambda trace, x, axis=None: x[
    tuple(slice(None, None, -1 if k in _axes(x, axis) else 1) for k in range(x.ndim))
]
FUNCTIONS["broadcast_to"] = lambda trace, x, shape: x + np.broadcast_to(0.0, shape)


@numpys("reshape")
def _reshape(trace: Trace, x: Symbol, shape: Any) -> Symbol:
    if x.size > limits.SCENARIO_NUMBERS:
        raise Unsupported(
            f"{named(trace, x)} is past the limit of {limits.SCENARIO_NUMBERS:,} numbers for this. Keep its shape."
        )
    order = np.arange(x.size).reshape(shape)
    if order.shape == x.shape or not x.ndim:
        return x[(..., *[None] * (order.ndim - x.ndim))]
    at = indexing.select(trace, named(trace, x), np.unravel_index(order, x.shape))
    return x.part(at._replace(is_view=True))


def flat(x: Symbol) -> Symbol:
    flattened: Symbol = x.reshape(-1)
    return flattened


FUNCTIONS["ravel"] = lambda trace, x: flat(x)
FUNCTIONS["flatten"] = lambda trace, x: flat(x).copy()


@numpys("concatenate")
def _concatenate(trace: Trace, arrays: Any, axis: int | None = 0) -> Symbol:
    parts = [named(trace, flat(as_symbol(trace, each)) if axis is None else each) for each in arrays]
    if not parts or not all(part.names for part in parts):
        raise Unsupported(
            "np.concatenate joins arrays, not single numbers. Write x[None] for an array of one."
        )
    axis = normalize_axis_index(axis or 0, len(parts[0].names))
    others = [k for k in range(len(parts[0].names)) if k != axis]
    if len({part.node.shape[:axis] + part.node.shape[axis + 1 :] + (len(part.names),) for part in parts}) > 1:
        raise Unsupported(
            f"the shapes {' and '.join(map(str, parts[:4]))} cannot be joined. Make them agree."
        )
    shape, names = joined([Named(graph.narrow(x, others), tuple(own[k] for k in others)) for x, own in parts])
    node, start = graph.constant(0, (*shape[:axis], sum(x.shape[axis] for x, _ in parts), *shape[axis:])), 0
    for x, _ in parts:
        node = graph.scatter(
            ops.REPLACE, node, x, tuple(Pick(k, start * (k == axis)) for k in range(len(x.shape)))
        )
        start += x.shape[axis]
    return symbol(trace, Named(node, (*names[:axis], None, *names[axis:])))


@numpys("stack")
def _stack(trace: Trace, arrays: Any, axis: int = 0) -> Any:
    parts = [as_symbol(trace, each) for each in arrays]
    axis = normalize_axis_index(axis, parts[0].ndim + 1) if parts else 0
    if len({part.shape for part in parts}) != 1:
        shapes = " and ".join(dict.fromkeys(str(named(trace, part)) for part in parts))
        raise Unsupported(f"arrays of the shapes {shapes} cannot be stacked. Give them one shape.")
    return _concatenate(trace, [_along(part, axis, None) for part in parts], axis)


FUNCTIONS["append"] = lambda trace, x, values, axis=None: _concatenate(trace, [x, values], axis)


@numpys("cumsum")
def _cumsum(trace: Trace, x: Symbol, axis: int | None = None) -> Any:
    first = _moveaxis(trace, x if axis is not None else flat(x), axis or 0, 0)
    node = graph.make(ops.CUMSUM, [graph.number(first.node)], None, first.shape) if first.size else first.node
    return _moveaxis(trace, symbol(trace, Named(node, first.names)), 0, axis or 0)


@numpys("roll")
def _roll(trace: Trace, x: Symbol, shift: Any, axis: Any = None) -> Any:
    if axis is None and x.ndim != 1:
        return symbol(trace, Named(_roll(trace, flat(x), shift).reshape(x.shape).node, x.names))
    if isinstance(axis, tuple | list):
        for each, by in zip(
            axis, shift if isinstance(shift, tuple | list) else [shift] * len(axis), strict=True
        ):
            x = _roll(trace, x, by, each)
        return x
    axis = normalize_axis_index(axis or 0, x.ndim)
    shift = sum(shift) if isinstance(shift, tuple | list) else shift
    if isinstance(shift, int) and abs(shift) == 1 < x.shape[axis]:  # in the form that a kernel can slide
        parts = [x[(slice(None),) * axis + (part,)] for part in (slice(-shift, None), slice(-shift))]
        return symbol(trace, Named(_concatenate(trace, parts, axis).node, x.names))
    order = (np.arange(x.shape[axis]) - shift) % x.shape[axis]
    return symbol(trace, Named(_along(x, axis, order).node, x.names))


@numpys("diag")
def _diag(trace: Trace, x: Symbol, k: int = 0) -> Symbol:
    picks = (Pick(0, max(-k, 0)), Pick(0, max(k, 0)))
    if x.ndim == 1:
        node = graph.scatter(ops.REPLACE, graph.constant(0, (x.shape[0] + abs(k),) * 2), x.node, picks)
        return symbol(trace, Named(node, (None, None) if k else x.names * 2))
    if x.ndim != 2:
        raise Unsupported(f"np.diag takes one axis or two, not {named(trace, x)}. Use np.einsum.")
    length = max(min(n - pick.start for n, pick in zip(x.shape, picks, strict=True)), 0)
    name = one_name(*x.names) if x.shape == (length, length) else None
    return symbol(trace, Named(graph.view(x.node, picks, (length,)), (name,)))

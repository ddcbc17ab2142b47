"""Arithmetic on the lane type in Numba functions.

Importing this module gives Lanes their operators. Comparisons give a mask, since lanes may disagree:
use `where` in place of `if`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, type_callable

from episweep.kernels import rules
from episweep.kernels import vectors as v
from episweep.kernels.compiler import inline, intrinsic
from episweep.kernels.lanes import MASK, Lanes, LanesType, Mask, MaskType
from episweep.kernels.simd import WIDTH


def _widest(*kinds: Any) -> LanesType:
    return LanesType(max(getattr(kind, "parts", 1) for kind in kinds))


def define(function: Any, arity: int, rule: Callable[..., Any], result: Any = None) -> None:
    """Teach Numba `function` on Lanes, or Lanes and numbers. It gives Lanes unless `result` is named."""

    def kind_of(*kinds: Any) -> Any:
        numeric = all(isinstance(kind, LanesType | types.Integer | types.Float) for kind in kinds)
        if numeric and any(isinstance(kind, LanesType) for kind in kinds):
            return result or _widest(*kinds)
        return None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = _widest(*signature.args).parts
        pairs = zip(arguments, signature.args, strict=True)
        value = rule(builder, *(v.unpack(context, builder, *pair, count) for pair in pairs))
        return value if result else v.pack(builder, value)

    if arity == 1:
        type_callable(function)(lambda context: lambda x: kind_of(x))
        lower_builtin(function, LanesType)(lower)
    else:
        type_callable(function)(lambda context: lambda x, y: kind_of(x, y))
        for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(function, *pair)(lower)


def _define_comparison(function: Any, symbol: str) -> None:
    define(function, 2, lambda b, x, y: rules.compare(b, symbol, x, y), MASK)


def _define_logic(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda x, y: MASK if x == y == MASK else None)
    lower_builtin(function, MaskType, MaskType)(lambda _, b, sig, masks: getattr(b, instruction)(*masks))


def _widen(context: Any, builder: Any, source: Any, target: LanesType, value: Any) -> Any:
    return v.pack(builder, v.unpack(context, builder, value, source, target.parts))


for _name, _rule in {
    "add": rules.add,
    "sub": rules.subtract,
    "mul": rules.multiply,
    "truediv": rules.divide,
}.items():
    define(getattr(operator, _name), 2, _rule)
    define(getattr(operator, f"i{_name}"), 2, _rule)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_comparison(getattr(operator, _name), _symbol)
define(operator.neg, 1, rules.negate)
define(abs, 1, rules.absolute)
define(min, 2, rules.minimum)
define(max, 2, rules.maximum)
_define_logic(operator.and_, "and_")
_define_logic(operator.or_, "or_")
lower_cast(types.Number, LanesType)(_widen)
lower_cast(LanesType, LanesType)(_widen)


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `mask` holds, else `no`. A NaN on the side not taken does no harm."""
    if mask != MASK:
        return None
    result = _widest(yes, no)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x = v.unpack(context, builder, arguments[1], yes, result.parts)
        y = v.unpack(context, builder, arguments[2], no, result.parts)
        return v.pack(builder, rules.choose(builder, arguments[0], x, y))

    return result(mask, yes, no), build


@intrinsic
def zero(typing: Any, like: Any) -> Any:
    """Zero, with as many parts as `like`: the start of a sum."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return v.pack(builder, [v.constant(0.0)] + [None] * (like.parts - 1))

    return like(like), build


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane: for skipping work that no lane needs."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], bits), bits(0))

    return types.boolean(MASK), build


@inline
def exceeds(over: Mask, value: Lanes, threshold: Lanes, smoothing: Lanes) -> Lanes:
    """1 where `over` says that `value` is past `threshold`, else 0.

    With smoothing w, the step becomes 3u² − 2u³, u running from 0 to 1 between (1 − w) and (1 + w) times
    the threshold.
    """
    width = 2.0 * smoothing * threshold
    if not any_lane(width > 0.0):
        return where(over, 1.0, 0.0)
    u = min(max((value - threshold) * (1.0 / width) + 0.5, 0.0), 1.0)
    return where(width > 0.0, u * u * (3.0 - 2.0 * u), where(over, 1.0, 0.0))

"""`&`, `|`, `^` and `~`: on the bits of whole numbers, as in NumPy, and otherwise on truth.

NumPy refuses them on floats. Here a state or a table often holds a condition as 0 or 1, so there they are logical.
"""

from typing import Any

import numpy as np

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language.tracing import indexing
from episweep.language.tracing.functions import numpys
from episweep.language.tracing.symbol import FUNCTIONS, Symbol, apply
from episweep.language.tracing.trace import Trace


def _sources(x: Symbol) -> list[Node]:
    """The nodes that its value is made from, without those that only choose among values."""

    def below(node: Node) -> tuple[Node, ...]:
        if node.is_condition:
            return ()
        return node.args[node.op.conditions : node.op.arity]

    return graph.order([x.node], below)


def _is_whole(x: Any) -> bool:
    if not isinstance(x, Symbol):
        return np.asarray(x).dtype.kind in "iu"
    return not x.is_mask and not any(map(indexing.is_real, _sources(x)))


def _is_integer(x: Any) -> bool:
    """Whether it surely is no condition in disguise, as a table of 0 and 1 may be."""
    if not isinstance(x, Symbol):
        return _is_whole(x)
    return _is_whole(x) and any(node.op in (ops.PARAMETER, ops.DAY) for node in _sources(x))


def _is_condition(x: Any) -> bool:
    return bool(x.is_mask if isinstance(x, Symbol) else np.asarray(x).dtype == bool)


def _bitwise(logical: str, shared_bits: int) -> Any:
    """`|` and `^` are the sum, less the bits that both have, once or twice."""

    def operate(trace: Trace, x: Any, y: Any) -> Any:
        if not _is_whole(x) and not _is_whole(y):
            return FUNCTIONS[logical](trace, x, y)
        bits = apply(trace, ops.BIT_AND, x, y)
        if shared_bits:
            bits = apply(trace, ops.BIT_AND, x, -1) + apply(trace, ops.BIT_AND, y, -1) - shared_bits * bits
        elif _is_condition(x) or _is_condition(y):
            return bits != 0
        bits.of_conditions = not _is_integer(x) and not _is_integer(y)
        bits.is_inverted = all(isinstance(each, Symbol) and each.is_inverted for each in (x, y))
        return bits

    return operate


FUNCTIONS |= {
    "bitwise_and": _bitwise("logical_and", 0),
    "bitwise_or": _bitwise("logical_or", 1),
    "bitwise_xor": _bitwise("logical_xor", 2),
    "left_shift": lambda trace, x, places: x * apply(trace, ops.POW, 2, places),
    "right_shift": lambda trace, x, places: x // apply(trace, ops.POW, 2, places),
}


@numpys("invert")
def _invert(trace: Trace, x: Symbol) -> Symbol:
    if not _is_integer(x):
        return apply(trace, ops.NOT, x)
    inverted = apply(trace, ops.SUB, -1, x)
    inverted.is_inverted = True
    return inverted

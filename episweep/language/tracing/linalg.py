"""Solving and inverting on symbols, and the spectral radius. Each takes a matrix, or a stack of them."""

import math
from typing import Any

import numpy as np

from episweep.errors import InputError
from episweep.ir import dense, factors, graph
from episweep.ir.graph import Node
from episweep.language.blame import NO_EIGENVALUES, Unsupported
from episweep.language.tracing.functions import as_symbol, numpys
from episweep.language.tracing.symbol import FUNCTIONS, Symbol, named, symbol
from episweep.language.tracing.trace import Named, Trace, joined, one_name


def reshaped(trace: Trace, node: Node, *shape: int) -> Node:
    if [n for n in node.shape if n > 1] != [n for n in shape if n > 1]:
        unnamed = symbol(trace, Named(node, (None,) * len(node.shape)))
        return named(trace, FUNCTIONS["reshape"](trace, unnamed, shape)).node
    old, new = ([k for k, n in enumerate(each) if n > 1] for each in (node.shape, shape))
    return graph.place(graph.narrow(node, old), new, shape)


def _square(trace: Trace, value: Any, what: str) -> Named:
    x = named(trace, value)
    if len(x.names) < 2 or x.node.shape[-1] != x.node.shape[-2] or not x.node.shape[-1]:
        raise Unsupported(f"{what} needs a square matrix, not {x}. Check its last two axes.")
    return x


def _stack(x: Named) -> Named:
    return Named(graph.constant(0, x.node.shape[:-2]), x.names[:-2])


@numpys("solve")
def _solve(trace: Trace, a: Any, b: Any) -> Symbol:
    """As in NumPy 2, `b` is a vector only if it has one axis."""
    matrix, right = _square(trace, a, "np.linalg.solve"), named(trace, b)
    if len(right.names) == 1:
        return as_symbol(trace, _solve(trace, a, as_symbol(trace, b)[:, None])[..., 0])
    size = matrix.node.shape[-1]
    if right.node.shape[-2:-1] != (size,):
        raise Unsupported(f"np.linalg.solve needs {size} rows on its right side, to fit {matrix}.")
    one_name(matrix.names[-2], right.names[-2])
    stack, names = joined([_stack(matrix), _stack(right)])
    if not math.prod(stack):
        nothing = graph.broadcast(graph.constant(0), stack + right.node.shape[-2:])
        return symbol(trace, Named(nothing, (*names, matrix.names[-1], right.names[-1])))
    whole = (graph.broadcast(x.node, stack + x.node.shape[-2:]) for x in (matrix, right))
    solution = dense.left_divide(*(reshaped(trace, x, math.prod(stack), *x.shape[-2:]) for x in whole))
    node = reshaped(trace, solution, *stack, *solution.shape[1:])
    return symbol(trace, Named(node, (*names, matrix.names[-1], right.names[-1])))


@numpys("inv")
def _inv(trace: Trace, a: Any) -> Symbol:
    matrix = _square(trace, a, "np.linalg.inv")
    identity = named(trace, np.eye(matrix.node.shape[-1]))
    return as_symbol(trace, _solve(trace, a, symbol(trace, Named(identity.node, (None, matrix.names[-2])))))


@numpys("eig", "eigh", "eigvals", "eigvalsh")
def _eigenvalues(trace: Trace, *given: Any, **options: Any) -> Symbol:
    raise Unsupported(NO_EIGENVALUES)


def _trace_of(value: Any) -> Trace | None:
    if isinstance(value, Symbol):
        return value.call
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    return next(filter(None, map(_trace_of, value)), None) if isinstance(value, list | tuple) else None


def spectral_radius(matrix: Any) -> Any:
    """The largest modulus among the eigenvalues of a square matrix, or of each in a stack.

    In a model's functions it has derivatives, and is NaN if the answer depends on negative entries.
    """
    if (trace := _trace_of(matrix)) is None:
        values = np.asarray(matrix, np.float64)
        if values.ndim < 2 or values.shape[-1] != values.shape[-2] or not values.shape[-1]:
            raise InputError(f"spectral_radius needs a square matrix, not an array of shape {values.shape}.")
        return np.vectorize(factors.radius_of, otypes=[float], signature="(n,n)->()")(values)[()]
    x = _square(trace, matrix, "spectral_radius")
    stack = x.node.shape[:-2]
    if not x.node.size:
        return symbol(trace, Named(graph.broadcast(graph.constant(0), stack), x.names[:-2]))
    radii = dense.radius(reshaped(trace, x.node, math.prod(stack), *x.node.shape[-2:]))
    return symbol(trace, Named(reshaped(trace, radii, *stack), x.names[:-2]))

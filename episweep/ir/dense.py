"""Linear algebra on a model's own matrices, which may hold anything: LU with pivoting, and the spectral radius.

Each operation works on a stack of matrices. A matrix's factors have one more column, for the row that each step swapped
with. As in `elimination`, no derivative passes through them, and `left_divide` also names the matrix.
"""

from typing import Any

import numpy as np

from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply
from episweep.ir.ops import Op
from episweep.ir.picks import Pick

_ABOVE, _ITERATIONS = 1 + 1e-9, 3  # the shift of inverse iteration, as a multiple of the radius; its steps


def _factored(node: Node, padded: Any) -> Any:
    factors = np.array(padded, np.float64)
    for each in factors.reshape(-1, *node.shape[1:]):
        for k in range(len(each)):
            each[k, -1] = best = k + np.abs(each[k:, k]).argmax()
            each[[k, best], k:-1] = each[[best, k], k:-1]
            each[k + 1 :, k] /= each[k, k]
            each[k + 1 :, k + 1 : -1] -= np.outer(each[k + 1 :, k], each[k, k + 1 : -1])
    return factors


def _divided(node: Node, right: Any, factors: Any, matrices: Any) -> Any:
    cases = max(len(right), len(factors))
    result = np.array(np.broadcast_to(right, (cases, *node.shape)), np.float64, order="C")
    for case, number in np.ndindex(cases, node.shape[0]):
        x, lu = result[case, number], factors[case % len(factors), number]
        for k, best in enumerate(lu[:, -1].astype(int)):
            x[[k, best]] = x[[best, k]]
            x[k + 1 :] -= np.multiply.outer(lu[k + 1 :, k], x[k])
        for k in reversed(range(len(x))):
            x[k] /= lu[k, k]
            x[:k] -= np.multiply.outer(lu[:k, k], x[k])
    return result


def radius_of(matrix: Any) -> float:
    """By groups that reach each other, since a one-way link between equal groups makes eigenvalues lose digits."""
    from scipy.sparse.csgraph import connected_components

    if not np.isfinite(matrix).all():
        return np.nan
    count, groups = connected_components(matrix != 0, connection="strong")
    return max(float(abs(np.linalg.eigvals(matrix[groups == k][:, groups == k])).max()) for k in range(count))


def _radii(node: Node, matrices: Any) -> Any:
    return np.array([[radius_of(matrix) for matrix in stack] for stack in matrices])


LU = Op("lu", 1, lambda node: node.args[0].shape, meaning=_factored, cost=100)
LEFT_DIVIDE = Op("left_divide", 3, lambda node: node.args[0].shape, meaning=_divided, cost=100)
RADIUS = Op("radius", 1, lambda node: node.args[0].shape[:1], meaning=_radii, cost=1000)


def transposed(matrices: Node) -> Node:
    return graph.place(matrices, [0, 2, 1], matrices.shape)


def left_divide(matrices: Node, right: Node) -> Node:
    """A⁻¹ b, from arrays of [stack, n, n] and [stack, n, ...]."""
    count, size, _ = matrices.shape
    padded = graph.scatter(
        ops.REPLACE, graph.constant(0, (count, size, size + 1)), matrices, graph.straight(3)
    )
    factors = graph.make(LU, [padded], None, padded.shape)
    return graph.make(LEFT_DIVIDE, [graph.number(right), factors, graph.number(matrices)], None, right.shape)


def radius(matrices: Node) -> Node:
    if matrices.shape[1] == 1:
        return apply(ops.ABS, graph.narrow(matrices, [0]))
    return graph.make(RADIUS, [graph.number(matrices)], None, matrices.shape[:1])


def radius_slopes(node: Node) -> Node:
    """By each entry: u vᵀ / uᵀv, for the left and right eigenvectors. They are NaN at a radius of 0."""
    (matrices,), shape = node.args, node.args[0].shape
    scaled = apply(ops.DIV, matrices, graph.place(node, [0], shape))
    shifted = graph.scatter(ops.ADD, scaled, graph.constant(-_ABOVE, shape[:2]), (Pick(0), Pick(1), Pick(1)))
    left = right = graph.constant(1, shape[:2])
    for _ in range(_ITERATIONS):
        left, right = left_divide(transposed(shifted), left), left_divide(shifted, right)

    def over_sum(x: Node, terms: Node) -> Node:
        return apply(ops.DIV, x, graph.place(graph.reduce(ops.ADD, terms, [1]), [0], x.shape))

    right = over_sum(right, apply(ops.ABS, right))
    left = over_sum(left, apply(ops.MUL, left, right))
    return apply(ops.MUL, graph.place(left, [0, 1], shape), graph.place(right, [0, 2], shape))

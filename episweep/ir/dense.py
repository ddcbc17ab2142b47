"""Linear algebra on a model's own matrices, which may hold anything: LU with pivoting, and the spectral radius.

Each operation works on a stack of matrices. A matrix's factors have one more column, for the row that each step swapped
with. As in `elimination`, no derivative passes through them, and `left_divide` also names the matrix.
"""

from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply
from episweep.ir.picks import Pick

_ABOVE, _ITERATIONS = 1 + 1e-9, 3  # the shift of inverse iteration, as a multiple of the radius; its steps


def transposed(matrices: Node) -> Node:
    return graph.place(matrices, [0, 2, 1], matrices.shape)


def left_divide(matrices: Node, right: Node) -> Node:
    """A⁻¹ b, from arrays of [stack, n, n] and [stack, n, ...]."""
    count, size, _ = matrices.shape
    padded = graph.scatter(
        ops.REPLACE, graph.constant(0, (count, size, size + 1)), matrices, graph.straight(3)
    )
    factors = graph.make(ops.LU, [padded], None, padded.shape)
    return graph.make(
        ops.LEFT_DIVIDE, [graph.number(right), factors, graph.number(matrices)], None, right.shape
    )


def radius(matrices: Node) -> Node:
    if matrices.shape[1] == 1:
        return apply(ops.ABS, graph.narrow(matrices, [0]))
    return graph.make(ops.RADIUS, [graph.number(matrices)], None, matrices.shape[:1])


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

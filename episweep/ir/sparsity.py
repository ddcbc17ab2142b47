"""Which elements of a graph can move which, whatever the values of its variables.

Each node has a sparse matrix of booleans, from its own elements to those of some leaves. It errs only towards True.
Zeros in tables count, since that is how a model says who meets whom.
"""

import functools
import math
import operator
from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from scipy import sparse

from episweep.arrays import Ints
from episweep.ir import derivatives, graph, interpret, ops
from episweep.ir.graph import Node
from episweep.ir.picks import Picks, Shape


def _only(rows: Any) -> Any:
    return sparse.diags(np.ravel(rows), dtype=bool, format="csr")


def _picked(picks: Picks, indices: Sequence[Node], over: Shape, array: Shape, moving: Set[Node]) -> Any:
    """From each position to the elements that it may pick. An index that moves may pick any along its axis."""
    grid, computed = np.indices(over, sparse=True), iter(indices)
    flat = np.zeros((*over, 1), np.int64)
    for pick, length in zip(picks, array, strict=True):
        if pick is not None:
            own = np.asarray(pick.start + (pick.step * grid[pick.axis] if pick.step else 0))[..., None]
        elif (index := next(computed)) in moving:
            own = np.arange(length)
        else:
            own = np.nan_to_num(interpret.evaluate(index)[0, ..., None]).clip(0, length - 1).astype(np.int64)
        flat = (flat[..., None] * length + own[..., None, :]).reshape(*over, -1)
    first = np.arange(0, flat.size + 1, flat.shape[-1])
    return sparse.csr_matrix(
        (np.ones(flat.size, bool), flat.ravel(), first), (len(first) - 1, math.prod(array))
    )


def _link(node: Node, k: int, moving: Set[Node]) -> Any:
    """From the node's elements to those of its argument `k`. None if each reads just its own."""
    x = node.args[k]
    if node.op is ops.VIEW:
        return _picked(node.data, node.args[1:], node.shape, x.shape, moving)
    if node.op is ops.SCATTER:
        indices = node.args[2:]
        if k == 0 and (node.data.combine is not ops.REPLACE or not moving.isdisjoint(indices)):
            return None
        landing = _picked(node.data.picks, indices, node.args[1].shape, node.shape, moving).T.tocsr()
        return landing if k else _only(landing.getnnz(axis=1) == 0)
    if node.op in (ops.MATVEC, ops.CUMSUM):
        each = [np.tri(x.shape[0])] if node.op is ops.CUMSUM else node.data.matrices
        matrix = functools.reduce(operator.add, (sparse.csr_matrix(m != 0) for m in each))
        return sparse.kron(matrix, sparse.identity(x.size // matrix.shape[1], bool), "csr").astype(bool)
    assert node.op.is_elementwise, f"{node.op} has no pattern"
    if node.op is ops.WHERE and node.args[0] not in moving:
        return _only((interpret.evaluate(node.args[0])[0] != 0) == (k == 1))
    if (node.op is ops.MUL or (node.op is ops.DIV and k == 0)) and node.args[1 - k] not in moving:
        return _only(interpret.evaluate(node.args[1 - k])[0] != 0) if node.shape else None
    return None


def _through(node: Node, k: int, pattern: Any, moving: Set[Node]) -> Any:
    """The part of a node's pattern that comes from that of its argument `k`."""
    if node.op not in (ops.LEFT_DIVIDE, ops.RADIUS):
        return pattern if (link := _link(node, k, moving)) is None else link @ pattern
    count = node.shape[0]
    stack = sparse.identity(count, bool, "csr")  # Within one matrix, anything may move anything.
    inner, outer = (stack[np.repeat(np.arange(count), x.size // count)] for x in (node.args[k], node))
    return outer @ (inner.T @ pattern)


def dependence(roots: Sequence[Node], leaves: Sequence[Node]) -> Any:
    """A CSR matrix, from all the roots' elements in a row to all the leaves'."""
    ends = np.cumsum([0, *(x.size for x in leaves)])
    identity = sparse.identity(ends[-1], bool, "csr")
    known = {x: identity[ends[k] : ends[k + 1]] for k, x in enumerate(leaves)}
    moving = graph.depending(roots, lambda x: x.op is ops.DRAW or not (x.args or x.op.meaning))
    for node in graph.order(roots, derivatives.smooth_arguments):
        smooth = derivatives.smooth_arguments(node)
        for k, each in enumerate(node.args[: node.op.arity]):
            if each in known and each in smooth:
                part = _through(node, k, known[each], moving)
                known[node] = known[node] + part if node in known else part
    parts = [known[x] if x in known else sparse.csr_matrix((x.size, ends[-1]), dtype=bool) for x in roots]
    return sparse.vstack(parts, "csr")


def colours(pattern: Any) -> Ints:
    """One for each column, such that no two of a colour share a row (Curtis, Powell and Reid 1974)."""
    by_column, chosen = pattern.tocsc(), np.zeros(pattern.shape[1], np.int64)
    taken = np.zeros(pattern.shape, bool)  # by row and colour
    for column in np.argsort(-by_column.getnnz(axis=0), kind="stable"):
        rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
        chosen[column] = taken[rows, : chosen.max() + 2].any(axis=0).argmin()
        taken[rows, chosen[column]] = True
    return chosen

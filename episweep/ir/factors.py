"""What the operations of linear algebra mean in NumPy. `elimination.py` and `dense.py` say how factors are laid out.

Every value has a first axis more than its node, for a batch of cases.
"""

from typing import Any

import numpy as np


def sparse_factors(node: Any, entries: Any) -> Any:
    pattern, factors = node.data, np.array(entries, np.float64)
    work = np.zeros((len(factors), pattern.size))
    for row in range(pattern.size):
        own = slice(*pattern.first[row : row + 2])
        work[:, pattern.columns[own]] = factors[:, own]
        for pivot in pattern.columns[pattern.lower(row)]:
            upper = pattern.upper(pivot)
            work[:, pivot] *= factors[:, pattern.diagonal[pivot]]
            work[:, pattern.columns[upper]] -= work[:, [pivot]] * factors[:, upper]
        work[:, row] = 1 / work[:, row]
        factors[:, own] = work[:, pattern.columns[own]]
    return factors


def sparse_solution(node: Any, right: Any, factors: Any, entries: Any) -> Any:
    pattern, transposed = node.data
    x = right + np.zeros((len(factors), 1))
    for is_back in (False, True):
        is_upper = is_back != transposed
        for row in range(pattern.size)[:: -1 if is_back else 1]:
            own = pattern.upper(row) if is_upper else pattern.lower(row)
            if not transposed:
                x[:, row] -= (factors[:, own] * x[:, pattern.columns[own]]).sum(axis=1)
            if is_upper:
                x[:, row] *= factors[:, pattern.diagonal[row]]
            if transposed:
                x[:, pattern.columns[own]] -= factors[:, own] * x[:, [row]]
    return x


def dense_factors(node: Any, padded: Any) -> Any:
    factors = np.array(padded, np.float64)
    for each in factors.reshape(-1, *node.shape[1:]):
        for k in range(len(each)):
            each[k, -1] = best = k + np.abs(each[k:, k]).argmax()
            each[[k, best], k:-1] = each[[best, k], k:-1]
            each[k + 1 :, k] /= each[k, k]
            each[k + 1 :, k + 1 : -1] -= np.outer(each[k + 1 :, k], each[k, k + 1 : -1])
    return factors


def dense_solution(node: Any, right: Any, factors: Any, matrices: Any) -> Any:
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


def radii(node: Any, matrices: Any) -> Any:
    return np.array([[radius_of(matrix) for matrix in stack] for stack in matrices])

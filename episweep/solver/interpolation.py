"""A day's product with a table, as a function of a few pivots of its operand.

Over a sweep, one day's operands, such as the travelling share of each city, span few dimensions. Pivoted
Gram–Schmidt on snapshots of them picks the places from which all others follow, best first, so every rank comes from
one pass. This is discrete empirical interpolation. BLAS is avoided, since its bits depend on its number of threads.
"""

from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints


def _lengths(x: Floats, axis: int) -> Floats:
    """With 1 for 0. Scaling first keeps the squares of a dying epidemic from underflowing."""
    largest = np.abs(x).max(axis=axis, keepdims=True)
    largest[largest < 1e-290] = 1
    scaled = x / largest
    lengths: Floats = np.sqrt((scaled * scaled).sum(axis=axis, keepdims=True))
    return np.where(lengths > 0, lengths * largest, 1.0)


class Interpolation:
    def __init__(self, snapshots: Floats, net: Any, finest: float, most: int) -> None:
        """`snapshots` is `[place, snapshot]`, and `net` is the table as `[place, result]`."""
        # Small places and small epidemics must count as much as large ones.
        left = snapshots / _lengths(snapshots, 0)
        left /= _lengths(left / _lengths(left, 1), 0)
        left /= (scale := _lengths(left, 1))
        pivots, columns, self.residuals = list[int](), list[Floats](), list[float]()
        while len(pivots) < most:
            squares = np.einsum("cs,cs->c", left, left)
            pivot = int(squares.argmax())
            if pivots and squares[pivot] <= finest**2:
                break
            column = np.einsum("cs,s->c", left, left[pivot]) / (squares[pivot] or 1)
            left -= column[:, None] * left[pivot]
            pivots.append(pivot)
            columns.append(column)
            self.residuals.append(float(np.sqrt(squares[pivot])))
        basis, inverse = np.stack(columns, axis=1), np.eye(len(pivots))
        for k, pivot in enumerate(pivots):  # The basis at the pivots is unit lower triangular.
            inverse[k] -= np.einsum("j,jk->k", basis[pivot, :k], inverse[:k])
        self.pivots, self.weights, self.changes = (
            np.array(pivots),
            inverse / scale[pivots, 0],
            net.T @ (basis * scale),
        )

    def at(self, residual: float) -> tuple[Ints, Any]:
        """The pivots that leave no place's snapshots further off than this, and the matrix `[pivot, result]`."""
        rank = max(sum(each > residual for each in self.residuals), 1)
        matrix = np.einsum("ck,kp->pc", self.changes[:, :rank], self.weights[:rank, :rank])
        return self.pivots[:rank], matrix

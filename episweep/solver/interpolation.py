"""A day's product with a table, as a function of a few pivots of its operand.

Over a sweep, one day's operands, such as the travelling share of each city, span few dimensions. Pivoted
Gram–Schmidt on snapshots of them picks the places from which all others follow, best first, so every rank comes from
one pass. This is discrete empirical interpolation. BLAS is avoided, since its bits depend on its number of threads.
"""

from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints

_TRUSTED = 1e-8  # of the largest square, at the last time that they were summed


def _lengths(x: Floats, axis: int) -> Floats:
    """With 1 for 0. Scaling first keeps the squares of a dying epidemic from underflowing."""
    largest = np.maximum(x.max(axis=axis, keepdims=True), -x.min(axis=axis, keepdims=True))
    largest[largest < 1e-290] = 1
    scaled = x / largest
    lengths: Floats = np.sqrt(np.einsum(f"cs,cs->{'sc'[axis]}", scaled, scaled)).reshape(largest.shape)
    return np.where(lengths > 0, lengths * largest, 1.0)


def _pivoted(left: Floats, finest: float, most: int) -> tuple[list[int], list[float], Floats]:
    """The pivots, the length of what was left of each, and every row's share of that, as `[row, pivot]`.

    Taking a direction out of every row is the costly part. So it waits, while the squares are kept up by
    subtraction, until they have fallen too far for that to be accurate.
    """
    pivots, residuals, taken = list[int](), list[float](), 0
    shares, directions = np.empty((most, len(left))), np.empty((most, left.shape[1]))
    squares = np.einsum("cs,cs->c", left, left)
    floor = _TRUSTED * squares.max()
    for k in range(most):
        if squares.max() < floor:
            left -= np.einsum("kc,ks->cs", shares[taken:k], directions[taken:k])
            squares, taken = np.einsum("cs,cs->c", left, left), k
            floor = _TRUSTED * squares.max()
        pivot, waiting = int(squares.argmax()), directions[taken:k]
        row = left[pivot] - np.einsum("k,ks->s", shares[taken:k, pivot], waiting)
        overlap = np.einsum("ks,s->k", waiting, row) / np.square(residuals[taken:])
        row -= np.einsum("k,ks->s", overlap, waiting)  # Rounding leaves a little of each in it.
        if (square := float(np.einsum("s,s", row, row))) <= finest**2 and pivots:
            break
        directions[k], shares[k] = row, np.einsum("cs,s->c", left, row) / (square or 1)
        squares -= shares[k] ** 2 * square
        pivots.append(pivot)
        residuals.append(square**0.5)
        if not square:
            break
    return pivots, residuals, shares[: len(pivots)].T


class Interpolation:
    def __init__(self, snapshots: Floats, table: Any, finest: float, most: int) -> None:
        """`snapshots` is `[place, snapshot]`, and `table` is `[result, place]`."""
        # Small places and small epidemics must count as much as large ones.
        left = snapshots / _lengths(snapshots, 0)
        left /= _lengths(left / _lengths(left, 1), 0)
        left /= (scale := _lengths(left, 1))
        pivots, self.residuals, basis = _pivoted(left, finest, most)
        inverse = np.eye(len(pivots))
        for k, pivot in enumerate(pivots):  # The basis at the pivots is unit lower triangular.
            inverse[k] -= np.einsum("j,jk->k", basis[pivot, :k], inverse[:k])
        self.pivots, self.weights, self.changes = (
            np.array(pivots),
            inverse / scale[pivots, 0],
            table @ (basis * scale),
        )

    def at(self, residual: float) -> tuple[Ints, Any]:
        """The pivots that leave no place's snapshots further off than this, and the matrix `[pivot, result]`."""
        rank = max(sum(each > residual for each in self.residuals), 1)
        matrix = np.einsum("ck,kp->pc", self.changes[:, :rank], self.weights[:rank, :rank])
        return self.pivots[:rank], matrix

"""How one array is read or written while a position runs over another shape, and what that means in NumPy.

In the functions on arrays, every value has a first axis more than its node, for a batch of cases.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Shape: TypeAlias = tuple[int, ...]


class Pick(NamedTuple):
    """An index of `start + step × position along axis`. With a step of 0 it is constant."""

    axis: int
    start: int = 0
    step: int = 1

    def span(self, over: Shape) -> range:
        """The indices that it takes, rising."""
        last = self.start + self.step * (over[self.axis] - 1) if self.step else self.start
        return range(min(self.start, last), max(self.start, last) + 1, abs(self.step) or 1)


# One for each axis of the array that is read or written. None takes the next of the node's computed indices.
Picks: TypeAlias = tuple[Pick | None, ...]


def _compact(values: Any) -> Any:
    """A broadcast array, without its repeats."""
    return values[tuple(slice(None) if step else slice(1) for step in values.strides)]


def _positions(picks: Picks, indices: Sequence[Any], over: Shape, array: Any) -> tuple[Any, ...]:
    """NumPy's index arrays for these picks. A computed index is kept in range, as in a kernel."""
    grid = np.ogrid[(slice(len(array)), *map(slice, over))]
    computed = iter(indices)
    positions = [
        np.nan_to_num(_compact(next(computed))).clip(0, length - 1).astype(np.intp)
        if pick is None
        else pick.start + (pick.step * grid[1 + pick.axis] if pick.step else 0)
        for pick, length in zip(picks, array.shape[1:], strict=True)
    ]
    return (grid[0], *positions)


def view(node: Any, array: Any, *indices: Any) -> Any:
    return array[_positions(node.data, indices, node.shape, array)]


def scatter(node: Any, base: Any, values: Any, *indices: Any) -> Any:
    combine, picks = node.data.combine.ufunc, node.data.picks
    batch = max(map(len, (base, values, *indices)))
    shape = (batch, *base.shape[1:])
    written = np.array(np.broadcast_to(base, shape), bool if node.is_condition else np.float64)
    combines = isinstance(combine, np.ufunc)
    if combines and not indices:
        picked = {1 + pick.axis for pick in picks if pick.step}
        values = combine.reduce(values, tuple(set(range(1, values.ndim)) - picked), keepdims=True)
    values = np.broadcast_to(values, (batch, *values.shape[1:]))
    positions = _positions(picks, indices, values.shape[1:], written)
    where = tuple(np.broadcast_to(each, values.shape) for each in positions)
    if combines:
        combine.at(written, where, values)
    else:
        written[where] = values
    return written

"""The contents of a table, as a leaf of the graph holds them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.ir import graph, ops
from episweep.ir.graph import Node


class Numbers:
    """An array, or SciPy sparse matrices: one, or a list of them that is the first axis. It never changes."""

    def __init__(self, values: Floats | Sequence[Any], stacked: bool = False) -> None:
        self.array = np.asarray(values, np.float64, order="C") if isinstance(values, np.ndarray) else None
        self.matrices = [] if isinstance(values, np.ndarray) else list(values)
        self.shape: tuple[int, ...] = (
            self.array.shape
            if self.array is not None
            else (len(values),) * stacked + tuple(map(int, self.matrices[0].shape))
        )

    @functools.cached_property
    def digest(self) -> str:
        parts = [x for m in self.matrices for x in (m.format, m.indptr.data, m.indices.data, m.data.data)]
        return storage.digest(self.shape, *parts, b"" if self.array is None else self.array.ravel().data)

    def dense(self) -> Floats:
        if self.array is not None:
            return self.array
        return np.array([matrix.toarray() for matrix in self.matrices]).reshape(self.shape)

    def blanks(self) -> Ints:
        """The index of each NaN, in order. A sparse table has none."""
        return np.argwhere(np.isnan(self.array)) if self.array is not None else np.empty((0, 1), np.int64)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and self.digest == other.digest

    def __repr__(self) -> str:
        return self.digest[:16]


def table(values: Numbers | Floats) -> Node:
    numbers = values if isinstance(values, Numbers) else Numbers(np.asarray(values))
    return graph.make(ops.TABLE, (), numbers, numbers.shape)


def literal(values: Floats) -> Node:
    """A plain array that a function used."""
    if not values.size or (values == values.flat[0]).all() or np.isnan(values).all():
        return graph.constant(values.flat[0] if values.size else 0, values.shape)
    return table(values.astype(np.float64))

"""The large tables that arrays are multiplied by."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from episweep import storage
from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.ir.numbers import Numbers
from episweep.ir.picks import Shape


class Matrices:
    """The data of a `matvec` node, whose arguments are an array and the number of the matrix.

    Each is a SciPy CSR matrix from the array's first axes, of the shape `columns`, to `rows`.
    """

    def __init__(self, matrices: Sequence[Any], rows: Shape, columns: Shape) -> None:
        self.matrices, self.rows, self.columns = matrices, rows, columns
        self.digest = storage.digest(Numbers(matrices, stacked=True).digest, rows, columns)

    @functools.cached_property
    def transposed(self) -> "Matrices":
        return Matrices([matrix.T.tocsr() for matrix in self.matrices], self.columns, self.rows)

    def times(self, x: Node, which: Node) -> Node:
        return graph.make(ops.MATVEC, [graph.number(x), which], self, self.shape_of(x.shape))

    def shape_of(self, operand: Shape) -> Shape:
        return self.rows + operand[len(self.columns) :]

    def multiply(self, x: Any, which: Any) -> Any:
        """For a batch of arrays and of numbers."""
        x, which = (np.broadcast_to(y, (max(len(x), len(which)), *y.shape[1:])) for y in (x, which))
        flat = x.reshape(len(x), math.prod(self.columns), -1)
        products = [self.matrices[int(k)] @ operand for k, operand in zip(which, flat, strict=True)]
        return np.reshape(products, (len(x), *self.shape_of(x.shape[1:])))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "transposed"}

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrices) and self.digest == other.digest

    def __repr__(self) -> str:
        return self.digest[:16]

"""The large tables that arrays are multiplied by."""

import functools
from collections.abc import Sequence
from typing import Any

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
        return graph.make(
            ops.MATVEC, [graph.number(x), which], self, self.rows + x.shape[len(self.columns) :]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "transposed"}

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrices) and self.digest == other.digest

    def __repr__(self) -> str:
        return self.digest[:16]

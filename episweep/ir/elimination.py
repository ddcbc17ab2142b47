"""Sparse LU without pivoting, as in KPP (Damian and others 2002): the order and the fill are known beforehand.

So every lane does the same arithmetic. A matrix is one array, of the entries of its `Pattern`. `factor` gives its
factors in the same places: L below the diagonal, U above, and each pivot's reciprocal on it. No derivative passes
through the factors. `solve` also names the entries, and its derivative is one more solve with the same factors.
"""

from typing import Any, NamedTuple

import numpy as np

from episweep import storage
from episweep.arrays import Ints
from episweep.ir import graph, ops
from episweep.ir.graph import Node


class Pattern:
    """Where the factors may be other than zero, row by row. Rows and columns are in the order of elimination."""

    def __init__(self, filled: Any) -> None:
        self.size = len(filled)
        self.rows, self.columns = np.nonzero(filled)
        self.first = np.searchsorted(self.rows, np.arange(self.size + 1))  # entry of each row
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.digest = storage.digest(self.first.data, np.ascontiguousarray(self.columns).data)

    def entries(self, rows: Any, columns: Any) -> Any:
        return np.searchsorted(self.rows * self.size + self.columns, rows * self.size + columns)

    def lower(self, row: int) -> range:
        return range(self.first[row], self.diagonal[row])

    def upper(self, row: int) -> range:
        return range(self.diagonal[row] + 1, self.first[row + 1])

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self.digest == other.digest

    def __repr__(self) -> str:
        return self.digest[:16]


class Plan(NamedTuple):
    pattern: Pattern
    turns: Ints  # at which each unknown is eliminated
    work: int  # multiply-adds of one factorisation


def plan(nonzero: Any, most_work: int) -> Plan | None:
    """Markowitz's rule on the diagonal: next comes the pivot that changes the fewest entries."""
    filled = nonzero | np.eye(len(nonzero), dtype=bool)
    in_row, in_column = filled.sum(axis=1) - 1, filled.sum(axis=0) - 1
    left, order, work = np.ones(len(filled), bool), [], 0
    for _ in filled:
        pivot = np.where(left, in_row * in_column, np.inf).argmin()
        order.append(pivot)
        left[pivot] = False
        rows, columns = np.flatnonzero(filled[:, pivot] & left), np.flatnonzero(filled[pivot] & left)
        work += len(rows) * len(columns)
        if work > most_work:
            return None
        new = ~filled[rows][:, columns]
        filled[rows] |= filled[pivot] & left
        in_row[rows] += new.sum(axis=1) - 1
        in_column[columns] += new.sum(axis=0) - 1
    return Plan(Pattern(filled[order][:, order]), np.argsort(order), work)


class System(NamedTuple):
    """The data of a solve."""

    pattern: Pattern
    transposed: bool = False


def factor(pattern: Pattern, entries: Node) -> Node:
    return graph.make(ops.FACTOR, [entries], pattern, entries.shape)


def solve(system: System, right: Node, factors: Node, entries: Node) -> Node:
    return graph.make(ops.SOLVE, [right, factors, entries], system, right.shape)

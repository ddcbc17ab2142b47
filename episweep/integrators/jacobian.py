"""The linear algebra of a Rosenbrock step: shift · I − J, factored once and solved several times.

J comes from the graph, so it is exact, and so are derivatives through it. Only entries that can be other than zero are
worked out. A small system is written out as arithmetic on single numbers, which stay in registers. Any other is two
operations that loop over tables. There is no pivoting: a shorter step strengthens the diagonal, so a bad pivot only
costs a step that is rejected.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from episweep.ir import derivatives, elements, elimination, graph, numbers, ops, program, sparsity
from episweep.ir.graph import Node, apply
from episweep.ir.program import Program, Role

MOST_STATES, MOST_ENTRIES, MOST_WORK = 10_000, 2_000_000, 500_000_000  # the last in multiply-adds
_SHORT = 4  # the length of an axis that is written out
_MOST_WRITTEN_OUT, _SOLVES = 4000, 8  # multiply-adds of a step; its solves


class TooLargeToFactor(Exception):
    """The message is a clause that says which limit was passed."""


class _Block(NamedTuple):
    """Some entries of J, and where in an array each is found."""

    array: Node
    places: Any
    rows: Any
    columns: Any


def _seeds(colours: Any, of: Node) -> Node:
    return numbers.literal(np.eye(colours.max() + 1)[colours].reshape(*of.shape, -1))


def _blocks(rates: Mapping[Node, Node], nonzero: Any) -> Iterator[_Block]:
    """Columns that share no row are found together. A few long rows, as of a total, are found backwards instead."""
    values, sizes = list(rates.values()), [x.size for x in rates]
    starts, owners = np.cumsum([0, *sizes]), np.repeat(np.arange(len(sizes)), sizes)
    for key, start in zip(rates, starts, strict=False):
        own = nonzero[:, start : start + key.size]
        is_long = np.maximum.reduceat(own.getnnz(axis=1), starts[:-1]) > sizes
        colours = sparsity.colours(own[~is_long[owners]])
        rows, columns = own.nonzero()
        moved = np.unique(owners[rows])
        forwards = derivatives.jvps([values[k] for k in moved if not is_long[k]], {key: _seeds(colours, key)})
        for k in moved:
            row, column = rows[owners[rows] == k] - starts[k], columns[owners[rows] == k]
            if is_long[k]:
                array = derivatives.vjps(values[k], _seeds(np.arange(sizes[k]), values[k]), key)
                places = column * sizes[k] + row
            else:
                array = forwards[values[k]]
                places = row * array.shape[-1] + colours[column]
            yield _Block(finite(array), places, starts[k] + row, start + column)


def finite(slopes: Node) -> Node:
    """A root's slope at 0 is taken for 0. Steps are then short until the state has left it."""
    is_steep = any(x.op.is_steep for x in graph.order([slopes]))
    return graph.where(abs(slopes) < np.inf, slopes, 0) if is_steep else slopes


def _local(name: str, *shape: int) -> Node:
    return program.variable(Role.LOCAL, name, shape)


def _plus_product(total: Node | None, a: Node, b: Node) -> Node:
    return derivatives.plus(total, apply(ops.MUL, a, b))


class Shifted:
    """The matrix shift · I − J, where J is the Jacobian of `rates` by its keys."""

    def __init__(self, rates: Mapping[Node, Node], shift: Node) -> None:
        rates = {x: graph.broadcast(graph.number(rate), x.shape) for x, rate in rates.items()}
        ends = np.cumsum([x.size for x in rates])
        if ends[-1] > MOST_STATES:
            raise TooLargeToFactor(f"it has {ends[-1]:,} states, and the most is {MOST_STATES:,}")
        nonzero = sparsity.dependence(list(rates.values()), list(rates))
        plan = elimination.plan(nonzero.toarray(), MOST_WORK) if nonzero.nnz <= MOST_ENTRIES else None
        if plan is None or len(plan.pattern.rows) > MOST_ENTRIES:
            raise TooLargeToFactor(
                f"its {ends[-1]:,} states are so coupled that the factors of their Jacobian would take more than "
                f"{MOST_ENTRIES:,} numbers or {MOST_WORK:,} multiply-adds"
            )
        self._pattern = plan.pattern
        self._turns = {
            x: plan.turns[end - x.size : end].reshape(x.shape) for x, end in zip(rates, ends, strict=True)
        }
        blocks = [
            x._replace(rows=plan.turns[x.rows], columns=plan.turns[x.columns])
            for x in _blocks(rates, nonzero)
        ]
        work = plan.work + _SOLVES * len(plan.pattern.rows)
        self._is_small = work <= _MOST_WRITTEN_OUT and all(n <= _SHORT for x in rates for n in x.shape)
        self.factoring: Program = (self._written_out if self._is_small else self._looped)(blocks, shift)

    def _written_out(self, blocks: list[_Block], shift: Node) -> Program:
        """Off the diagonal it keeps the factors' negatives, so that J's own signs serve."""
        rows: list[dict[Any, Node]] = [{} for _ in range(self._pattern.size)]
        for block in blocks:
            for place, row, column in zip(*block[1:], strict=True):
                rows[row][column] = elements.taken(block.array, place)
        for k, row in enumerate(rows):
            for pivot in self._pattern.columns[self._pattern.lower(k)]:
                row[pivot] = apply(ops.MUL, row[pivot], rows[pivot][pivot])
                for column in self._pattern.columns[self._pattern.upper(pivot)]:
                    row[column] = _plus_product(row.get(column), row[pivot], rows[pivot][column])
            row[k] = apply(ops.DIV, 1, apply(ops.SUB, shift, row.get(k, 0)))
        factors = [
            rows[row][column] for row, column in zip(self._pattern.rows, self._pattern.columns, strict=True)
        ]
        kept = {x: _local(f"factor {k}") for k, x in enumerate(factors) if x.op is not ops.CONSTANT}
        self._factors = [kept.get(x, x) for x in factors]
        return (program.assign({variable: x for x, variable in kept.items()}),)

    def _looped(self, blocks: list[_Block], shift: Node) -> Program:
        pattern = self._pattern
        entries, factors = self._arrays = [_local(name, len(pattern.rows)) for name in ("entries", "factors")]
        where = np.split(
            pattern.entries(*(np.concatenate([[], *(x[k] for x in blocks)]).astype(int) for k in (2, 3))),
            np.cumsum([len(x.rows) for x in blocks]),
        )
        parts = [(graph.broadcast(shift, (pattern.size,)), pattern.diagonal)]
        for block, places in zip(blocks, where, strict=False):
            parts.append(
                (apply(ops.NEG, elements.taken(block.array, block.places.squeeze())), places.squeeze())
            )
        return (
            program.assign({entries: elements.joined(entries.size, parts)}),
            program.assign({factors: elimination.factor(pattern, entries)}),
        )

    def _substituted(self, right: Mapping[Node, Node]) -> dict[Node, Node]:
        pattern = self._pattern
        x: dict[Any, Node] = {
            turn: elements.taken(right[key], k)
            for key, turns in self._turns.items()
            for k, turn in enumerate(turns.flat)
        }
        for row in range(pattern.size):
            for entry in pattern.lower(row):
                x[row] = _plus_product(x[row], self._factors[entry], x[pattern.columns[entry]])
        for row in reversed(range(pattern.size)):
            for entry in reversed(pattern.upper(row)):
                x[row] = _plus_product(x[row], self._factors[entry], x[pattern.columns[entry]])
            x[row] = apply(ops.MUL, x[row], self._factors[pattern.diagonal[row]])
        return {
            key: elements.array_of((x[k] for k in turns.flat), key.shape)
            for key, turns in self._turns.items()
        }

    def solve(self, right: Mapping[Node, Node], into: Mapping[Node, Node]) -> Program:
        """Statements that assign each key's part of the solution to `into[key]`, which `right` may read."""
        right = {key: graph.broadcast(graph.number(right[key]), key.shape) for key in self._turns}
        if self._is_small:
            parts = self._substituted(right)
        else:
            entries, factors = self._arrays
            whole = elements.joined(
                self._pattern.size, ((right[x], turns) for x, turns in self._turns.items())
            )
            solution = elimination.solve(elimination.System(self._pattern), whole, factors, entries)
            parts = {key: elements.taken(solution, turns) for key, turns in self._turns.items()}
        return (program.assign({into[key]: part for key, part in parts.items()}),)

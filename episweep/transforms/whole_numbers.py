"""Computed indices, delays and powers of matrices: checked over the whole sweep before any of it runs."""

import numpy as np

from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.language import limits
from episweep.language.equations import Equations, parameters
from episweep.transforms.sweep import Sweep

_FEWEST_BITS = 5  # of a power that is a parameter, so that most sweeps share a kernel


def _largest(index: Node, sweep: Sweep, started: bool) -> int:
    (what, length, line), largest = index.data, 0
    for values, case in sweep.values(graph.core(index.args[0]), started):
        values = values.reshape(len(values), -1)
        wrong = ~((values >= 0) & (values < (length or 2**31)) & (values == np.floor(values)))
        if wrong.any():
            row, value = int(wrong.any(axis=1).argmax()), values.flat[wrong.argmax()]
            allowed = f"from 0 to {length - 1}" if length else "from 0"
            mend = (
                "Keep it in range with np.clip, or change the sweep."
                if value % 1 == 0
                else "Use // to divide."
            )
            raise line.error(
                f"{what} would be {value:g}{case(row)}, and must be a whole number {allowed}. {mend}"
            )
        largest = max(largest, int(values.max(initial=0)))
    return largest


def _times(a: Node, b: Node) -> Node:
    rank, shape = len(a.shape), (*a.shape, a.shape[-1])
    left, right = (
        graph.place(x, [*range(rank - 2), *last], shape)
        for x, last in ((a, (rank - 2, rank)), (b, (rank, rank - 1)))
    )
    return graph.reduce(ops.ADD, graph.apply(ops.MUL, left, right), [rank])


def _power(matrix: Node, power: Node, largest: int) -> Node:
    """By repeated squaring."""
    raised = graph.broadcast(numbers.literal(np.eye(matrix.shape[-1])), matrix.shape)
    for bit in range(max(largest.bit_length(), _FEWEST_BITS)):
        is_set = graph.apply(ops.MOD, graph.apply(ops.FLOORDIV, power, 2**bit), 2)
        raised = graph.apply(ops.WHERE, is_set, _times(raised, matrix) if bit else matrix, raised)
        matrix = _times(matrix, matrix)
    return raised


class Indices:
    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._largest: dict[tuple[bool, Node], int] = {}
        self.kept: dict[str, int] = {}  # the days of each state that is delayed
        self.read: set[str] = set()  # the parameters that indices read

    def _rule(self, node: Node, started: bool) -> Node | None:
        if node.op is ops.INDEX:
            self._largest[started, node.args[0]] = _largest(node, self._sweep, started)
            return node.args[0]
        if node.op is ops.MATRIX_POWER:
            return _power(node.args[0], node.args[1], self._largest[started, node.args[1]])
        if node.op is ops.DELAYED:
            # Today and tomorrow are kept too. A power of two lets sweeps with other delays share a kernel.
            needed = 1 << (self._largest[started, node.args[0]] + 1).bit_length()
            self.kept[node.data] = max(self.kept.get(node.data, 8), needed)
        if node.op.takes_indices or node.op is ops.DELAYED:
            self.read |= parameters(graph.order(node.args[node.op.arity * node.op.takes_indices :]))
        return node.args[0] if node.op is ops.CONTINUOUS else None

    def checked(self, equations: Equations) -> Equations:
        lowered = equations.mapped(lambda started: graph.Rewrite(lambda node: self._rule(node, started)))
        for node in graph.order(equations.nodes.values()):
            if node.op is ops.DELAYED and self.kept[node.data] * node.size > 2 * limits.SCENARIO_NUMBERS:
                limit = f"the limit of {limits.SCENARIO_NUMBERS:,} numbers"
                raise node.args[0].data.line.error(f"the delays of {node.data} pass {limit}. Shorten them.")
        return lowered

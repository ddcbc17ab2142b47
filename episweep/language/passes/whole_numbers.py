"""Computed indices, delays and powers of matrices: checked over the whole sweep before any of it runs."""

import numpy as np

from episweep.language import graph, limits, numbers
from episweep.language.equations import Equations
from episweep.language.graph import Node
from episweep.language.passes.sweep import Sweep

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
    return graph.reduce("add", graph.apply("mul", left, right), [rank])


def _power(matrix: Node, power: Node, largest: int) -> Node:
    """By repeated squaring."""
    found = graph.broadcast(numbers.literal(np.eye(matrix.shape[-1])), matrix.shape)
    for bit in range(max(largest.bit_length(), _FEWEST_BITS)):
        is_set = graph.apply("mod", graph.apply("floordiv", power, 2**bit), 2)
        found = graph.apply("where", is_set, _times(found, matrix) if bit else matrix, found)
        matrix = _times(matrix, matrix)
    return found


def settle(equations: Equations, sweep: Sweep) -> tuple[Equations, dict[str, int], set[str]]:
    """Also returns the days of each state that must be kept, and the parameters that indices read."""
    largest, kept, indexing = dict[tuple[bool, Node], int](), dict[str, int](), set[str]()

    def rule(node: Node, started: bool) -> Node | None:
        if node.op == "index":
            largest[started, node.args[0]] = _largest(node, sweep, started)
            return node.args[0]
        if node.op == "matrix_power":
            return _power(node.args[0], node.args[1], largest[started, node.args[1]])
        if node.op == "delayed":
            # Today and tomorrow are kept too. A power of two lets sweeps with other delays share a kernel.
            kept[node.data] = max(
                kept.get(node.data, 8), 1 << (largest[started, node.args[0]] + 1).bit_length()
            )
        if node.op in ("view", "put", "delayed"):
            indices = node.args[{"view": 1, "put": 2, "delayed": 0}[node.op] :]
            indexing.update(x.data.name for x in graph.order(indices) if x.op == "parameter")
        return node.args[0] if node.op == "continuous" else None

    settled = equations.mapped(lambda started: graph.Rewrite(lambda node: rule(node, started)))
    for node in graph.order(equations.nodes.values()):
        if node.op == "delayed" and kept[node.data] * node.size > 2 * limits.SCENARIO_NUMBERS:
            problem = f"the delays of {node.data} pass the limit of {limits.SCENARIO_NUMBERS:,} numbers. Shorten them."
            raise node.args[0].data.line.error(problem)
    return settled, kept, indexing

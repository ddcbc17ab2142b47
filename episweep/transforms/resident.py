"""Variables that stay in memory and are changed where they lie.

LLVM would treat each number of a short array as a register. In a large model they then spill, and are copied from
one spill to another wherever two paths join, which makes a day too long for the processor's cache of instructions.
"""

from collections import Counter
from collections.abc import Iterator, Set

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.transforms.unrolling import long_axes

_LEAST_EACH, _LEAST_IN_ALL = 9, 64  # numbers, of a large array and of all such


def find(whole: Program) -> set[Node]:
    """Those that change and are written out element by element, if enough of them are large."""
    written = Counter(target for target, _ in program.writes(whole))
    changing = {x for x, times in written.items() if times > 1 and not long_axes(x.shape)}
    return changing if sum(x.size for x in changing if x.size >= _LEAST_EACH) >= _LEAST_IN_ALL else set()


def _read(values: Set[Node], short_of: Set[Node]) -> set[Node]:
    return set(graph.order(values, lambda node: () if node in short_of else node.args))


def _split(each: program.Assign, resident: Set[Node]) -> Iterator[program.Assign]:
    """If x is read only as `where(c, y, x)`, that is assigned to it first, which costs nothing unless c holds."""
    values = set(each.writes.values())
    early = {
        node: x
        for node in graph.order(each.writes.values())
        if node.op is ops.WHERE and node not in values and not node.args[0].varies
        if (x := node.args[2]) in resident and x in each.writes and x.shape == node.shape
    }
    while early:
        read = _read(values, early.keys())
        ways = Counter(x for node, x in early.items() if node in read)
        alone = {node: x for node, x in early.items() if node in read and x not in read and ways[x] == 1}
        if alone == early:
            yield program.assign({x: node for node, x in early.items()})
            change = graph.Rewrite(given=early)
            each = program.assign({target: change(value) for target, value in each.writes.items()})
            break
        early = alone
    yield each


def change_early(whole: Program, resident: Set[Node]) -> Program:
    return program.expanded(whole, lambda each: _split(each, resident)) if resident else whole

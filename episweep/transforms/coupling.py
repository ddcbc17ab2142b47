"""Under a tolerance, a product with a large table reads only a few pivots of its operand, chosen for each day.

The pivots and the small matrices are given to the kernel when it is called, so one kernel tries every rank.
"""

from typing import NamedTuple

import numpy as np

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.matrices import Matrices
from episweep.ir.program import For, Over, Program, Role, rows
from episweep.transforms import guards
from episweep.transforms.instants import DAY

_HIGHEST_RANK, _LOWEST_WORTH_IT, _LINKS_A_RANK = 64, 8, 2.5


class Site(NamedTuple):
    """A product that can be reduced."""

    number: int
    loop: Over  # the history or the days
    node: Node
    rank: int  # at most

    @property
    def snapshots(self) -> Node:
        return rows(Role.RESULT, f"operand {self.number}", self.node.args[0].shape)

    @property
    def matrix(self) -> Node:
        return rows(Role.RESULT, f"matrix {self.number}")

    @property
    def pivots(self) -> Node:
        return rows(Role.INPUT, f"pivots {self.number}", (self.rank,))

    @property
    def stand_in(self) -> Matrices:
        """Of the small matrices, one for each day."""
        from scipy import sparse

        own: Matrices = self.node.data
        return Matrices(
            [sparse.csr_array(np.full((own.matrices[0].shape[0], self.rank), 1.0 + self.number))],
            own.rows,
            (self.rank,),
        )


def sites(whole: Program, loops: tuple[Over, ...]) -> list[Site]:
    chosen: list[Site] = []
    for loop in (each for each in whole if isinstance(each, For) and each.over in loops):
        for node in program.nodes(x for x in loop.body if not isinstance(x, program.If)):
            if node.op is ops.MATVEC and len(node.data.columns) == 1:
                links = max(matrix.nnz / matrix.shape[0] for matrix in node.data.matrices)
                if (rank := min(_HIGHEST_RANK, int(links / _LINKS_A_RANK))) >= _LOWEST_WORTH_IT:
                    chosen.append(Site(len(chosen), loop.over, node, rank))
    return chosen


def _in_loops(whole: Program, change: dict[Over, program.Change]) -> Program:
    def one(each: program.Statement) -> program.Statement:
        return (
            program.mapped([each], change[each.over])[0]
            if isinstance(each, For) and each.over in change
            else each
        )

    return tuple(map(one, whole))


def watched(whole: Program, chosen: list[Site]) -> Program:
    """It also writes each site's operand, and the number of its matrix, for every day on which it is needed."""

    def watching(loop: Over) -> program.Change:
        def change(statement: program.Assign) -> program.Assign:
            writes, needed = dict(statement.writes), guards.find(statement.writes)[0]
            for site in (x for x in chosen if x.loop == loop and x.node in needed):
                operand, which = site.node.args
                for test in sorted(needed[site.node], key=list(needed).index):
                    operand = graph.apply(ops.WHERE, test, operand, 0)
                writes |= {
                    x: graph.with_row(x, DAY, y) for x, y in ((site.snapshots, operand), (site.matrix, which))
                }
            return program.assign(writes)

        return change

    return _in_loops(whole, {site.loop: watching(site.loop) for site in chosen})


def _at_pivots(operand: Node, site: Site) -> Node:
    """Worked out for the pivots alone."""
    shape, done = (site.rank, *operand.shape[1:]), dict[Node, Node]()
    picks, index = (
        (None, *graph.straight(len(shape))[1:]),
        graph.place(graph.row(site.pivots, DAY), [0], shape),
    )
    for node in graph.order([operand], lambda node: node.args if node.op.is_elementwise else ()):
        inner = node.op.is_elementwise
        done[node] = (
            graph.apply(node.op, *map(done.__getitem__, node.args))
            if inner
            else graph.view(node, picks, shape, [index])
        )
    return done[operand]


def reduced(whole: Program, chosen: list[Site]) -> Program:
    def reducing(loop: Over) -> program.Change:
        own, done = {site.node: site for site in chosen if site.loop == loop}, dict[Node, Node]()

        def change(statement: program.Assign) -> program.Assign:
            for node in graph.order(statement.writes.values()):
                args = [done[each] for each in node.args]
                if (
                    node.op is ops.BARRIER and args[0].op is ops.MUL
                ):  # No last bit is left for a barrier to keep.
                    done[node] = args[0]
                    continue
                site = own.get(node)
                done[node] = (
                    site.stand_in.times(_at_pivots(args[0], site), DAY) if site else graph.remake(node, args)
                )
            return program.assign({target: done[value] for target, value in statement.writes.items()})

        return change

    return _in_loops(whole, {site.loop: reducing(site.loop) for site in chosen})

"""Arrays that move along by a place each step, as a renewal equation's history and its derivatives do.

Copying such an array costs more than all the arithmetic on it. So its numbers stay where they lie, and its address
moves instead, through spare memory; only when that runs out are they copied back to the other end. The whole block
moves as one, whatever the axis: what slides off one row lands in the next row's edge, which is then overwritten.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.picks import Pick, Picks, Shape
from episweep.ir.program import Program, Statement
from episweep.transforms.unrolling import long_axes


class Slide(NamedTuple):
    """The data of a `slide` node. Element k takes the value of element k − `by`, and the edge holds anything."""

    axis: int
    by: int  # 1 or −1

    def _part(self, start: int, length: int, shape: Shape) -> tuple[Picks, Shape]:
        over = tuple(length if k == self.axis else n for k, n in enumerate(shape))
        starts = (start if k == self.axis else 0 for k in range(len(shape)))
        return tuple(Pick(k, x) if over[k] > 1 else graph.fixed(x) for k, x in enumerate(starts)), over

    def edge(self, shape: Shape) -> tuple[Picks, Shape]:
        return self._part(0 if self.by > 0 else shape[self.axis] - 1, 1, shape)

    def is_done_by(self, put: Node, x: Node) -> bool:
        source, target = (self._part(int(k * self.by < 0), x.shape[self.axis] - 1, x.shape) for k in (1, -1))
        return put.args[1] is graph.view(x, *source) and put.data.picks == target[0]


def _find(x: Node, value: Node) -> tuple[Node, Slide] | None:
    """The put, among what x is next assigned, that moves it along."""
    slides = [Slide(axis, by) for axis in long_axes(x.shape) for by in (1, -1)]
    for node in graph.order([value]) if slides and not program.has_rows(x) else ():
        if node.op is ops.SCATTER and node.data.combine in (ops.REPLACE, ops.ADD) and node.shape == x.shape:
            for slide in (each for each in slides if each.is_done_by(node, x)):
                return node, slide
    return None


def _with_edge(value: Node, put: Node, slide: Slide) -> tuple[Node, Node]:
    """The node that is the moved array with its new edge, whichever of the two is put first; and that edge."""
    picks, over = slide.edge(put.shape)

    def sets_edge(node: Node) -> bool:
        return (
            node.op is ops.SCATTER
            and node.data == (ops.REPLACE, picks)
            and node.args[1].size == math.prod(over)
        )

    edge = put.args[0].args[1] if sets_edge(put.args[0]) else graph.view(put.args[0], picks, over)
    for node in graph.order([value]):
        if sets_edge(node) and node.args[0] is put:
            put, edge = node, graph.place(node.args[1], range(len(node.args[1].shape)), over)
    return put, edge


def _split(each: program.Assign, x: Node, names: Iterator[int]) -> list[program.Assign] | None:
    """First all that reads x as it was, then the slide and its edge, and then the rest."""
    if not (moving := _find(x, each.writes[x])):
        return None
    (put, slide), moved = moving, program.variable(program.Role.LOCAL, "moved", x.shape)
    picks, over = slide.edge(x.shape)
    if put.data.combine is ops.ADD:
        edge, given = graph.constant(0, over), {put: graph.apply(ops.ADD, put.args[0], moved)}
    else:
        whole, edge = _with_edge(each.writes[x], put, slide)
        given = {whole: moved}
    *values, edge = map(graph.Rewrite(given=given), [*each.writes.values(), edge])

    # The old x may be read only on the way to something smaller, which is kept. Else a copy is needed anyway.
    wide, first = {x}, list[Node]()
    for node in graph.order([*values, edge]):
        if not wide.isdisjoint(node.args):
            (first.append if 2 * node.size <= x.size and not node.is_condition else wide.add)(node)
    early = set(graph.order([*first, edge]))
    if not wide.isdisjoint(values) or moved in early or any(y.args and program.has_rows(y) for y in early):
        return None
    cut = {*first, *(y for y in early if y.args and y.op is not ops.VIEW and not y.is_condition)}
    kept = {
        node: program.variable(program.Role.LOCAL, f"before slide {next(names)}", node.shape)
        for node in graph.order([*values, edge], lambda y: () if y in cut else y.args)
        if node in cut
    }
    change = graph.Rewrite(given=kept | {moved: x})
    return [
        program.assign({variable: node for node, variable in kept.items()}),
        program.assign({x: graph.make(ops.SLIDE, [x], slide, x.shape)}),
        program.assign({x: graph.scatter(ops.REPLACE, x, change(edge), picks)}),
        program.assign(dict(zip(each.writes, map(change, values), strict=True))),
    ]


def slid(whole: Program) -> Program:
    """The same program, in which each `slide` is a statement of its own."""
    names = itertools.count()

    def parts(each: program.Assign) -> Iterator[Statement]:
        for x in list(each.writes):
            if pieces := _split(each, x, names):
                *before, each = pieces
                yield from before
        yield each

    return program.expanded(whole, parts)

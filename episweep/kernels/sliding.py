"""Arrays that move along by a place each step, as a renewal equation's history and its derivatives do.

Copying such an array costs more than all the arithmetic on it. So its numbers stay where they lie, and its address
moves instead, through spare memory; only when that runs out are they copied back to the other end. The whole block
moves as one, whatever the axis: what slides off one row lands in the next row's edge, which is then overwritten.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from episweep.kernels import code as ir, loops
from episweep.kernels.code import Value
from episweep.kernels.memory import Buffer, Memory
from episweep.language import graph, program
from episweep.language.graph import Node, Pick, Picks, Shape
from episweep.language.program import Block, Program, Statement

_SPARE = 16  # slides between copies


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
        return put.args[1] is graph.view(x, *source) and put.data[1] == target[0]


def _find(x: Node, value: Node) -> tuple[Node, Slide] | None:
    """The put, among what x is next assigned, that moves it along."""
    slides = [Slide(axis, by) for axis in loops.long_axes(x.shape) for by in (1, -1)]
    for node in graph.order([value]) if slides and not program.has_rows(x) else ():
        if node.op == "put" and node.data[0] in ("set", "add") and node.shape == x.shape:
            for slide in (each for each in slides if each.is_done_by(node, x)):
                return node, slide
    return None


def _with_edge(value: Node, put: Node, slide: Slide) -> tuple[Node, Node]:
    """The node that is the moved array with its new edge, whichever of the two is put first; and that edge."""
    picks, over = slide.edge(put.shape)

    def sets_edge(node: Node) -> bool:
        return node.op == "put" and node.data == ("set", picks) and node.args[1].size == math.prod(over)

    edge = put.args[0].args[1] if sets_edge(put.args[0]) else graph.view(put.args[0], picks, over)
    for node in graph.order([value]):
        if sets_edge(node) and node.args[0] is put:
            put, edge = node, graph.place(node.args[1], range(len(node.args[1].shape)), over)
    return put, edge


def _split(each: program.Set, x: Node, names: Iterator[int]) -> list[program.Set] | None:
    """First all that reads x as it was, then the slide and its edge, and then the rest."""
    if not (found := _find(x, each.writes[x])):
        return None
    (put, slide), moved = found, program.variable("moved", x.shape)
    picks, over = slide.edge(x.shape)
    if put.data[0] == "add":
        edge, given = graph.constant(0, over), {put: graph.apply("add", put.args[0], moved)}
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
    cut = {*first, *(y for y in early if y.args and y.op != "view" and not y.is_condition)}
    kept = {
        node: program.variable(f"before slide {next(names)}", node.shape)
        for node in graph.order([*values, edge], lambda y: () if y in cut else y.args)
        if node in cut
    }
    change = graph.Rewrite(given=kept | {moved: x})
    return [
        program.assign({variable: node for node, variable in kept.items()}),
        program.assign({x: graph.make("slide", [x], slide, x.shape)}),
        program.assign({x: graph.put("set", x, change(edge), picks)}),
        program.assign(dict(zip(each.writes, map(change, values), strict=True))),
    ]


def slid(whole: Program) -> Program:
    """The same program, in which each `slide` is a statement of its own."""
    names = itertools.count()

    def parts(each: Statement) -> Iterator[Statement]:
        if isinstance(each, Block):
            yield replace(each, body=tuple(part for inner in each.body for part in parts(inner)))
            return
        for x in list(each.writes):
            if found := _split(each, x, names):
                *before, each = found
                yield from before
        yield each

    return tuple(part for each in whole for part in parts(each))


class Window:
    """Where a sliding array now lies, within its memory."""

    def __init__(self, memory: Memory, shape: Shape, lanes: bool) -> None:
        self.code, self._spare = memory.code, min(shape[0], _SPARE)
        self._start = replace(memory.new((shape[0] + self._spare, *shape[1:]), lanes), shape=shape)
        self._offset = self.code.slot("i64")
        self.code.store(ir.whole(0), self._offset)

    def _at(self, offset: Value) -> Value:
        return self.code.at(self._start.base, offset, self._start.element)

    def buffer(self) -> Buffer:
        return replace(self._start, base=self._at(self.code.load("i64", self._offset)))

    def move(self, slide: Slide) -> None:
        code, start = self.code, self._start
        strides, vectors = start.strides()[0], start.tile.vectors if start.tile else 1
        step, last = -slide.by * strides[slide.axis], ir.whole(self._spare * strides[0])
        now = code.load("i64", self._offset)
        with code.when(code.binary("icmp ugt", ir.whole(code.affine(now, 1, step)), last), rare=True):
            again = last if step < 0 else ir.whole(0)
            size = vectors * start.shape[0] * strides[0] * (4 if start.element == "float" else 8)
            call = code.declare("void", "llvm.memmove.p0.p0.i64", "ptr", "ptr", "i64", "i1")
            code.do(f"{call}({self._at(again)}, {self._at(now)}, i64 {size}, i1 false)")
            code.store(again, self._offset)
        code.store(ir.whole(code.affine(code.load("i64", self._offset), 1, step)), self._offset)

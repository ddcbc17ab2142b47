"""Ordering one assignment into as few loops as can be.

A node must be finished, and in memory, before another loop reads it out of step: after a sum, before a product, or
through a broadcast. Such nodes and the writes are *sinks*. Each step takes every sink that is ready and has the same
loops, and works out on the way whatever else they need. A variable is written in place once nothing waits to read it.
"""

import functools
import operator
from collections import Counter
from collections.abc import Mapping, Set

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.kernels import liveness, loops
from episweep.kernels.loops import CALLS, Loops, Step, edges
from episweep.transforms import guards
from episweep.transforms.unrolling import long_axes


def _copy(node: Node, tag: object = None) -> Node:
    return graph.make(ops.COPY, [node], tag, node.shape)


def _in_place(writes: Mapping[Node, Node], uses: Counter[Node]) -> dict[Node, Node]:
    """The variables of which only some elements change, each with the first scatter into it."""
    first_scatters, views = {}, Counter(node.args[0] for node in uses if node.op is ops.VIEW)
    for target, node in writes.items():
        while loops.scatters(node) and node.op is not ops.PATCH and uses[node] == 1:
            if node.args[0] is target and uses[target] == 1 + views[target]:
                first_scatters[target] = node
            node = node.args[0]
    return first_scatters


def _with_memory(writes: Mapping[Node, Node]) -> tuple[dict[Node, Node], dict[Node, list[Node]]]:
    """Copies, so that each scatter, product and running sum has memory of its own to work in.

    Also returns the variables that are changed in place, each with the reads that must come first.
    """
    nodes, done = graph.order(writes.values()), dict[Node, Node]()
    uses = Counter([*writes.values(), *(each for node in nodes for each in node.args)])
    in_place = _in_place(writes, uses)
    reads: dict[Node, list[Node]] = {target: [] for target in in_place}
    for k, node in enumerate(nodes):
        args, base = [done[each] for each in node.args], next(iter(node.args), node)
        owned = (
            base.op is ops.CONSTANT
            or in_place.get(base) is node
            or (loops.scatters(base) and uses[base] == 1)
        )
        if node.op is ops.DRAW:
            args[:3] = [_copy(each, "argument") for each in args[:3]]
        elif node.op in (*CALLS, ops.PATCH) or (loops.scatters(node) and not owned):
            args[0] = _copy(
                args[0], "operand" if node.op is ops.MATVEC else k
            )  # A product only reads its own.
        if CALLS.get(node.op) == 2 and args[1].op not in (ops.VARIABLE, *CALLS):
            args[1] = _copy(args[1], "argument")
        done[node] = graph.make(node.op, args, node.data, node.shape)
        if node.op is ops.VIEW and base in in_place:
            done[node] = _copy(done[node])
            reads[base].append(done[node])
    return {target: done[value] for target, value in writes.items()}, reads


class Schedule:
    def __init__(self, writes: Mapping[Node, Node], varying: Set[Node], vectors: int) -> None:
        """`varying` has the variables that differ between lanes."""
        values, self._read_first = _with_memory(guards.patched(writes))
        self._vectors, self._varying = vectors, varying
        while stuck := self._attempt(values):  # They read each other, so their new values wait in memory.
            values |= {target: _copy(values[target], "first") for target in stuck}

    def _find_lanes(self, nodes: list[Node]) -> None:
        self.lanes: set[Node] = set()
        for node in nodes:
            own = (
                node in self._varying
                or node.op in (ops.MATVEC, ops.DRAW)
                or (node.op is ops.WRITE and node.data in self._varying)
            )
            if own or any(each in self.lanes for each in node.args):
                self.lanes.add(node)
        for node in reversed(nodes):  # These share their first argument's memory, or need it in lanes.
            if node in self.lanes:
                self.lanes.update(x for x in node.args[: CALLS.get(node.op, loops.scatters(node))] if x.args)

    def _attempt(self, values: Mapping[Node, Node]) -> list[Node]:
        """Set `steps`, or return the variables that cannot be written yet."""
        needed, of_writes = guards.find(values)
        roots = {}
        for target, value in values.items():
            roots[
                value if target in self._read_first else graph.make(ops.WRITE, [value], target, target.shape)
            ] = target
        used = frozenset().union(*needed.values())
        tests = {x: _copy(x, "test") for x in needed if x in used}
        needed |= {node: of_writes[target] for node, target in roots.items()} | dict.fromkeys(
            tests.values(), frozenset()
        )
        nodes = graph.order([*tests.values(), *roots])
        needed |= {node: needed[node] | {node.args[2]} for node in nodes if node.op is ops.PATCH}
        self._find_lanes(nodes)
        self._loops = {}
        for node in nodes:
            shape = loops.ranges_over(node)
            lengths = tuple(shape[k] for k in long_axes(shape))
            self._loops[node] = Loops(lengths, self._vectors > 1 and node in self.lanes, needed[node])

        # As sets of bits: the sinks that a node waits for, and the variables that it reads in step and out of step.
        self._bit = {node: 1 << k for k, node in enumerate(nodes)}
        self._waits, self._reads, sinks = dict[Node, int](), dict[Node, tuple[int, int]](), set(roots)
        self._inner: dict[Node, list[Node]] = {}
        for node in (node for node in nodes if node.args and node.op is not ops.VIEW):
            first = [tests[x] for x in needed[node]] + (
                self._read_first.get(node.args[0], []) if loops.scatters(node) else []
            )
            waits, near, far, self._inner[node] = 0, 0, 0, []
            for each, in_step in [*edges(node), *((each, False) for each in first)]:
                apart = not in_step or node.op in CALLS or self._loops[each][:2] != self._loops[node][:2]
                if each.op is ops.VARIABLE:
                    near, far = near | self._bit[each], far | self._bit[each] * apart
                elif not each.args:
                    continue
                elif (
                    apart
                    or needed[each] != needed[node]
                    or loops.scatters(each)
                    or each.op in CALLS
                    or each.data == "first"
                ):
                    sinks.add(each)
                    waits |= self._bit[each]
                else:
                    waits, near, far = (
                        waits | self._waits[each],
                        near | self._reads[each][0],
                        far | self._reads[each][1],
                    )
                    self._inner[node].append(each)
            self._waits[node], self._reads[node] = waits, (near, far)

        self.steps: list[Step] = []
        left, done = [node for node in nodes if node in sinks], 0
        while left:
            ready = [node for node in left if not self._waits[node] & ~done]
            if not (chosen := self._next(ready, left)):
                return [node.data for node in ready]
            own = self._loops[chosen[0]]
            self.steps.append(Step(own, [copy for test, copy in tests.items() if test in own.guards], chosen))
            done |= sum(self._bit[node] for node in chosen)
            left = [node for node in left if not done & self._bit[node]]
        liveness.find(self.steps, self._inner, sinks)
        return []

    def _next(self, ready: list[Node], left: list[Node]) -> list[Node]:
        """What has no loop first, and then what may be skipped, so that the large loops gather all that they can."""
        if calls := [node for node in ready if node.op in CALLS]:
            return calls[:1]
        awaited = 0
        for node in reversed(left):
            awaited |= (
                self._waits[node] if node.op in (ops.MATVEC, ops.DRAW) or awaited & self._bit[node] else 0
            )
        for own in sorted(
            dict.fromkeys(self._loops[node] for node in ready),
            key=lambda x: (functools.reduce(operator.mul, x.lengths, 1), not x.guards, x.by_vector),
        ):
            chosen, before = [node for node in ready if self._loops[node] == own], -1
            while len(chosen) != before:
                before, these = len(chosen), set(chosen)
                wanted = functools.reduce(operator.or_, (self._reads[node][node in these] for node in left))
                chosen = [x for x in chosen if x.op is not ops.WRITE or not wanted & self._bit.get(x.data, 0)]
            if chosen:  # What no product waits for can join the loop that follows it.
                return [node for node in chosen if awaited & self._bit[node]] or chosen
        return []

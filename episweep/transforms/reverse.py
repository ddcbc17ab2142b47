"""Reverse derivatives: run forwards, writing to tapes, and then take each assignment back, last first.

A tape holds a variable that is about to be overwritten, a costly node or a long sum. All else is worked out again.
Every candidate gets a tape, and pruning removes those that are never read.

Where the tapes of a whole loop would not fit, it runs in legs from checkpoints, by an itinerary that the
caller provides. See `checkpoints`.
"""

from collections.abc import Iterable, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from episweep.ir import derivatives, graph, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.program import Block, For, Over, Program, Role, Statement, assign, rows, variable
from episweep.transforms import guards, legs
from episweep.transforms.legs import Itinerary, Slots

_ANY = variable(Role.LOCAL, "any change")
_LONG_SUM = 8  # terms, from which a sum is cheaper to keep than to work out again


def adjoint(of: Node) -> Node:
    """That of a result is its weights, which the caller gives."""
    return variable(Role.INPUT if program.has_rows(of) else Role.LOCAL, f"adjoint of {of.data}", of.shape)


def gradient(of: Node) -> Node:
    return rows(Role.RESULT, f"gradient by {of.data}", of.shape)


def itinerary(loop: Over, is_back: bool) -> Itinerary:
    """Before the turn, or after it."""
    return Itinerary.named(f"{'back' if is_back else 'out'} through the {loop.value}")


class Tape(NamedTuple):
    loops: tuple[Over, ...]  # those around its assignment, outermost first
    is_checkpoint: bool = False


def _masked(t: Node) -> tuple[Node, Node, bool] | None:
    """The condition outside which a derivative is zero, what it is within, and whether that is where it holds."""
    for holds in (True, False) if t.op is ops.WHERE else ():
        if graph.is_constant(t.args[1 + holds], 0):
            return t.args[0], t.args[2 - holds], holds
    return None


def _back(node: Node, each: Node, linear: derivatives.Linear, t: Node) -> Node:
    """A mask stays on the outside. So a branch not taken passes on no NaN, and its work can be skipped."""
    mask = _masked(t)
    if (
        mask is None
        or node.op in (ops.WHERE, ops.MIN, ops.MAX)
        or (mask[0].varies and not node.op.is_elementwise)
    ):
        return linear.back(t)
    if program.has_rows(each) or (len(node.args) > node.op.arity):
        return linear.back(t)
    condition, inner = mask[0] if mask[0].varies else graph.core(mask[0]), _back(node, each, linear, mask[1])
    return apply(ops.WHERE, condition, *((inner, 0) if mask[2] else (0, inner)))


def _above(roots: Iterable[Node], floor: Set[Node]) -> list[Node]:
    return graph.order(roots, lambda node: () if node in floor else node.args)


@dataclass
class _Reversal:
    active: Set[Node]
    nan_safe: bool
    tapes: dict[Node, Tape]
    counters: dict[Node, Tape] = field(default_factory=dict)

    def _taped(
        self, values: dict[Node, Node], loops: tuple[Over, ...]
    ) -> tuple[dict[Node, Node], graph.Rewrite, dict[Node, Node]]:
        """The writes that keep these nodes' values, the change that reads them back, and the step to the row before."""
        counter = variable(Role.LOCAL, f"row {len(self.counters)}")
        self.counters[counter] = Tape(loops)
        writes, given, previous = {counter: apply(ops.ADD, counter, 1)}, {}, apply(ops.SUB, counter, 1)
        for node, value in values.items():
            tape = rows(Role.TAPE, str(len(self.tapes)), node.shape)
            self.tapes[tape] = Tape(loops)
            writes[tape], given[node] = graph.with_row(tape, counter, value), graph.row(tape, previous)
        return writes, graph.Rewrite(given=given), {counter: previous}

    def _kept(self, statement: program.Assign, changing: Set[Node]) -> dict[Node, Node]:
        taped, needed = {}, guards.find(statement.writes)[0]
        for node in [
            x for x in needed if x in self.active and x.op.is_elementwise and derivatives.smooth_arguments(x)
        ]:
            # A derivative may need what a guarded branch happens to work out too, as that of x ** a needs log(x).
            slopes = [linear.back(_ANY) for linear in derivatives.linear(node, self.nan_safe) if linear]
            for each in _above(slopes, {node, *node.args}):
                if each in needed:
                    needed[each] &= needed[node]
        for node in graph.order(statement.writes.values()):
            is_row = (
                node.op is ops.VIEW
                and None in node.data
                and node.args[0] in changing
                and node.size < node.args[0].size
            )
            is_long_sum = node.op is ops.SCATTER and node.args[1].size >= _LONG_SUM * node.size
            if (
                (node in changing and not program.has_rows(node))
                or is_row
                or (is_long_sum and not node.is_condition)
                or (node.op.cost > 1 and node.op is not ops.DRAW)
            ):
                taped[node] = node
                for test in sorted(needed[node], key=repr) if node.args else ():
                    taped[node] = apply(ops.WHERE, test, taped[node], 0)
        return taped

    def _set(
        self, statement: program.Assign, changing: Set[Node], loops: tuple[Over, ...]
    ) -> tuple[Statement, Statement]:
        targets = [target for target in statement.writes if target in self.active]
        changes: dict[Node, Node] = {}
        for target in targets:
            value = statement.writes[target]
            changes[value] = derivatives.plus(changes.get(value), adjoint(target))
        roots = [statement.writes[target] for target in targets]
        nodes = [node for node in graph.order(roots, derivatives.smooth_arguments) if node in self.active]
        changes |= {
            x: derivatives.plus(changes.get(x), adjoint(x))
            for x in nodes
            if not x.args and x not in statement.writes
        }
        for node in reversed(nodes):
            if node.args and node in changes:
                for each, linear in zip(node.args, derivatives.linear(node, self.nan_safe), strict=False):
                    if linear and each in self.active and not each.is_condition:
                        changes[each] = derivatives.plus(
                            changes.get(each), _back(node, each, linear, changes[node])
                        )
        keep, recall, step = self._taped(self._kept(statement, changing), loops)
        variables = dict.fromkeys([*targets, *(node for node in nodes if not node.args)])
        back = {adjoint(x): recall(changes[x]) if x in changes else graph.constant(0) for x in variables}
        return assign({**statement.writes, **keep}), assign(back | step)

    def both_ways(
        self, body: Iterable[Statement], changing: Set[Node], loops: tuple[Over, ...]
    ) -> tuple[Program, Program]:
        there, back = list[Statement](), list[Statement]()
        for each in body:
            if isinstance(each, program.While):
                assert self.active.isdisjoint(program.assigned([each])), (
                    "no tape holds a loop of unknown length"
                )
                there.append(each)
            elif isinstance(each, Block):
                inner = self.both_ways(
                    each.body, changing, (*loops, each.over) if isinstance(each, For) else loops
                )
                varies = any(node in changing for node in graph.order([each.control]))
                keep, recall, step = self._taped({each.control: each.control} if varies else {}, loops)
                there += [assign(keep), replace(each, body=inner[0])]
                back += [assign(step), replace(each, control=recall(each.control), body=inner[1])]
            else:
                forth, undo = self._set(each, changing, loops)
                there.append(forth)
                back.append(undo)
        return tuple(there), tuple(back[::-1])

    def in_legs(self, loop: For, changing: Set[Node]) -> tuple[Program, Program]:
        there, back = self.both_ways(loop.body, changing, (loop.over,))
        slots = Slots.of(
            f"checkpoints of the {loop.over.value}", (x for x in program.read([loop]) if x in changing)
        )
        self.tapes |= dict.fromkeys(slots.memory.values(), Tape((loop.over,), is_checkpoint=True))
        rewind = assign({x: 0 for x, tape in self.counters.items() if tape.loops[:1] == (loop.over,)})

        def way(is_back: bool) -> Program:
            own = itinerary(loop.over, is_back)
            before = [program.when(apply(ops.LT, 0, own.now("days")), rewind)]
            after = [For(own.now("days_back"), back)] * is_back
            return legs.advance(For(loop.control, there), own, slots, is_back, before, after)

        return way(False), way(True)


def differentiate(
    whole: Program,
    inputs: Iterable[Node],
    results: Iterable[Node],
    nan_safe: bool,
    checkpoints: bool,
    tapes: dict[Node, Tape],
) -> Program:
    """It then reads the `adjoint` of each result, as weights, and writes each input's `gradient`. `tapes` is filled."""
    inputs, results = list(inputs), list(results)
    moved = program.reached(whole, inputs, derivatives.smooth_arguments)
    values: dict[Node, list[Node]] = {}
    for target, value in program.writes(whole):
        values.setdefault(target, []).append(value)
    useful = graph.order(results, lambda node: values.get(node) or derivatives.smooth_arguments(node))
    reversal = _Reversal(moved.intersection(useful), nan_safe, tapes)
    there, back = list[Statement](), list[Statement]()
    for k, each in enumerate(whole):
        changing = program.assigned(whole[k:]).keys()
        if checkpoints and isinstance(each, For):
            forth, undo = reversal.in_legs(each, changing)
        else:
            forth, undo = reversal.both_ways([each], changing, ())
        there, back = [*there, *forth], [*undo, *back]
    cleared = [adjoint(x) for x in [*inputs, *program.assigned(whole)] if not program.has_rows(x)]
    gradients = {gradient(x): graph.with_row(gradient(x), graph.constant(0), adjoint(x)) for x in inputs}
    begin, turn = assign(dict.fromkeys(reversal.counters, 0)), assign(dict.fromkeys(cleared, 0))
    return begin, *there, turn, *back, assign(gradients)

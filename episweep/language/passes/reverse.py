"""Reverse derivatives: run forwards, writing to tapes, and then take each assignment back, last first.

A tape holds a variable that is about to be overwritten, a costly node or a long sum. All else is worked out again.
Every candidate gets a tape, and pruning removes those that are never read.

Where the tapes of a whole loop would not fit, it runs in stretches from checkpoints, by a timetable that the
caller provides. See `checkpoints`.
"""

from collections.abc import Iterable, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from episweep.language import graph, program
from episweep.language.graph import ELEMENTWISE, Node, apply
from episweep.language.passes import guards, rules
from episweep.language.program import Block, Program, Statement, assign, rows, variable

_ANY = variable("any change")
_LONG_SUM = 8  # terms, from which a sum is cheaper to keep than to work out again


def adjoint(of: Node) -> Node:
    return variable(f"{of.data} back", of.shape)


def gradient(of: Node) -> Node:
    return rows(f"gradient {of.data}", of.shape)


def is_tape(x: Node) -> bool:
    return bool(x.data.startswith("tape "))


def timetable(loop: str, back: bool) -> tuple[Node, Node]:
    """Its length, and its rows: the checkpoint to restore and to save, or −1, and the days to run each way."""
    return variable(f"given:{loop} stretches {back}"), rows(f"given:{loop} timetable {back}", (4,))


class Tape(NamedTuple):
    loops: tuple[str, ...]  # the names of those around its assignment, outermost first
    is_checkpoint: bool = False


def _masked(t: Node) -> tuple[Node, Node, bool] | None:
    """The condition outside which a derivative is zero, what it is within, and whether that is where it holds."""
    for holds in (True, False) if t.op == "where" else ():
        if graph.is_constant(t.args[1 + holds], 0):
            return t.args[0], t.args[2 - holds], holds
    return None


def _back(node: Node, each: Node, linear: rules.Linear, t: Node) -> Node:
    """A mask stays on the outside. So a branch not taken passes on no NaN, and its work can be skipped."""
    mask = _masked(t)
    if mask is None or node.op in ("where", "min", "max") or (mask[0].varies and node.op not in ELEMENTWISE):
        return linear.back(t)
    if program.has_rows(each) or (
        len(node.args) > (2 if node.op == "put" else 1) and node.op not in (*ELEMENTWISE, "product")
    ):
        return linear.back(t)
    condition, inner = mask[0] if mask[0].varies else graph.core(mask[0]), _back(node, each, linear, mask[1])
    return apply("where", condition, *((inner, 0) if mask[2] else (0, inner)))


def _above(roots: Iterable[Node], floor: Set[Node]) -> list[Node]:
    return graph.order(roots, lambda node: () if node in floor else node.args)


@dataclass
class _Reversal:
    active: Set[Node]
    careful: bool
    tapes: dict[Node, Tape] = field(default_factory=dict)
    counters: dict[Node, Tape] = field(default_factory=dict)

    def _taped(
        self, values: dict[Node, Node], loops: tuple[str, ...]
    ) -> tuple[dict[Node, Node], graph.Rewrite, dict[Node, Node]]:
        """The writes that keep these nodes' values, the change that reads them back, and the step to the row before."""
        counter = variable(f"row {len(self.counters)}")
        self.counters[counter] = Tape(loops)
        writes, given, previous = {counter: apply("add", counter, 1)}, {}, apply("sub", counter, 1)
        for node, value in values.items():
            tape = rows(f"tape {len(self.tapes)}", node.shape)
            self.tapes[tape] = Tape(loops)
            writes[tape], given[node] = graph.with_row(tape, counter, value), graph.row(tape, previous)
        return writes, graph.Rewrite(given=given), {counter: previous}

    def _kept(self, statement: program.Set, changing: Set[Node]) -> dict[Node, Node]:
        found, needed = {}, guards.find(statement.writes)[0]
        for node in [
            x for x in needed if x in self.active and x.op in ELEMENTWISE and rules.smooth_arguments(x)
        ]:
            # A derivative may need what a guarded branch happens to work out too, as that of x ** a needs log(x).
            slopes = [linear.back(_ANY) for linear in rules.linear(node, self.careful) if linear]
            for each in _above(slopes, {node, *node.args}):
                if each in needed:
                    needed[each] &= needed[node]
        for node in graph.order(statement.writes.values()):
            is_row = (
                node.op == "view"
                and None in node.data
                and node.args[0] in changing
                and node.size < node.args[0].size
            )
            is_long_sum = node.op == "put" and node.args[1].size >= _LONG_SUM * node.size
            if (
                (node in changing and not program.has_rows(node))
                or is_row
                or (is_long_sum and not node.is_condition)
                or (node.op in guards.COSTLY and node.op != "draw")
            ):
                found[node] = node
                for test in sorted(needed[node], key=repr) if node.args else ():
                    found[node] = apply("where", test, found[node], 0)
        return found

    def _set(
        self, statement: program.Set, changing: Set[Node], loops: tuple[str, ...]
    ) -> tuple[Statement, Statement]:
        targets = [target for target in statement.writes if target in self.active]
        changes: dict[Node, Node] = {}
        for target in targets:
            value = statement.writes[target]
            changes[value] = rules.plus(changes.get(value), adjoint(target))
        roots = [statement.writes[target] for target in targets]
        nodes = [node for node in graph.order(roots, rules.smooth_arguments) if node in self.active]
        changes |= {
            x: rules.plus(changes.get(x), adjoint(x))
            for x in nodes
            if not x.args and x not in statement.writes
        }
        for node in reversed(nodes):
            if node.args and node in changes:
                for each, linear in zip(node.args, rules.linear(node, self.careful), strict=False):
                    if linear and each in self.active and not each.is_condition:
                        changes[each] = rules.plus(
                            changes.get(each), _back(node, each, linear, changes[node])
                        )
        keep, recall, step = self._taped(self._kept(statement, changing), loops)
        variables = dict.fromkeys([*targets, *(node for node in nodes if not node.args)])
        back = {adjoint(x): recall(changes[x]) if x in changes else graph.constant(0) for x in variables}
        return assign({**statement.writes, **keep}), assign(back | step)

    def both_ways(
        self, body: Iterable[Statement], changing: Set[Node], loops: tuple[str, ...]
    ) -> tuple[Program, Program]:
        there, back = list[Statement](), list[Statement]()
        for each in body:
            if isinstance(each, Block):
                inner = self.both_ways(each.body, changing, (*loops, each.name))
                varies = any(node in changing for node in graph.order([each.times]))
                keep, recall, step = self._taped({each.times: each.times} if varies else {}, loops)
                there += [assign(keep), replace(each, body=inner[0])]
                back += [assign(step), replace(each, times=recall(each.times), body=inner[1])]
            else:
                forth, undo = self._set(each, changing, loops)
                there.append(forth)
                back.append(undo)
        return tuple(there), tuple(back[::-1])

    def in_stretches(self, loop: Block, changing: Set[Node]) -> tuple[Program, Program]:
        there, back = self.both_ways(loop.body, changing, (loop.name,))
        saved = {
            x: rows(f"checkpoint {loop.name} {x.data}", x.shape)
            for x in program.read([loop])
            if x in changing and not program.has_rows(x)
        }
        self.tapes |= dict.fromkeys(saved.values(), Tape((loop.name,), is_checkpoint=True))
        rewind = assign({x: 0 for x, tape in self.counters.items() if tape.loops[:1] == (loop.name,)})
        stretch, found = variable("stretch"), []
        for is_back in (False, True):
            count, table = timetable(loop.name, is_back)
            restore, save, forth, undo = (
                graph.view(table, (None, graph.fixed(k)), (), [stretch]) for k in range(4)
            )
            body = (
                program.when(
                    apply("le", 0, restore),
                    assign({x: graph.row(y, restore) for x, y in saved.items() if is_back}),
                ),
                program.when(
                    apply("le", 0, save), assign({y: graph.with_row(y, save, x) for x, y in saved.items()})
                ),
                program.when(apply("lt", 0, forth), rewind),
                Block(forth, there),
                Block(undo, back if is_back else ()),
                assign({stretch: apply("add", stretch, 1)}),
            )
            found.append((assign({stretch: 0}), Block(count, body)))
        return found[0], found[1]


def differentiate(
    whole: Program, inputs: Iterable[Node], results: Iterable[Node], careful: bool, checkpoints: bool
) -> tuple[Program, dict[Node, Tape]]:
    """The program then reads the `adjoint` of each result, as weights, and writes each input's `gradient`."""
    inputs, results = list(inputs), list(results)
    moved = program.reached(whole, inputs, rules.smooth_arguments)
    values: dict[Node, list[Node]] = {}
    for target, value in program.writes(whole):
        values.setdefault(target, []).append(value)
    useful = graph.order(results, lambda node: values.get(node) or rules.smooth_arguments(node))
    reversal = _Reversal(moved.intersection(useful), careful)
    there, back = list[Statement](), list[Statement]()
    for k, each in enumerate(whole):
        changing = program.assigned(whole[k:]).keys()
        if checkpoints and isinstance(each, Block):
            forth, undo = reversal.in_stretches(each, changing)
        else:
            forth, undo = reversal.both_ways([each], changing, ())
        there, back = [*there, *forth], [*undo, *back]
    cleared = [adjoint(x) for x in [*inputs, *program.assigned(whole)] if not program.has_rows(x)]
    found = {gradient(x): graph.with_row(gradient(x), graph.constant(0), adjoint(x)) for x in inputs}
    begin, turn = assign(dict.fromkeys(reversal.counters, 0)), assign(dict.fromkeys(cleared, 0))
    return (begin, *there, turn, *back, assign(found)), reversal.tapes

"""Running once the days on which scenarios cannot yet differ, because their policies have not begun.

A *switch* is a condition on the day and on swept parameters alone, such as `m.day >= m.closing_day`. While every
switch is at rest, the days read only some of the parameters. Scenarios that agree on those are equal, to the bit,
until the first of their switches moves: their fork. So a tile saves its variables on a day that it is given, and the
next tile may begin from them. One kernel runs all the days, whoever shares them.
"""

from collections.abc import Callable, Mapping, Set
from dataclasses import replace
from typing import NamedTuple

from episweep.language import graph, program
from episweep.language.graph import Node, apply
from episweep.language.passes import days, seldom
from episweep.language.passes.days import DAY
from episweep.language.program import Block, Program, assign, rows, variable

# For each tile: whether it begins from what was saved, and the days that it runs before it saves and after.
RESUMES, STRETCHES = variable("given:resumes"), rows("given:stretches")
_STRETCH = variable("stretch")
# NumPy and a kernel round these alike, so a switch moves on the same day in both.
_EXACT = {"add", "sub", "neg", "abs", "min", "max", "floor", "ceil", "rint", "where", "same", "view", "put"}
_EXACT |= {"constant", "table", *graph.CONDITIONS}


class Forks(NamedTuple):
    first_day: Node
    switches: Mapping[Node, bool]  # each in terms of DAY and the parameters, with its value at rest
    common: list[Node]  # the inputs that the days read while all are at rest


def _is_exact(node: Node) -> bool:
    if node.op == "variable":
        return node is DAY or days.parameter_of(node) is not None
    return node.op in _EXACT and (node.op != "put" or node.data[0] != "add")


def _changing(loop: program.Statement) -> list[Node]:
    return [x for x in program.assigned([loop]) if not program.has_rows(x)]


def saved(whole: Program) -> dict[Node, Node]:
    """Each variable that the days change, with the caller's memory for it."""
    return {x: rows(f"saved {x.data}", x.shape) for x in _changing(whole[-1])}


def find(whole: Program, swept: Set[Node], at_rest: Callable[[Node, Node], bool]) -> Forks | None:
    """None unless some of the `swept` parameters wait for a switch. `at_rest` is given a switch and the first day."""
    *before, loop = whole
    if not isinstance(loop, Block) or loop.name != "days" or any(isinstance(x, Block) for x in before):
        return None
    daily = tuple(x for x in loop.body if not (isinstance(x, Block) and days.STOPS in graph.order([x.times])))
    if any(map(program.has_rows, program.assigned(daily))):
        return None
    values: dict[Node, Node] = {}
    for each in before:
        assert not isinstance(each, Block)
        so_far = graph.Rewrite(given=values)
        values |= {target: so_far(value) for target, value in each.writes.items()}
    changing = set(_changing(loop))
    in_full = graph.Rewrite(given={x: value for x, value in values.items() if x not in changing})

    # After this statement DAY is tomorrow.
    evening = 1 + next(k for k, x in enumerate(daily) if DAY in program.assigned([x]))
    nodes = program.nodes(daily[:evening])
    moving, dated = (seldom.depending(nodes, some.__contains__) for some in (changing - {DAY}, {DAY}))
    resting, switches = dict[Node, Node](), {}
    roots = [value for _, value in program.writes(daily[:evening])]

    def below(node: Node) -> tuple[Node, ...]:
        if node.is_condition and node in dated and node not in moving:
            parts = graph.order([switch := in_full(graph.core(node))])
            if all(map(_is_exact, parts)) and not swept.isdisjoint(parts):
                switches[switch] = at_rest(switch, values[DAY])
                resting[node] = graph.constant(switches[switch], node.shape)
                return ()
        return node.args

    graph.order(roots, below)
    quiet = (*before, *program.rewritten(daily[:evening], graph.Rewrite(given=resting)), *daily[evening:])
    quiet = program.pruned(quiet, changing)
    common = [x for x in program.read(quiet) if x not in values and x not in changing]
    return Forks(values[DAY], switches, common) if switches and not swept <= set(common) else None


def resumable(whole: Program) -> Program:
    *before, loop = whole
    assert isinstance(loop, Block)
    memory, first = saved(whole), graph.constant(0)
    both = (
        replace(loop, times=graph.row(STRETCHES, _STRETCH)),
        program.when(
            apply("eq", _STRETCH, 0), assign({y: graph.with_row(y, first, x) for x, y in memory.items()})
        ),
        assign({_STRETCH: apply("add", _STRETCH, 1)}),
    )
    return (
        *before,
        program.when(RESUMES, assign({x: graph.row(y, first) for x, y in memory.items()})),
        assign({_STRETCH: 0}),
        Block(graph.constant(2), both),
    )

"""Running once the days on which scenarios cannot yet differ, because their policies have not begun.

A *switch* is a condition on the day and on swept parameters alone, such as `m.day >= m.closing_day`. While every
switch is at rest, the days read only some of the parameters. Scenarios that agree on those are equal, to the bit,
until the first of their switches moves: their fork. So a tile saves its variables on a day that it is given, and the
next tile may begin from them. One kernel runs all the days, whoever shares them.
"""

from collections.abc import Callable, Mapping, Set
from typing import NamedTuple

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Block, Program
from episweep.transforms import legs
from episweep.transforms.instants import DAY
from episweep.transforms.tallies import STOPS

ITINERARY = legs.Itinerary.named("of the days")


class Forks(NamedTuple):
    first_day: Node
    switches: Mapping[Node, bool]  # each in terms of DAY and the parameters, with its value at rest
    common: list[Node]  # the inputs that the days read while all are at rest


def _is_exact(node: Node) -> bool:
    """Then a switch moves on the same day in NumPy and in a kernel."""
    if node.op is ops.VARIABLE:
        return node is DAY or program.parameter_of(node) is not None
    return node.op.is_exact and (node.op is not ops.SCATTER or node.data.combine is not ops.ADD)


def _changing(loop: program.Statement) -> list[Node]:
    return [x for x in program.assigned([loop]) if not program.has_rows(x)]


def slots(whole: Program) -> legs.Slots:
    """For the state that the days change."""
    return legs.Slots.of("days", (x for x in _changing(whole[-1]) if x.data.role is program.Role.STATE))


def find(whole: Program, swept: Set[Node], at_rest: Callable[[Node, Node], bool]) -> Forks | None:
    """None unless some of the `swept` parameters wait for a switch. `at_rest` is given a switch and the first day."""
    *before, loop = whole
    if (
        not isinstance(loop, Block)
        or not program.is_loop(loop, program.Over.DAYS)
        or any(isinstance(x, Block) for x in before)
    ):
        return None
    daily = tuple(x for x in loop.body if not (isinstance(x, Block) and STOPS in graph.order([x.control])))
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
    moving, dated = (graph.depending(nodes, some.__contains__) for some in (changing - {DAY}, {DAY}))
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
    assert isinstance(loop, program.For)
    return *before, *legs.advance(loop, ITINERARY, slots(whole))

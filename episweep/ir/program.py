"""A whole scenario, as blocks of assignments of graphs to variables. This is what a kernel runs.

A program runs on several scenarios at once, one in each *lane*, and all lanes take the same way through its blocks.
A variable whose first axis is ROWS long is memory that the caller provides, with as many rows as it needs. It is only
ever read or written a row at a time.
"""

import enum
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.ir.picks import Shape

ROWS = 1 << 40


class Role(enum.Enum):
    PARAMETER = "parameter"  # one of the model's, by its name. The caller gives it, and nothing assigns it.
    INPUT = "input"  # anything else that the caller gives
    STATE = "state"  # carried from one day to the next
    LOCAL = "local"  # any other of the program's own
    RESULT = "result"  # rows that the caller reads afterwards
    KEPT = "kept"  # rows that hold copies of a state, which may outlast the call
    TAPE = "tape"  # rows that are written first to last, and read last to first


class Variable(NamedTuple):
    """The data of a variable's node. Its name only tells it from others, and is never parsed."""

    role: Role
    name: str

    def __str__(self) -> str:
        return f"{self.role.value}({self.name})"


def variable(role: Role, name: str, shape: Shape = ()) -> Node:
    return graph.make(ops.VARIABLE, (), Variable(role, name), shape)


def beside(other: Node, name: str, role: Role = Role.LOCAL) -> Node:
    """A variable that goes with another, and has its shape."""
    return variable(role, f"{name} {other.data.name}", other.shape)


def rows(role: Role, name: str, shape: Shape = ()) -> Node:
    return variable(role, name, (ROWS, *shape))


def has_rows(node: Node) -> bool:
    return node.shape[:1] == (ROWS,)


def parameter_of(variable: Node) -> str | None:
    return variable.data.name if variable.data.role is Role.PARAMETER else None


@dataclass(frozen=True, eq=False)
class Assign:
    """All its values are worked out before any is assigned."""

    writes: Mapping[Node, Node]


@dataclass(frozen=True, eq=False)
class Block:
    control: Node  # one number, which says how often the body runs
    body: "Program"


class Over(enum.Enum):
    """What a `For` counts."""

    HISTORY = "history"  # the days before the start
    DAYS = "days"
    STEPS = "steps"  # of one day
    STOPS = "stops"  # within one step
    OTHER = "other"


@dataclass(frozen=True, eq=False)
class For(Block):
    """The body runs `control` times, which is the same in every lane."""

    over: Over = Over.OTHER


@dataclass(frozen=True, eq=False)
class If(Block):
    """The body runs, in all lanes, if `control` holds in any; that is taken to be rare. `negated`, if in none."""

    negated: bool = False


@dataclass(frozen=True, eq=False)
class While(Block):
    """The body runs for as long as `control` holds in any lane. `each_while` makes one in which the others rest."""


Statement: TypeAlias = Assign | Block
Program: TypeAlias = tuple[Statement, ...]
Change: TypeAlias = Callable[[Assign], Assign]


def assign(writes: Mapping[Node, Node | float]) -> Assign:
    values = {target: x if isinstance(x, Node) else graph.constant(x) for target, x in writes.items()}
    changed = {target: x for target, x in values.items() if x is not target}
    return Assign({target: graph.broadcast(graph.number(x), target.shape) for target, x in changed.items()})


def only_where(holds: Node, writes: Mapping[Node, Node | float]) -> dict[Node, Node]:
    """The other lanes keep their values."""
    return {target: graph.where(holds, value, target) for target, value in writes.items()}


def when(condition: Node, *body: Statement) -> If:
    return If(graph.number(condition), body)


def each_while(name: str, condition: Node, *body: Statement) -> Program:
    """A loop that each lane leaves by itself. From then on its variables keep their values."""
    running = variable(Role.LOCAL, name)

    def masked(statement: Assign) -> Assign:
        return assign(only_where(running, statement.writes))

    test = assign({running: condition})
    return test, While(running, mapped((*body, test), masked))


def is_loop(statement: Statement, *over: Over) -> bool:
    return isinstance(statement, For) and statement.over in over


def statements(program: Iterable[Statement]) -> Iterator[Statement]:
    for each in program:
        yield each
        if isinstance(each, Block):
            yield from statements(each.body)


def writes(program: Iterable[Statement]) -> list[tuple[Node, Node]]:
    return [pair for each in statements(program) if isinstance(each, Assign) for pair in each.writes.items()]


def assigned(program: Iterable[Statement]) -> dict[Node, None]:
    """An ordered set."""
    return dict.fromkeys(target for target, _ in writes(program))


def nodes(program: Iterable[Statement]) -> list[Node]:
    roots = (
        [each.control] if isinstance(each, Block) else each.writes.values() for each in statements(program)
    )
    return graph.order(node for some in roots for node in some)


def read(program: Iterable[Statement]) -> list[Node]:
    return [node for node in nodes(program) if node.op is ops.VARIABLE]


def expanded(program: Iterable[Statement], change: Callable[[Assign], Iterable[Statement]]) -> Program:
    """With any number of statements in the place of each assignment."""
    parts = (
        [replace(x, body=expanded(x.body, change))] if isinstance(x, Block) else change(x) for x in program
    )
    return tuple(each for part in parts for each in part)


def mapped(program: Iterable[Statement], change: Change) -> Program:
    return expanded(program, lambda statement: [change(statement)])


def rewritten(program: Iterable[Statement], change: Callable[[Node], Node]) -> Program:
    return tuple(
        replace(x, control=change(x.control), body=rewritten(x.body, change))
        if isinstance(x, Block)
        else assign({target: change(value) for target, value in x.writes.items()})
        for x in program
    )


def reached(program: Program, seeds: Iterable[Node], below: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """The seeds, and every node and variable that they flow into along the edges that `below` gives."""
    users: dict[Node, list[Node]] = {}
    for node in nodes(program):
        for each in below(node):
            users.setdefault(each, []).append(node)
    for target, value in writes(program):
        users.setdefault(value, []).append(target)
    return set(graph.order(seeds, lambda node: users.get(node, ())))


def pruned(program: Program, results: Iterable[Node]) -> Program:
    """Without the assignments that these variables do not depend on."""
    values: dict[Node, list[Node]] = {}

    def note(body: Program, around: list[Node]) -> None:
        for each in body:
            if isinstance(each, Block):
                note(each.body, [*around, each.control])
            else:
                for target, value in each.writes.items():
                    values.setdefault(target, []).extend([value, *around])

    def kept(body: Program) -> Program:
        trimmed = (
            replace(x, body=kept(x.body))
            if isinstance(x, Block)
            else Assign({target: value for target, value in x.writes.items() if target in live})
            for x in body
        )
        return tuple(x for x in trimmed if (x.body if isinstance(x, Block) else x.writes))

    note(program, [])
    live = set(graph.order(results, lambda node: values.get(node, node.args)))
    return kept(program)


def outline(program: Program, name: Callable[[Node], object] = lambda node: node) -> tuple[object, ...]:
    """Equal programs have equal outlines, since equal nodes are one object."""
    return tuple(
        (repr(replace(x, control=graph.constant(0), body=())), name(x.control), outline(x.body, name))
        if isinstance(x, Block)
        else tuple((name(target), name(value)) for target, value in x.writes.items())
        for x in program
    )

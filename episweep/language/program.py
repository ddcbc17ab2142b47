"""A whole scenario as loops over assignments of graphs to variables. This is what a kernel runs.

A variable that nothing assigns is an input. One whose first axis is ROWS long is memory that the caller
provides, with as many rows as it needs, and is only ever read or written a row at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from episweep.language import graph
from episweep.language.graph import Node, Shape

ROWS = 1 << 40


def variable(name: str, shape: Shape = ()) -> Node:
    return graph.make("variable", (), name, shape)


def rows(name: str, shape: Shape = ()) -> Node:
    return variable(name, (ROWS, *shape))


def has_rows(node: Node) -> bool:
    return node.shape[:1] == (ROWS,)


@dataclass(frozen=True, eq=False)
class Set:
    """All its values are worked out before any is assigned."""

    writes: Mapping[Node, Node]


@dataclass(frozen=True, eq=False)
class Block:
    """A loop that runs `times`, which is the same in every lane. A `rare` one runs once or not at all: an if."""

    times: Node
    body: "Program"
    name: str = ""
    rare: bool = False


Statement: TypeAlias = Set | Block
Program: TypeAlias = tuple[Statement, ...]
Change: TypeAlias = Callable[[Set], Set]


def assign(writes: Mapping[Node, Node | float]) -> Set:
    values = {target: x if isinstance(x, Node) else graph.constant(x) for target, x in writes.items()}
    return Set(
        {
            target: graph.broadcast(graph.number(x), target.shape)
            for target, x in values.items()
            if x is not target
        }
    )


def when(condition: Node, *body: Statement) -> Block:
    return Block(graph.number(condition), body, rare=True)


def statements(program: Iterable[Statement]) -> Iterator[Statement]:
    for each in program:
        yield each
        if isinstance(each, Block):
            yield from statements(each.body)


def writes(program: Iterable[Statement]) -> list[tuple[Node, Node]]:
    return [pair for each in statements(program) if isinstance(each, Set) for pair in each.writes.items()]


def assigned(program: Iterable[Statement]) -> dict[Node, None]:
    """An ordered set."""
    return dict.fromkeys(target for target, _ in writes(program))


def nodes(program: Iterable[Statement]) -> list[Node]:
    roots = (
        [each.times] if isinstance(each, Block) else each.writes.values() for each in statements(program)
    )
    return graph.order(node for some in roots for node in some)


def read(program: Iterable[Statement]) -> list[Node]:
    return [node for node in nodes(program) if node.op == "variable"]


def mapped(program: Iterable[Statement], change: Change) -> Program:
    return tuple(
        replace(x, body=mapped(x.body, change)) if isinstance(x, Block) else change(x) for x in program
    )


def rewritten(program: Iterable[Statement], change: Callable[[Node], Node]) -> Program:
    return tuple(
        replace(x, times=change(x.times), body=rewritten(x.body, change))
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
                note(each.body, [*around, each.times])
            else:
                for target, value in each.writes.items():
                    values.setdefault(target, []).extend([value, *around])

    def kept(body: Program) -> Program:
        found = (
            replace(x, body=kept(x.body))
            if isinstance(x, Block)
            else Set({k: v for k, v in x.writes.items() if k in live})
            for x in body
        )
        return tuple(x for x in found if (x.body if isinstance(x, Block) else x.writes))

    note(program, [])
    live = set(graph.order(results, lambda node: values.get(node, node.args)))
    return kept(program)


def listing(program: Program) -> str:
    """The program as text."""
    parts = [
        graph.listing({target.data: value for target, value in each.writes.items()})
        if isinstance(each, Set)
        else graph.listing({each.name or "times": each.times})
        + ("\n" + listing(each.body)).replace("\n", "\n    ")
        for each in program
    ]
    return "\n\n".join(parts)

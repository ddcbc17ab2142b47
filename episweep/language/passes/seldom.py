"""Doing work as seldom as it changes: on tables once a sweep, and all else outside the loops that it can leave."""

from collections.abc import Callable, Iterable, Set
from dataclasses import replace

from episweep.language import graph, numbers, program, sparse
from episweep.language.equations import Equations
from episweep.language.graph import Node
from episweep.language.program import Block, Program


def depending(roots: Iterable[Node], on: Callable[[Node], bool]) -> set[Node]:
    found: set[Node] = set()
    for node in graph.order(roots):
        if on(node) or any(each in found for each in node.args):
            found.add(node)
    return found


def is_moving(node: Node) -> bool:
    """Whether it brings in something other than tables."""
    return node.op in ("product", "delayed", "draw") or (
        not node.args and node.op not in ("constant", "table")
    )


def _frontier(roots: Iterable[Node], moving: Set[Node]) -> list[Node]:
    """The largest expressions that do not move."""
    return [
        node
        for node in graph.order(roots, lambda node: node.args if node in moving else ())
        if node not in moving
    ]


def tables(equations: Equations) -> Equations:
    roots = list(equations.nodes.values())
    folded = {}
    for node in _frontier(roots, depending(roots, is_moving)):
        if node.op != "constant":
            value = numbers.table(sparse.whole(graph.number(graph.core(node))))
            folded[node] = graph.place(value, sorted(node.varies), node.shape)
    change = graph.Rewrite(given=folded)
    return equations.mapped(lambda started: change)


def _is_part(view: Node) -> bool:
    """Whether it is a few elements of a computed array. Kept by itself, it has an adjoint of its own size."""
    return bool(view.args[0].args) and 4 * graph.core(view).size <= view.args[0].size


def _hoisted(loop: Block, names: list[Node]) -> Program:
    changed = program.assigned([loop])
    roots = [value for _, value in program.writes(loop.body)]
    moving = depending(roots, lambda node: node in changed)
    # Views cost nothing, and conditions are cheaper to test again than to keep.
    moving |= {x for x in graph.order(roots) if (x.op == "view" and not _is_part(x)) or x.is_condition}
    moved, variables = {}, dict[Node, Node]()
    for node in _frontier(roots, moving):
        if node.args:
            if (value := graph.core(node) if node.op == "view" else node) not in variables:
                names.append(program.variable(f"constant {len(names)}", value.shape))
                variables[value] = names[-1]
            axes = sorted(node.varies) if node.op == "view" else range(len(node.shape))
            moved[node] = graph.place(variables[value], axes, node.shape)
    before = program.assign({name: node for node, name in variables.items()})
    return before, replace(loop, body=program.rewritten(loop.body, graph.Rewrite(given=moved)))


def hoist(whole: Program) -> Program:
    names: list[Node] = []

    def within(body: Program) -> Program:
        found: list[program.Statement] = []
        for each in body:
            if isinstance(each, Block) and not each.rare:
                before, loop = _hoisted(each, names)
                assert isinstance(loop, Block)
                found += [before, replace(loop, body=within(loop.body))]
            else:
                found.append(each)
        return tuple(found)

    return within(whole)

"""Doing work as seldom as it changes: on tables once a sweep, and all else outside the loops that it can leave."""

from collections.abc import Callable, Iterable, Set
from dataclasses import replace

from episweep.language import graph, numbers, program, sparse
from episweep.language.equations import Equations
from episweep.language.graph import Node
from episweep.language.program import Block, Program

_SCENARIO, _DAY, _INSTANT = range(3)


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


def reciprocals(equations: Equations) -> Equations:
    """Division is slow, so a state is multiplied by the reciprocal of what changes less often than it does."""

    def of_phase(started: bool) -> graph.Rewrite:
        updated = (
            name for name, x in equations.part("update", started).items() if (x.op, x.data) != ("state", name)
        )
        changed = {*equations.part("rates", started), *updated}
        pace: dict[Node, tuple[int, bool]] = {}  # how often a node changes, and whether it is of the states

        def pace_of(root: Node) -> tuple[int, bool]:
            for node in graph.order([root], lambda node: () if node in pace else node.args):
                own = {"day": _DAY, "counted": _DAY, "morning": _DAY, "time": _INSTANT, "state": _INSTANT}
                still = node.op in ("state", "morning") and node.data not in changed
                below = [
                    (_SCENARIO if still else own.get(node.op, _SCENARIO), node.op in ("state", "morning"))
                ]
                below += [pace[each] for each in node.args if node not in pace]
                pace.setdefault(node, (max(x for x, _ in below), any(x for _, x in below)))
            return pace[root]

        def rule(node: Node) -> Node | None:
            if (
                node.op == "div"
                and pace_of(node.args[0])[1]
                and pace_of(node.args[1])[0] < pace_of(node.args[0])[0]
            ):
                return graph.apply("mul", node.args[0], graph.apply("div", 1, node.args[1]))
            return None

        return graph.Rewrite(rule)

    return equations.mapped(of_phase)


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

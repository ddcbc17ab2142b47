"""Loop-invariant code motion: what a loop does not change is worked out before it."""

from dataclasses import replace

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Block, Program


def _is_part(view: Node) -> bool:
    """Whether it is a few elements of a computed array. Kept by itself, it has an adjoint of its own size."""
    return bool(view.args[0].args) and 4 * graph.core(view).size <= view.args[0].size


def _hoisted(loop: Block, names: list[Node]) -> Program:
    changed = program.assigned([loop])
    roots = [value for _, value in program.writes(loop.body)]
    moving = graph.depending(roots, lambda node: node in changed)
    # Views cost nothing, and conditions are cheaper to test again than to keep.
    moving |= {x for x in graph.order(roots) if (x.op is ops.VIEW and not _is_part(x)) or x.is_condition}
    moved, variables = {}, dict[Node, Node]()
    for node in graph.frontier(roots, moving):
        if node.args:
            if (value := graph.core(node) if node.op is ops.VIEW else node) not in variables:
                names.append(program.variable(program.Role.LOCAL, f"invariant {len(names)}", value.shape))
                variables[value] = names[-1]
            axes = sorted(node.varies) if node.op is ops.VIEW else range(len(node.shape))
            moved[node] = graph.place(variables[value], axes, node.shape)
    before = program.assign({name: node for node, name in variables.items()})
    return before, replace(loop, body=program.rewritten(loop.body, graph.Rewrite(given=moved)))


def hoist(whole: Program) -> Program:
    names: list[Node] = []

    def within(body: Program) -> Program:
        statements: list[program.Statement] = []
        for each in body:
            if isinstance(each, Block) and not isinstance(each, program.If):
                before, loop = _hoisted(each, names)
                assert isinstance(loop, Block)
                statements += [before, replace(loop, body=within(loop.body))]
            else:
                statements.append(each)
        return tuple(statements)

    return within(whole)

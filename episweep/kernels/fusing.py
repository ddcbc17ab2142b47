"""Joining a product to the sum that it feeds, as one multiply-add.

LLVM would choose by how often the product is used, which changes when derivatives are added. This rule looks only
at the sum and its arguments, so values have the same bits with derivatives or without. There is no fastmath, which
would also hide NaN (numba#2919).
"""

from episweep.language import graph, program
from episweep.language.graph import Node
from episweep.language.program import Program


def _factors(node: Node) -> list[Node] | None:
    if node.op == "view" and node.args[0].op == "mul":
        return [graph.view(each, node.data, node.shape, node.args[1:]) for each in node.args[0].args]
    return list(node.args) if node.op == "mul" else None


def _fused(node: Node) -> Node | None:
    if node.op in ("add", "sub"):
        for k, op in ((1, "c-a·b"), (0, "a·b-c")):
            if factors := _factors(node.args[k]):
                return graph.make(
                    "a·b+c" if node.op == "add" else op, [*factors, node.args[1 - k]], None, node.shape
                )
    if (
        node.op == "put"
        and node.data[0] == "add"
        and len(node.args) == 2
        and (factors := _factors(node.args[1]))
    ):
        return graph.make("dot", [node.args[0], *factors], node.data, node.shape)
    return None


def fuse(whole: Program) -> Program:
    return program.rewritten(whole, graph.Rewrite(_fused))

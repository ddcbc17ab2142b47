"""Joining a product to the sum that it feeds, as one multiply-add.

LLVM would choose by how often the product is used, which changes when derivatives are added. This rule looks only
at the sum and its arguments, so values have the same bits with derivatives or without. There is no fastmath, which
would also hide NaN (numba#2919).
"""

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program


def _factors(node: Node) -> list[Node] | None:
    if node.op is ops.VIEW and node.args[0].op is ops.MUL:
        return [graph.view(each, node.data, node.shape, node.args[1:]) for each in node.args[0].args]
    return list(node.args) if node.op is ops.MUL else None


def _fused(node: Node) -> Node | None:
    if node.op in (ops.ADD, ops.SUB):
        for k, op in ((1, ops.SUB_MUL), (0, ops.MUL_SUB)):
            if factors := _factors(node.args[k]):
                return graph.make(
                    ops.MUL_ADD if node.op is ops.ADD else op, [*factors, node.args[1 - k]], None, node.shape
                )
    if (
        node.op is ops.SCATTER
        and node.data.combine is ops.ADD
        and len(node.args) == 2
        and (factors := _factors(node.args[1]))
    ):
        return graph.make(ops.DOT, [node.args[0], *factors], node.data, node.shape)
    return None


def fuse(whole: Program) -> Program:
    return program.rewritten(whole, graph.Rewrite(_fused))

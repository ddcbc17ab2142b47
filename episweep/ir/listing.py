"""The IR as text: a node a line, with constants, tables and variables written where they are read."""

from collections.abc import Mapping

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.ir.picks import Pick
from episweep.ir.program import ROWS, Assign, For, If, Program


def _shape(node: Node) -> str:
    return f"[{','.join('rows' if n == ROWS else str(n) for n in node.shape)}]" * bool(node.shape)


def _pick(pick: Pick | None) -> str:
    """`i0` is the position along the first axis, and `?` the next computed index."""
    if pick is None or not pick.step:
        return "?" if pick is None else str(pick.start)
    return f"{pick.step}*" * (pick.step != 1) + f"i{pick.axis}" + f"+{pick.start}" * bool(pick.start)


def _head(node: Node) -> str:
    if node.op in (ops.CONSTANT, ops.VARIABLE):
        return str(node.data)
    if node.op is ops.VIEW:
        return f"view({', '.join(map(_pick, node.data))})"
    if isinstance(node.data, graph.Scatter):
        return f"{node.op}({', '.join([str(node.data.combine), *map(_pick, node.data.picks)])})"
    return str(node.op) if node.data is None else f"{node.op}({node.data})"


def graphs(roots: Mapping[str, Node]) -> str:
    names: dict[Node, str] = {}
    lines: list[str] = []
    for node in graph.order(roots.values()):
        names[node] = f"%{len(lines)}" if node.args else _head(node) + _shape(node)
        if node.args:
            lines.append(
                f"{names[node]}{_shape(node)} = {_head(node)} {', '.join(names[x] for x in node.args)}"
            )
    return "\n".join(lines + [f"{name} <- {names[node]}" for name, node in roots.items()])


def statements(program: Program) -> str:
    parts = []
    for each in program:
        if isinstance(each, Assign):
            parts.append(graphs({str(target.data): value for target, value in each.writes.items()}))
            continue
        word = f"for {each.over.value}" if isinstance(each, For) else "while"
        word = ("unless" if each.negated else "if") if isinstance(each, If) else word
        body = ("\n" + statements(each.body)).replace("\n", "\n    ").replace("\n    \n", "\n\n")
        parts.append(f"{graphs({word: each.control})}:{body}")
    return "\n\n".join(parts)

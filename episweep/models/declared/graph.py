"""The arithmetic of a model, as a graph in which equal expressions are one node."""

import math

from episweep.kernels.program import LEAVES, Node

CONDITIONS = ("lt", "le", "eq", "and", "or", "not")


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.series: list[float] = []
        self._index: dict[Node, int] = {}
        self._merged: dict[tuple[int, int, int], int] = {}

    def _add(self, node: Node) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

    def leaf(self, operation: str, payload: float | str | tuple[int, int] | None = None) -> int:
        return self._add(Node(operation, (), payload, LEAVES[operation]))

    def constant(self, number: float) -> int:
        return self.leaf("constant", math.nan if math.isnan(number) else float(number) + 0.0)

    def is_condition(self, k: int) -> bool:
        return self.nodes[k].operation in CONDITIONS

    def number(self, k: int) -> int:
        return self.apply("where", k, self.constant(1), self.constant(0)) if self.is_condition(k) else k

    def condition(self, k: int) -> int:
        return k if self.is_condition(k) else self.apply("not", self.apply("eq", k, self.constant(0)))

    def apply(self, operation: str, *arguments: int) -> int:
        conditions = len(arguments) if operation in ("and", "or", "not") else int(operation == "where")
        arguments = tuple(
            self.condition(k) if n < conditions else self.number(k) for n, k in enumerate(arguments)
        )
        first, last = self.nodes[arguments[0]], self.nodes[arguments[-1]]
        if operation == "truediv" and last.changes < first.changes:  # Division is slow: do it seldom.
            return self.apply("mul", arguments[0], self.apply("truediv", self.constant(1), arguments[1]))
        if operation == "pow" and last.operation == "constant" and last.payload in (1, 2, 3, 4):
            lower = self.constant(last.payload - 1)
            return (
                arguments[0]
                if last.payload == 1
                else self.apply("mul", self.apply("pow", arguments[0], lower), arguments[0])
            )
        if (
            operation == "where"
            and first.operation in ("lt", "le")
            and set(first.arguments) == set(arguments[1:])
        ):
            # This is Python's min or max, which bends but does not jump.
            return self.apply(
                "min" if first.arguments == arguments[1:] else "max", arguments[2], arguments[1]
            )
        return self._add(Node(operation, arguments, None, max(self.nodes[k].changes for k in arguments)))

    def merge(self, condition: int, yes: int, no: int) -> int:
        """Join the two ways of an `if` at the point where they differ, so that the rest is computed once."""
        if yes == no:
            return yes
        if (condition, yes, no) not in self._merged:
            a, b = self.nodes[yes], self.nodes[no]
            bends = set(self.nodes[condition].arguments) == {yes, no}
            if a.arguments and a.operation == b.operation and not bends and self._alike(a, b):
                merged = self.apply(
                    a.operation,
                    *(self.merge(condition, *pair) for pair in zip(a.arguments, b.arguments, strict=True)),
                )
            elif self.is_condition(yes) and self.is_condition(no):
                merged = self.apply(
                    "or",
                    self.apply("and", condition, yes),
                    self.apply("and", self.apply("not", condition), no),
                )
            else:
                merged = self.apply("where", condition, yes, no)
            self._merged[condition, yes, no] = merged
        return self._merged[condition, yes, no]

    def _alike(self, a: Node, b: Node) -> bool:
        """Whether merging the arguments would save work: they share one, or each pair is itself one operation."""
        pairs = [(self.nodes[x], self.nodes[y]) for x, y in zip(a.arguments, b.arguments, strict=True)]
        return any(x is y for x, y in pairs) or all(x.operation == y.operation for x, y in pairs)

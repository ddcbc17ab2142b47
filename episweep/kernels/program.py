"""A declared model as plain data: the arithmetic that tracing found. Workers get this, never users' code."""

from collections.abc import Iterable
from typing import NamedTuple

SCENARIO, DAY, INSTANT = range(3)  # how often a value can change
# The operations without arguments. "state" is a state now, and "morning" the same at the start of the day.
LEAVES = {
    "constant": SCENARIO,
    "parameter": SCENARIO,
    "output": INSTANT,
    "day": DAY,
    "series": DAY,
    "morning": DAY,
    "time": INSTANT,
    "state": INSTANT,
}
STEPS = ("lt", "le", "eq", "floor", "ceil")  # their value jumps, and passes no derivative on


class Node(NamedTuple):
    operation: str
    arguments: tuple[int, ...] = ()  # earlier nodes
    payload: float | int | str | tuple[int, int] | None = None
    changes: int = SCENARIO


class Tally(NamedTuple):
    kind: str  # final, peak or peak_day; a total is the final value of a state of its own
    node: int


class Program(NamedTuple):
    nodes: tuple[Node, ...]
    initial: tuple[int, ...]  # a node for each state
    rates: tuple[int, ...]
    tallies: tuple[Tally, ...]

    def sources(self, roots: Iterable[int], smooth: bool = False) -> set[int]:
        """Every node that these depend on, on any day. If `smooth`, only those whose derivatives reach them."""
        found, waiting = set(), list(roots)
        while waiting:
            if (k := waiting.pop()) in found:
                continue
            found.add(k)
            operation, arguments, payload, _ = self.nodes[k]
            if not (smooth and operation in STEPS):
                waiting += arguments
            if operation in ("state", "morning") and isinstance(payload, int):
                waiting += (self.initial[payload], self.rates[payload])
            if operation == "output" and isinstance(payload, int):
                tally = self.tallies[payload]
                waiting += [] if smooth and tally.kind == "peak_day" else [tally.node]
        return found

    def leaves(self, nodes: Iterable[int], *operations: str) -> list[int | str]:
        found = {node.payload for k in nodes if (node := self.nodes[k]).operation in operations}
        return sorted(found)  # type: ignore[arg-type]

    def groups(self, states: Iterable[int]) -> list[list[int]]:
        """States that depend on each other, with every group after those that it depends on."""
        found: dict[frozenset[int | str], list[int]] = {}
        for state in states:
            feeding = frozenset([state, *self.leaves(self.sources([self.rates[state]]), "state", "morning")])
            found.setdefault(feeding, []).append(state)
        return [found[feeding] for feeding in sorted(found, key=len)]

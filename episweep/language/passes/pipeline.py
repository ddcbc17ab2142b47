"""The passes in order, from a model's equations to the program for one sweep.

Derivatives are taken between `program` and `finished`. So they meet the values already hoisted, and cannot change
how those are rounded. `graph.listing` and `program.listing` print the result of any step.
"""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

from episweep.language import equations as leaves, graph, program
from episweep.language.equations import Equations, Key
from episweep.language.graph import Node
from episweep.language.passes import (
    days,
    guards,
    invalid_draws,
    known,
    products,
    rounding,
    seldom,
    watch,
    whole_numbers,
)
from episweep.language.passes.sweep import Sweep
from episweep.language.program import Program


@dataclass(frozen=True)
class Settled:
    """Equations with their tables in, which no longer need the sweep."""

    equations: Equations
    kept: Mapping[str, int]  # the days of each state that is delayed
    indexing: Set[str]  # the parameters that indices read, on which the lanes of a tile must agree
    outputs: tuple[str, ...]
    gaps: Set[str]
    reasons: tuple[str, ...]
    doubts: tuple[watch.Doubt, ...]
    seen: tuple[Key, ...]
    unwatched: tuple[str, ...]  # the states that should stay above zero, but that no output reads

    def program(self, rk4: bool, one_step: bool) -> Program:
        calendar = days.Calendar(
            self.equations,
            self.kept,
            self.outputs,
            self.gaps,
            self.reasons,
            rk4,
            one_step,
            self.doubts,
            self.seen,
        )
        return seldom.hoist(program.pruned(calendar.build(), self.results))

    @property
    def results(self) -> list[Node]:
        keys = [*(Key("outputs", name) for name in self.outputs), *self.seen]
        return [
            days.FAILURE,
            watch.MARKS,
            *(days.result(key.name, self.equations.nodes[key].shape) for key in keys),
        ]

    def work(self, started: bool, rk4: bool) -> float:
        """Roughly, the instructions of a step."""
        found = 0.0
        for parts, times in ((("rates",), 4 if rk4 else 1), (("update", "summed", "outputs"), 1)):
            roots = [node for part in parts for node in self.equations.part(part, started).values()]
            for node in seldom.depending(roots, lambda node: node.op in ("state", "morning", "time", "day")):
                if node.op == "product":
                    found += times * node.data.matrices[0].nnz * 2.5 * node.size / math.prod(node.data.rows)
                elif node.op != "view":
                    found += (
                        times
                        * guards.COSTLY.get(node.op, 1)
                        * (node.args[1] if node.op == "put" else node).size
                    )
        return found


def _gaps(equations: Equations, declared: Iterable[str]) -> set[str]:
    """The outputs and the states for which NaN is an answer. A state that starts as NaN is waiting for its value."""
    waiting = {
        name
        for name, node in equations.part("initial", False).items()
        if node.op == "constant" and math.isnan(node.data)
    }
    found = {*declared, *(f"state {name}" for name in waiting)}
    for name, node in equations.part("outputs").items():
        read = {
            f"state {x.data}" if x.op == "state" else x.data
            for x in graph.order([node])
            if x.op in ("state", "output")
        }
        if equations.kinds[name] == "day_when" or read & found:
            found.add(name)
    return found


def settle(
    equations: Equations,
    tables: Mapping[str, Node],
    sweep: Sweep,
    outputs: tuple[str, ...],
    gaps: Iterable[str],
    signed: Set[str],
    level: Set[str],
    rk4: bool,
    seen: tuple[Key, ...] = (),
    every_state: bool = False,
) -> Settled:
    """`level` has the arrays of parameters whose elements are all equal. `seen` is what to write for every day.

    With `every_state`, the states that no output reads are kept too, to be watched.
    """
    failures = [key for key in equations.nodes if key.part == "failures"]
    exposed = rounding.exposed(equations, not rk4)  # by any output, so that bits do not depend on the request
    asked = [*(Key("outputs", name) for name in outputs), *failures, *seen, *_flows(equations, seen)]
    unread = equations.part("initial", False).keys() - equations.only(asked).part("initial", False).keys()
    unwatched = tuple(name for name in equations.part("initial", False) if name in unread - signed)
    if every_state:
        asked += _flows(equations, tuple(Key("initial", name, False) for name in unwatched))
        gaps = [*gaps, *(f"state {name}" for name in unread)]
    equations = equations.only(asked)
    equations = invalid_draws.watched(equations)
    fill = graph.Rewrite(lambda node: tables[node.data] if node.op in ("data", "dated") else None)
    equations, kept, indexing = whole_numbers.settle(equations.mapped(lambda started: fill), sweep)
    equations = products.find(equations, sweep)
    equations = rounding.choose(equations, exposed)
    equations = seldom.tables(equations)
    equations = known.mark(equations, sweep, level)
    indexing |= leaves.parameters(
        graph.order(x.args[1] for x in graph.order(equations.nodes.values()) if x.op == "product")
    )
    reasons = tuple(dict.fromkeys(key.name for key in equations.nodes if key.part == "failures"))
    peaks = [x for x in outputs if equations.kinds[x] in ("peak", "peak_day") and not x.startswith("_")]
    states = [x for x in equations.part("initial", False) if x not in {*signed, invalid_draws.STATE}]
    doubts = watch.doubts([x for x in states if x in unwatched] if every_state else states, peaks)
    gaps = _gaps(equations, gaps)
    return Settled(equations, kept, indexing, outputs, gaps, reasons, doubts, seen, unwatched)


def _flows(equations: Equations, seen: tuple[Key, ...]) -> list[Key]:
    return [
        key
        for each in seen
        if each.part == "initial"
        for key in equations.defining(graph.make("state", (), each.name))
    ]


def finished(whole: Program, results: Iterable[Node]) -> Program:
    return program.pruned(known.drop(whole), results)

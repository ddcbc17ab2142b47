"""Outputs: what each keeps up from day to day, and what is written at a *stop*, a day on which the caller looks."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.picks import Shape
from episweep.ir.program import Role
from episweep.language.equations import Equations, Key
from episweep.transforms import watch
from episweep.transforms.instants import Named, variables

STOP = program.variable(Role.LOCAL, "stop")  # the number of the next
STOPS = program.rows(Role.INPUT, "stops")  # in days since the start, rising
FAILURE = program.rows(Role.RESULT, "the failure")  # 0; 1 for a number that is not finite; or 2 + a reason


def result(name: str, shape: Shape) -> Node:
    return program.rows(Role.RESULT, name, shape)


def seen(key: Key, shape: Shape) -> Node:
    """The result for an equation's value at each stop. For an output, that is of what it tallies."""
    return result(f"{key.name} in {key.part}", shape)


def written(values: Mapping[Node, Node]) -> dict[Node, Node]:
    """Each of these results, at this stop."""
    return {rows: graph.with_row(rows, STOP, value) for rows, value in values.items()}


@dataclass(frozen=True)
class Tallies:
    equations: Equations

    @functools.cached_property
    def of(self) -> Named:
        return self.equations.part("outputs")

    @functools.cached_property
    def so_far(self) -> Named:
        return variables("tally", self.of)

    @functools.cached_property
    def integrals(self) -> Named:
        """The totals that the integrator keeps up. A total of what `update` names is a plain sum instead."""
        totals = {name: x for name, x in self.of.items() if self.equations.kinds[name] == "total"}
        return {name: x for name, x in totals.items() if all(y.op is not ops.FLOW for y in graph.order([x]))}

    @functools.cached_property
    def peaks(self) -> Named:
        """A peak and its day share one running maximum."""
        shared = {self.of[name]: peak for name, peak in variables("peak", self.of).items()}
        return {name: shared[node] for name, node in self.of.items()}

    def begun(self, at: graph.Rewrite) -> dict[Node, Node]:
        """At the start."""
        writes = {}
        for name, node in self.of.items():
            kind, so_far, peak = self.equations.kinds[name], self.so_far[name], self.peaks[name]
            if kind in ("peak", "peak_day"):
                writes[peak] = writes[watch.before(peak)] = at(node)
            if kind in ("peak", "at_start"):
                writes[so_far] = at(node)
            elif kind == "day_when":
                writes[so_far] = apply(ops.WHERE, at(node), 0, math.nan)
            elif kind != "final":
                writes[so_far] = graph.constant(0)
        return writes

    def kept_up(self, at: graph.Rewrite, elapsed: Node) -> dict[Node, Node]:
        """In the evening."""
        writes = {}
        for name, node in self.of.items():
            kind, so_far, peak = self.equations.kinds[name], self.so_far[name], self.peaks[name]
            if kind in ("peak", "peak_day"):
                writes[peak] = apply(ops.MAX, peak, at(node))
                writes[watch.before(peak)] = peak
                day = apply(ops.WHERE, apply(ops.LT, peak, at(node)), elapsed, so_far)
                writes[so_far] = day if kind == "peak_day" else writes[peak]
            elif kind == "day_when":
                is_first = apply(ops.AND, apply(ops.ISNAN, so_far), at(node))
                writes[so_far] = apply(ops.WHERE, is_first, elapsed, so_far)
            elif kind == "total" and name not in self.integrals:
                writes[so_far] = apply(ops.ADD, so_far, at(node))
        return writes

    def finish(self, at: graph.Rewrite, outputs: Named) -> None:
        """Add each output's value to `outputs`, in turn, where `at` reads them."""
        for name, node in self.of.items():
            outputs[name] = at(node) if self.equations.kinds[name] == "final" else self.so_far[name]

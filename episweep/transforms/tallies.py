"""Outputs: what each keeps up from day to day, and what is written at a *stop*, a day on which the caller looks."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.picks import Shape
from episweep.ir.program import Role
from episweep.language.equations import CONTINUOUS_PEAKS, PEAK_OF_DAY, Equations, Key
from episweep.transforms import watch
from episweep.transforms.instants import DAY, Instants, Named, variables
from episweep.transforms.summits import Summit

STOP = program.variable(Role.LOCAL, "stop")  # the number of the next
STOPS = program.rows(Role.INPUT, "stops")  # in days since the start, rising
FAILURE = program.rows(Role.RESULT, "the failure")  # 0; 1 for a number that is not finite; or 2 + a reason
STEPS_TRIED = program.rows(Role.RESULT, "the steps")  # under error control
_KEPT_UP, _OF_THE_END = ("peak", "peak_day", "day_when", "total"), ("final", "time_when")  # kinds of output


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
    at: Instants

    @property
    def equations(self) -> Equations:
        return self.at.equations

    @functools.cached_property
    def of(self) -> Named:
        return self.equations.part("outputs")

    @functools.cached_property
    def so_far(self) -> Named:
        return variables("tally", self.of)

    @functools.cached_property
    def integrals(self) -> Named:
        """The totals that the integrator keeps up. Any other is a plain sum."""
        return self.equations.of_instants("total")

    @functools.cached_property
    def summits(self) -> dict[str, Summit]:
        """The peaks that error control keeps up. A peak and its time share one."""
        peaks = self.equations.of_instants(*CONTINUOUS_PEAKS) if self.at.is_controlled else {}
        shared = {node: Summit.of(name, node) for name, node in peaks.items()}
        return {name: shared[node] for name, node in peaks.items()}

    @functools.cached_property
    def daily_summits(self) -> dict[str, Summit]:
        """Those that begin again each morning."""
        return {name: x for name, x in self.summits.items() if self.equations.kinds[name] == PEAK_OF_DAY}

    @functools.cached_property
    def of_evenings(self) -> dict[str, str]:
        """The kind of each output that is kept up in the evening."""
        kinds = {name: self.equations.kinds[name] for name in self.of}
        others = {*self.integrals, *self.summits}
        return {x: kind for x, kind in kinds.items() if x not in others and kind in _KEPT_UP}

    @functools.cached_property
    def peaks(self) -> Named:
        """Of the evenings. A peak and its day share one running maximum."""
        shared = {self.of[name]: peak for name, peak in variables("peak", self.of).items()}
        return {x: shared[self.of[x]] for x, kind in self.of_evenings.items() if kind in ("peak", "peak_day")}

    def begun(self, at: graph.Rewrite) -> dict[Node, Node]:
        """At the start."""
        writes = {}
        for name, node in self.of.items():
            kind, so_far = self.equations.kinds[name], self.so_far[name]
            if peak := self.peaks.get(name):
                writes[peak] = writes[watch.before(peak)] = at(node)
            if name in self.summits:
                writes |= self.summits[name].begun(at(node), DAY)
            elif kind in ("peak", "at_start"):
                writes[so_far] = at(node)
            elif kind == "day_when":
                writes[so_far] = apply(ops.WHERE, at(node), 0, math.nan)
            elif kind not in _OF_THE_END:
                writes[so_far] = graph.constant(0)
        return writes

    def kept_up(self, at: graph.Rewrite, elapsed: Node) -> dict[Node, Node]:
        """In the evening."""
        writes = {}
        for name, kind in self.of_evenings.items():
            value, so_far = at(self.of[name]), self.so_far[name]
            if peak := self.peaks.get(name):
                writes[peak] = graph.maximum(peak, value)
                writes[watch.before(peak)] = peak
                day = graph.where(peak < value, elapsed, so_far)
                writes[so_far] = day if kind == "peak_day" else writes[peak]
            elif kind == "day_when":
                writes[so_far] = graph.where(apply(ops.ISNAN, so_far) & value, elapsed, so_far)
            else:
                writes[so_far] = so_far + value
        return writes

    def finish(self, at: graph.Rewrite, outputs: Named, now: Node) -> dict[str, tuple[Node, Node]]:
        """Add each output's value to `outputs`, in turn, where `at` reads them. Returns the peaks, for the flags."""
        peaks = {name: (peak, watch.before(peak)) for name, peak in self.peaks.items()}
        for name, node in self.of.items():
            kind = self.equations.kinds[name]
            outputs[name] = at(node) if kind in _OF_THE_END else self.so_far[name]
            if name in self.summits:
                peak, time, before = self.summits[name].seen(at(node), now)
                outputs[name] = self.at.elapsed(time) if kind == "peak_time" else peak
                peaks[name] = peak, before
        return peaks

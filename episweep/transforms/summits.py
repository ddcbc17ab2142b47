"""Peaks at any time. Each step is sampled, and the highest point of each element is found between the samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from episweep.integrators.dense import Samples
from episweep.ir import graph, ops
from episweep.ir.graph import Node, where
from episweep.ir.program import Role, only_where, variable
from episweep.transforms.lane import END, RTOL, TIME, Lane
from episweep.transforms.switches import Switches, curving

_CLEARLY = 10  # times the tolerance, by which a peak that is still rising has risen


class Summit(NamedTuple):
    """The variables of a running maximum."""

    value: Node
    time: Node
    # The same before the last step, which may end after the instant that is looked at.
    earlier: Node
    earlier_time: Node

    @classmethod
    def of(cls, output: str, like: Node) -> "Summit":
        return cls(
            *(variable(Role.STATE, f"{part} of the summit of {output}", like.shape) for part in cls._fields)
        )

    def begun(self, value: Node, time: Node) -> dict[Node, Node]:
        return {self.value: value, self.time: time, self.earlier: value, self.earlier_time: time}

    def raised(self, holds: Node, value: Node, time: Node) -> dict[Node, Node]:
        is_higher = holds & (self.value < value)
        highest = where(holds & graph.apply(ops.ISNAN, value), value, where(is_higher, value, self.value))
        return {self.value: highest, self.time: where(is_higher, time, self.time)}

    def seen(self, value: Node, now: Node) -> tuple[Node, Node, Node]:
        """The peak and its time, at an instant with this `value`; and what it has clearly risen from, or itself."""
        is_past = self.time <= now
        so_far, time = where(is_past, self.value, self.earlier), where(is_past, self.time, self.earlier_time)
        peak, time = graph.maximum(so_far, value), where(so_far < value, now, time)
        before = where(time < now, peak, graph.minimum(peak, self.earlier + abs(peak) * RTOL * _CLEARLY))
        return peak, time, before


@dataclass(frozen=True)
class Summits:
    of: Mapping[Summit, Node]  # an equation for each, with its switches held
    switches: Switches

    def _samples(self, lane: Lane, node: Node) -> Samples:
        return Samples(lambda share: lane.along_step(share, bool(self.switches.listed))(node), lane.degree)

    def unresolved(self, lane: Lane) -> list[Node]:
        by_time = (x for x in self.of.values() if curving(x, self.switches.moving)[1])
        return [self._samples(lane, node).is_unresolved() for node in by_time]

    def stepped(self, lane: Lane, accepted: Node) -> dict[Node, Node]:
        writes: dict[Node, Node] = {}
        for summit, node in self.of.items():
            samples = self._samples(lane, node)
            share, value = samples.summit()
            time = where(share < 1, TIME + (END - TIME) * share, END)
            if not node.shape:  # Its own value there is right even if it is not smooth.
                value = lane.instant(lane.in_piece(graph.held(time)), graph.held(time))(node)
            # Behind this condition, the search is skipped in the steps that are far below the peak.
            writes |= only_where(
                accepted & samples.may_pass(summit.value), summit.raised(share > 0, value, time)
            )
            writes[summit.earlier] = where(accepted, summit.value, summit.earlier)
            writes[summit.earlier_time] = where(accepted, summit.time, summit.earlier_time)
        return writes

    def before_jump(self, at: graph.Rewrite, time: Node, holds: Node) -> dict[Node, Node]:
        """A peak at the instant of a jump moves with that instant. `at` and `time` have its derivative."""
        writes: dict[Node, Node] = {}
        for summit, node in self.of.items():
            is_now = holds & (summit.time >= TIME)
            writes[summit.value] = where(
                is_now, graph.nudged(graph.held(summit.value), at(node)), summit.value
            )
            writes[summit.time] = where(is_now, time, summit.time)
        return writes

    def after_jump(self, at: graph.Rewrite, time: Node, holds: Node) -> dict[Node, Node]:
        raised = (summit.raised(holds, at(node), time) for summit, node in self.of.items())
        return {x: value for writes in raised for x, value in writes.items()}

"""What flows through a day under error control, in the history or after it: rates, switches, events and peaks."""

from collections.abc import Iterable, Mapping

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.transforms import lags
from episweep.transforms.instants import Instants, paired
from episweep.transforms.jumps import ENDLESS, Trigger
from episweep.transforms.lane import Lane, ahead
from episweep.transforms.summits import Summits
from episweep.transforms.switches import Switches
from episweep.transforms.tallies import Tallies

_DAILY = (ops.DAY, ops.MORNING, ops.DELAYED, ops.COUNTED, ops.DRAW)
_QUICK = {ops.SIN: ops.QUICK_SIN, ops.COS: ops.QUICK_COS}


def reads(nodes: Iterable[Node], *leaves: ops.Op) -> bool:
    return any(x.op in leaves for x in graph.order(nodes))


def _quicker(rate: Node) -> Node:
    """With the shorter series for sines and cosines, unless a root or a logarithm might see their last bit."""
    if any(x.op.is_steep for x in graph.order([rate])):
        return rate
    return graph.Rewrite(lambda x: graph.apply(_QUICK[x.op], *x.args) if x.op in _QUICK else None)(rate)


class Flow:
    def __init__(self, at: Instants, tallies: Tallies, started: bool, degree: int) -> None:
        equations, self.past = at.equations, at.past
        moving = equations.moving(started)
        self.switches = Switches(moving.keys(), "after the start" if started else "in the history")
        self._looking_back = graph.Rewrite(self.past.between_breaks) if self.past else graph.Rewrite()
        self._read: list[Node] = []

        # Events come first, so that their switches are in their order.
        self.triggers = []
        for name, when in equations.part("when", started).items():
            changes = paired(at.states, equations.changes(name, started))
            self._read += [when, *changes.values()]
            writes = {ahead(x): new for x, new in changes.items()}
            when = self.switches.of_event(self._looking_back(when), ENDLESS.format(name))
            self.triggers.append(Trigger(name, when, {**writes, lags.ORDER: graph.constant(0)}))
        for number, lag in enumerate(self.past.lags if self.past else ()):
            when, changes = self.past.passing(lag)  # type: ignore[union-attr]
            when = self.switches.of_event(when, ENDLESS.format(f"of lag {number}"), lags.SMOOTH)
            self.triggers.append(Trigger(f"of lag {number}", when, changes, repeats=True))

        integrals = paired(tallies.so_far, tallies.integrals if started else {})
        rates = paired(at.states, moving) | integrals
        self.lane = Lane(at, {ahead(x): _quicker(self._held(rate)) for x, rate in rates.items()}, degree)
        peaks: Mapping[str, Node] = tallies.of if started else {}
        held = {summit: self._held(peaks[name]) for name, summit in tallies.summits.items() if started}
        self.summits = Summits(held, self.switches)

        self.states = {ahead(x) for x in at.states.values()}
        self.carried = [*at.states.values(), *integrals]
        self.is_daily = bool(equations.part("update", started)) or reads(self._read, *_DAILY)
        self.is_daily |= started and bool(tallies.daily_summits)

    def _held(self, node: Node) -> Node:
        self._read.append(node)
        return self.switches(self._looking_back(node))

    @property
    def reasons(self) -> list[str]:
        return [*(each.reason for each in self.switches.listed), *(each.reason for each in self.triggers)]

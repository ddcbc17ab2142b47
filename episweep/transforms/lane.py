"""What a lane holds under error control. It has a time of its own, and may run ahead of the day.

A state's own variable has its value at the last instant that was looked at. `ahead` of it is its value at the lane's
time. Between the two lies the *piece*: the polynomial of the last step that the lane took.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from episweep.integrators import dense
from episweep.ir import graph
from episweep.ir.graph import Node
from episweep.ir.program import Role, beside, variable
from episweep.transforms.instants import Instants

RTOL = variable(Role.PARAMETER, "_rtol")  # a uniform column
GIVEN_ATOL = variable(Role.PARAMETER, "_atol")  # another
ATOL = variable(Role.STATE, "the atol")
TIME = variable(Role.STATE, "the time")  # since the first day; infinite once the lane has failed
STALE = variable(Role.STATE, "the slopes are stale")
PIECE_START, PIECE_LENGTH = (variable(Role.STATE, f"the piece's {name}") for name in ("start", "length"))
# Of the step that is on trial: when it ends, which a switch may bring forward; and whether it still stands.
END, ACCEPTED = (variable(Role.LOCAL, name) for name in ("end of the step", "accepted"))


def ahead(x: Node) -> Node:
    return beside(x, "ahead:", Role.STATE)


def slope(x: Node) -> Node:
    """Of a variable that is `ahead`, at the lane's time."""
    return beside(x, "slope", Role.STATE)


def time_at(share: float) -> Node:
    """Along the step on trial."""
    if share in (0, 1):
        return END if share else TIME
    return TIME + (END - TIME) * share


@dataclass(frozen=True)
class Lane:
    at: Instants
    rates: Mapping[Node, Node]  # the equation of each variable that is `ahead` and moves between events
    degree: int  # of a piece

    def terms(self, x: Node) -> Sequence[Node]:
        """Of its polynomial in the piece."""
        return [beside(x, f"term {k}", Role.STATE) for k in range(self.degree + 1)]

    def in_piece(self, time: Node) -> dict[Node, Node]:
        share = (time - PIECE_START) / PIECE_LENGTH
        return {x: dense.value(self.terms(x), share) for x in self.rates}

    def instant(self, values: Mapping[Node, Node], time: Node) -> graph.Rewrite:
        """What equations mean at a time, if some variables that are `ahead` have these values."""
        states = {name: values.get(ahead(x), ahead(x)) for name, x in self.at.states.items()}
        return self.at.within_day(states, time)

    def along_step(self, share: float, may_be_cut: bool = False) -> graph.Rewrite:
        """What equations mean at a share of the step on trial. Unless it is cut, that is a share of the piece too."""
        time = time_at(share)
        values = {x: dense.value(self.terms(x), graph.constant(share)) for x in self.rates}
        return self.instant((self.in_piece(time) if may_be_cut else values) if share else {}, time)

"""Keeping a state and going on from it. Shared histories, forks, checkpoints and `advance` all use this.

A *state* is the variables that one day hands to the next. A loop over days is cut into *legs*, by an *itinerary* that
the caller gives for each tile. A leg may first restore the state from a *slot* of the caller's memory, and may save it
to one. Then it runs some days.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.program import Assign, For, Program, Role, Statement

NO_SLOT = -1
_LEG = program.variable(Role.LOCAL, "leg")


class Leg(NamedTuple):
    """A row of an itinerary."""

    restore: int = NO_SLOT
    save: int = NO_SLOT
    days: int = 0
    days_back: int = 0  # that a reverse pass then takes back


class Itinerary(NamedTuple):
    length: Node
    legs: Node

    @classmethod
    def named(cls, name: str) -> "Itinerary":
        legs = program.rows(Role.INPUT, f"itinerary {name}", (len(Leg._fields),))
        return cls(program.variable(Role.INPUT, f"legs {name}"), legs)

    def now(self, field: str) -> Node:
        """Of the leg that is under way."""
        return graph.view(self.legs, (None, graph.fixed(Leg._fields.index(field))), (), [_LEG])


class Slots(NamedTuple):
    memory: Mapping[Node, Node]  # for each variable of a state

    @classmethod
    def of(cls, name: str, state: Iterable[Node]) -> "Slots":
        own = (x for x in state if not program.has_rows(x))
        return cls({x: program.rows(Role.KEPT, f"{name}: {x.data}", x.shape) for x in own})

    def save(self, slot: Node) -> Assign:
        return program.assign({rows: graph.with_row(rows, slot, x) for x, rows in self.memory.items()})

    def restore(self, slot: Node) -> Assign:
        return program.assign({x: graph.row(rows, slot) for x, rows in self.memory.items()})


def advance(
    loop: For,
    itinerary: Itinerary,
    slots: Slots,
    restores: bool = True,
    before: Iterable[Statement] = (),
    after: Iterable[Statement] = (),
) -> Program:
    """The loop, a leg at a time, with more statements `before` and `after` the days of each."""
    restore, save = itinerary.now("restore"), itinerary.now("save")
    leg = (
        *[program.when(apply(ops.LT, NO_SLOT, restore), slots.restore(restore))] * restores,
        program.when(apply(ops.LT, NO_SLOT, save), slots.save(save)),
        *before,
        replace(loop, control=itinerary.now("days")),
        *after,
        program.assign({_LEG: apply(ops.ADD, _LEG, 1)}),
    )
    return program.assign({_LEG: 0}), For(itinerary.length, leg)

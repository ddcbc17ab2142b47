"""Running the days before the start once, for all the scenarios that agree on them."""

from typing import NamedTuple

from episweep.ir import graph, program
from episweep.ir.program import For, Over, Program
from episweep.transforms import legs
from episweep.transforms.instants import DAY, START, STEP
from episweep.transforms.legs import Itinerary, Slots

ITINERARY = Itinerary.named("of the history")


class Split(NamedTuple):
    history: Program  # It follows ITINERARY, and saves its state at each start that it passes.
    rest: Program  # It begins from the state in slot 0.
    slots: Slots


def split(whole: Program) -> Split:
    end = next((k + 1 for k, each in enumerate(whole) if program.is_loop(each, Over.HISTORY)), 0)
    if not end:
        return Split((), whole, Slots({}))
    *before, loop = whole[:end]
    assert isinstance(loop, For)
    needed = set(program.read(whole[end:])) - {DAY, STEP}
    slots = Slots.of("start", (x for x in program.assigned(whole[:end]) if x in needed))
    history = (*before, *legs.advance(loop, ITINERARY, slots, restores=False))
    resume = program.assign({**slots.restore(graph.constant(0)).writes, DAY: START})
    return Split(program.pruned(history, slots.memory.values()), (resume, *whole[end:]), slots)

"""What the passes on equations leave, and the forms of program that can be made from it."""

import functools
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple

from episweep.integrators.tableaux import TABLEAUX, Tableau
from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language.equations import Equations, Key
from episweep.transforms import lags, tallies, watch

_CONTROLLED_STAGES = 8  # a day, roughly


class Form(NamedTuple):
    """What a call needs of a program. Each form has a kernel of its own, and the simpler are faster."""

    one_step: bool = False  # a day
    early: bool = False  # A stop may be at the start, or before it.
    between: bool = False  # A stop may be within a day.
    integrator: str = ""  # under error control. "auto" is "adaptive", but gives up on what proves stiff.
    pieces: int = lags.FEWEST_PIECES  # of the past that are kept
    within: bool = False  # Under fixed steps, a column may ask that peaks look at every step.


@dataclass(frozen=True)
class Lowered:
    """Equations with their tables in, which no longer need the sweep, and what is asked of them."""

    equations: Equations
    integrator: str
    kept: Mapping[str, int]  # the days of each state that is delayed
    indexing: Set[str]  # the parameters that indices read, on which the lanes of a tile must agree
    outputs: tuple[str, ...]
    seen: tuple[Key, ...]  # other equations whose values are written at each stop
    gaps: Set[str]  # the outputs that may be NaN
    waiting: Set[str]  # the states that may be
    reasons: tuple[str, ...]  # for which a scenario may fail
    watches: tuple[watch.Watch, ...]
    unwatched: tuple[str, ...]  # the states that should stay above zero, but that no output reads

    @property
    def tableau(self) -> Tableau | None:
        """None under error control."""
        return TABLEAUX.get(self.integrator)

    @functools.cached_property
    def lagged(self) -> int:
        """The numbers in the states that `m.lagged` reads."""
        return sum({x.data: x.size for x in lags.found(self.equations.nodes.values())}.values())

    @property
    def codes(self) -> dict[str, int]:
        """Of each reason, as `tallies.FAILURE` gives it."""
        return {reason: code for code, reason in enumerate(self.reasons, 2)}

    def result(self, what: str | Key) -> Node:
        """The rows for an output, or for what is `seen`."""
        if isinstance(what, Key):
            return tallies.seen(what, self.equations.nodes[what].shape)
        return tallies.result(what, self.equations.nodes[Key("outputs", what)].shape)

    @property
    def saved(self) -> list[str | Key]:
        return [*self.outputs, *self.seen]

    @property
    def results(self) -> list[Node]:
        steps = [] if self.tableau else [tallies.STEPS_TRIED]
        return [tallies.FAILURE, watch.FLAGS, *steps, *dict.fromkeys(map(self.result, self.saved))]

    def work(self, started: bool) -> float:
        """Roughly, the instructions of a step."""
        instructions = 0.0
        stages = self.tableau.stages if self.tableau else _CONTROLLED_STAGES
        for parts, times in ((("rates",), stages), (("update", "summed", "outputs"), 1)):
            roots = [node for part in parts for node in self.equations.part(part, started).values()]
            for node in graph.depending(roots, lambda x: x.op in (ops.STATE, ops.MORNING, ops.TIME, ops.DAY)):
                if node.op is ops.MATVEC:
                    links = node.data.matrices[0].nnz * node.size / math.prod(node.data.rows)
                    instructions += times * 2.5 * links
                elif node.op is not ops.VIEW:
                    instructions += (
                        times * node.op.cost * (node.args[1] if node.op is ops.SCATTER else node).size
                    )
        return instructions

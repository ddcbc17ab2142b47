"""Every pass, by name and in order, from a model's equations to the program that a kernel runs.

Derivatives are taken after hoisting, and before multiply-adds are chosen, so they cannot change how a value is rounded.
`watching` shows the IR after each pass, to the tests and to `episweep models NAME --ir`.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, TypeVar

from episweep.integrators.tableaux import TABLEAUX
from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.language.equations import CONTINUOUS_PEAKS, Equations, Key, parameters
from episweep.transforms import (
    controlled_steps,
    folding,
    fusing,
    hoisting,
    invalid_draws,
    lags,
    matvec,
    resident,
    rounding,
    sliding,
    specialisation,
    versioning,
    watch,
    whole_numbers,
)
from episweep.transforms.fixed_steps import FixedSteps
from episweep.transforms.lowered import Form, Lowered
from episweep.transforms.sweep import Sweep

PASSES = {
    # On equations, in `lower`.
    "select": "leaves out what no output that was asked for depends on",
    "invalid_draws": "fails a scenario in which a draw had an invalid argument",
    "tables": "puts in the data",
    "whole_numbers": "checks indices, delays and powers of matrices over the whole sweep",
    "matvec": "finds the sums that are products with a large table",
    "rounding": "chooses where a last bit may change",
    "folding": "works out what depends on tables alone",
    "specialisation": "marks the conditions that the sweep decides",
    # To a program, in `build`.
    "days": "writes the integrator's steps, the delays and the outputs as loops",
    "hoisting": "moves what a loop does not change out of it",
    # Only if the solver asks for them, through `apply`.
    "coupling": "under a tolerance, multiplies by a few pivots of an operand",
    "forward": "adds derivatives along some directions",
    "flattening": "under error control, makes the days one loop of turns, for the reverse pass",
    "reverse": "adds tapes, and a pass back along them",
    # For every kernel, in `finish` and `for_kernel`. Between those two the solver may cut the loops into `legs`.
    "pruning": "drops the branches that were decided, and what no result reads",
    "legs": "lets a run begin from a state that was kept, and keep its own",
    "resident": "changes the arrays of a large model where they lie",
    "fusing": "joins products and sums into multiply-adds",
    "sliding": "moves the address of a history, in place of its numbers",
    "versioning": "adds a shorter form of a day, for when no rare branch is taken",
}
Watcher = Callable[[str, Any, Any], None]  # It is given the name of a pass, and the IR before and after it.
After = TypeVar("After")
_watchers: list[Watcher] = []


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def apply(name: str, transform: Callable[..., After], before: Any, *arguments: Any) -> After:
    assert name in PASSES
    after = transform(before, *arguments)
    for watcher in _watchers:
        watcher(name, before, after)
    return after


@dataclass(frozen=True)
class Wanted:
    """What a solver asks of a model's equations."""

    outputs: tuple[str, ...]
    seen: tuple[Key, ...]  # other equations, whose values are written at each stop
    gaps: Set[str]  # the outputs for which NaN is declared to be an answer
    signed: Set[str]  # the states that may be below zero
    every_state: bool  # The states that no output reads are kept too, and only they are watched.


def _gaps(equations: Equations, declared: Set[str], waiting: Set[str]) -> set[str]:
    """The outputs for which NaN is an answer."""
    gaps = set(declared)
    for name, node in equations.part("outputs").items():
        leaves = ((x, {ops.STATE: waiting, ops.OUTPUT: gaps}.get(x.op)) for x in graph.order([node]))
        if equations.kinds[name] == "day_when" or any(names and x.data in names for x, names in leaves):
            gaps.add(name)
    return gaps


def _defining(equations: Equations, states: Iterable[str]) -> list[Key]:
    return [key for name in states for key in equations.defining(graph.make(ops.STATE, (), name))]


def lower(
    traced: Equations, wanted: Wanted, tables: Mapping[str, Node], sweep: Sweep, integrator: str
) -> Lowered:
    asked = [Key("outputs", name) for name in wanted.outputs]
    asked += [*wanted.seen, *(key for key in traced.nodes if key.part == "failures")]
    asked += _defining(traced, (key.name for key in wanted.seen if key.part == "initial"))
    unread = traced.part("initial", False).keys() - traced.only(asked).part("initial", False).keys()
    unwatched = tuple(
        x for x in traced.part("initial", False) if x in unread - wanted.signed and x.isidentifier()
    )
    asked += _defining(traced, unwatched if wanted.every_state else ())
    tableau = TABLEAUX.get(integrator)
    # By any output, so that no request changes a bit.
    exposed = rounding.exposed(traced, tableau is not None and tableau.stages == 1)
    indices = whole_numbers.Indices(sweep)

    equations = apply("select", Equations.only, traced, asked)
    equations = apply("invalid_draws", invalid_draws.watched, equations)
    equations = apply("tables", folding.filled, equations, tables)
    equations = apply("whole_numbers", indices.checked, equations)
    lags.check(equations, sweep)
    equations = apply("matvec", matvec.find, equations, sweep)
    equations = apply("rounding", rounding.choose, equations, exposed)
    equations = apply("folding", folding.folded, equations)
    equations = apply("specialisation", specialisation.mark, equations, sweep)

    first = equations.part("initial", False)
    waiting = {name for name, x in first.items() if x.op is ops.CONSTANT and math.isnan(x.data)}
    watched = [x for x in first if x not in wanted.signed and x.isidentifier()]
    peaks = [
        x for x in wanted.outputs if equations.kinds[x] in ("peak_day", *CONTINUOUS_PEAKS) and x[0] != "_"
    ]
    reasons = list(dict.fromkeys(key.name for key in equations.nodes if key.part == "failures"))
    reasons += [lags.TOO_LONG] * bool(lags.found(equations.nodes.values()))
    reasons += [] if tableau else controlled_steps.reasons(equations)
    matrices = (x.args[1] for x in graph.order(equations.nodes.values()) if x.op is ops.MATVEC)
    return Lowered(
        equations,
        integrator,
        indices.kept,
        indices.read | parameters(graph.order(matrices)),
        wanted.outputs,
        wanted.seen,
        _gaps(equations, wanted.gaps, waiting),
        waiting | unread,
        tuple(reasons),
        watch.watches(unwatched if wanted.every_state else watched, peaks),
        unwatched,
    )


def build(lowered: Lowered, form: Form) -> Program:
    calendar = FixedSteps if lowered.tableau else controlled_steps.ControlledSteps
    whole = apply("days", lambda x: program.pruned(calendar(x, form).build(), x.results), lowered)
    return apply("hoisting", hoisting.hoist, whole)


def finish(whole: Program, results: Sequence[Node]) -> Program:
    return apply("pruning", lambda x: program.pruned(specialisation.drop(x), results), whole)


def for_kernel(whole: Program, in_memory: Set[Node]) -> Program:
    whole = apply("resident", resident.change_early, whole, in_memory)
    whole = apply("fusing", fusing.fuse, whole)
    whole = apply("sliding", sliding.slid, whole)
    return apply("versioning", versioning.split, whole)

"""The course of one scenario: that of a space without axes, or with only that of replicates."""

import math
from collections.abc import Container
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Floats
from episweep.dates import CF_UNITS, to_date
from episweep.errors import InputError
from episweep.io.result import Coordinate, Variable
from episweep.ir import graph
from episweep.language.equations import Key
from episweep.language.names import spare
from episweep.solver import checks, steps
from episweep.solver.base import Answer, Data, Failures
from episweep.solver.bound import Bound, _spelt
from episweep.solver.compiled import Compiled, label
from episweep.solver.space import Columns, Space
from episweep.solver.state import SaveAt

_MOST_SIMULATED = 100_000_000  # numbers, over all replicates


class Trajectory(NamedTuple):
    """One scenario, through time."""

    variables: list[tuple[Variable, Floats]]
    data: Data  # its coordinates begin with the dates or the times
    attributes: dict[str, Any]
    failure: str = ""  # the reason, if the model or the integrator gave one
    notices: tuple[str, ...] = ()


class Times(NamedTuple):
    """In days since the first day."""

    asked: Floats  # in any order
    end: float  # of the run


def _seen(model: Bound, left_out: Container[str]) -> tuple[Key, ...]:
    parts = ("shown",) if model.declared.functions.shown else ("initial", "inputs", "instant", "summed")
    return tuple(
        key
        for part in parts
        for key in model.equations.nodes
        if key.part == part and key.name not in left_out and key.name.isidentifier()
    )


def _check_size(compiled: Compiled, stops: int, replicates: int) -> None:
    each = stops * sum(math.prod(x.shape[1:]) for x in compiled.lowered.results)
    if replicates > (most := max(_MOST_SIMULATED // each, 1)):
        raise InputError(
            f"replicates: {replicates:,} of {each:,} numbers each pass the limit of {_MOST_SIMULATED:,} in "
            f"memory. Use at most {most:,}, or sweep `days` in a spec."
        )


def _failure(compiled: Compiled, codes: Failures, has_replicates: bool) -> str:
    """`codes` has one for each replicate."""
    failed = np.flatnonzero(codes > 1)
    reason = ", ".join(compiled.lowered.reasons[code - 2] for code in np.unique(codes[failed]))
    if reason and has_replicates:
        reason += f", in {len(failed):,} of {len(codes):,} replicates, of which the first is {failed[0]}"
    return reason


def _checked(model: Bound, space: Space, compiled: Compiled, save_at: SaveAt) -> list[str]:
    """The notices from the check of steps, of the states and of whatever else cannot jump. Raises TooCoarse."""
    count, nodes = min(space.size, checks.SAMPLE), model.equations.nodes
    columns = space.at(np.arange(count))
    curves = {
        key.name: label(key)
        for key in compiled.lowered.seen
        if key.part == "initial" or not any(x.op.jumps for x in graph.order([nodes[key]]))
    }

    def run(variant: steps.Variant, more: Columns) -> Answer:
        answer = variant(compiled).values({**columns, **more}, count, save_at)
        return Answer({name: answer.values[x] for name, x in curves.items()}, answer.failures[:, -1])

    trial = model.trial([compiled], run, space, columns, count)
    return replace(trial, curves=curves.keys(), place="in this simulation").notices()


def simulate(model: Bound, space: Space, times: Times | None = None) -> Trajectory:
    """States and flows at these times, or else as each date begins, and the inputs of the day that holds each."""
    seen = _seen(model, {*model.loaded.dims} if times else {"date", *model.loaded.dims})
    keys, compiled = {key.name: key for key in seen}, model.compiled(space, (), seen=seen)
    columns, first_day = space.at(np.arange(space.size)), compiled.reader.first_day
    history = int(columns["start"] - first_day) if model.equations.has_history else 0
    own, axes = model.labelled(keys), tuple(x.name for x in space.axes)
    if times:
        asked, end = times
        name = spare("time", {*keys, *model.loaded.dims, *(x.name for x in own.coordinates)})
        along = Coordinate(name, name, asked, f"days since {to_date(first_day)}", "day")
    else:
        end = history + int(compiled.last_day or columns["days"])
        asked = np.arange(end + 1.0)
        along = Coordinate("date", "date", first_day + np.arange(end + 1), "date", CF_UNITS)
    # A stop at midnight sees the inputs of the day that has just ended, so those of the next are read later.
    is_midnight = (asked % 1 == 0) & any(key.part == "inputs" for key in seen)
    of_inputs = np.where(is_midnight, np.minimum(asked + 1, end), asked)
    stops = np.unique(np.concatenate([asked, of_inputs, [max(end, history)]]) - history)
    _check_size(compiled, max(len(stops), len(asked)), space.size)
    steps.share_kernel(compiled, space)
    doubts = _checked(model, space, compiled, SaveAt(stops)) if model.equations.has_rates else []
    answer = compiled.values(columns, space.size, SaveAt(stops))
    shown, variables = model.declared.functions.shown, []
    for name, key in keys.items():
        when = of_inputs if key.part == "inputs" else asked
        values = answer.values[label(key)][:, stops.searchsorted(when - history)]
        if key.part == "inputs":
            values[:, is_midnight & (asked == end)] = np.nan
        described = (shown[name].unit, shown[name].about or name) if shown else ("1", name)
        dims = (*axes, along.dim, *_spelt(model.equations.dims[key], name))
        variables.append((Variable(name, dims, *described), values if axes else values[0]))
    failure = _failure(compiled, answer.failures[:, stops.searchsorted(end - history)], bool(axes))
    own = own._replace(coordinates=(along, *own.coordinates))
    attributes = model.integration(space, answer.steps)
    return Trajectory(variables, own, attributes, failure, (*model.notices_of(space, ()), *doubts))

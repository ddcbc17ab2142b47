"""The course of one scenario: that of a space without axes, or with only that of replicates."""

import math
from typing import NamedTuple

import numpy as np

from episweep.arrays import Floats
from episweep.dates import CF_UNITS
from episweep.errors import InputError
from episweep.io.result import Coordinate, Variable
from episweep.solver.base import Data
from episweep.solver.bound import Bound, _spelt
from episweep.solver.compiled import label
from episweep.solver.space import Space
from episweep.solver.state import SaveAt

_MOST_SIMULATED = 100_000_000  # numbers, over all replicates


class Trajectory(NamedTuple):
    """One scenario, day by day."""

    variables: list[tuple[Variable, Floats]]
    data: Data  # its coordinates include `date`
    failure: str = ""  # the reason, if the model gave one
    notices: tuple[str, ...] = ()


def simulate(model: Bound, space: Space) -> Trajectory:
    """States and flows as each date begins, and the inputs of the day that starts then."""
    shown = model.declared.functions.shown
    parts = ("shown",) if shown else ("initial", "inputs", "instant", "summed")
    seen = tuple(
        key
        for part in parts
        for key in model.equations.nodes
        if key.part == part and key.name not in ("date", *model.loaded.dims) and key.name.isidentifier()
    )
    compiled = model.compiled(space, (), seen=seen)
    columns = space.at(np.arange(space.size))
    history = int(columns["start"] - compiled.reader.first_day) if model.equations.has_history else 0
    save_at = SaveAt(np.arange(-history, int(compiled.last_day or columns["days"]) + 1))
    each = len(save_at.times) * sum(math.prod(x.shape[1:]) for x in compiled.lowered.results)
    if space.size > (most := max(_MOST_SIMULATED // each, 1)):
        raise InputError(
            f"replicates: {space.size:,} of {each:,} numbers each pass the limit of {_MOST_SIMULATED:,} in "
            f"memory. Use at most {most:,}, or sweep `days` in a spec."
        )
    answer, axes = compiled.values(columns, space.size, save_at), tuple(x.name for x in space.axes)
    keys, variables = {key.name: key for key in seen}, []
    for name, key in keys.items():
        values = answer.values[label(key)]
        if key.part == "inputs":  # A stop sees the day that has just ended.
            values = np.concatenate([values[:, 1:], np.full_like(values[:, :1], np.nan)], axis=1)
        described = (shown[name].unit, shown[name].about or name) if shown else ("1", name)
        dims = (*axes, "date", *_spelt(model.equations.dims[key], name))
        variables.append((Variable(name, dims, *described), values if axes else values[0]))
    days = compiled.reader.first_day + np.arange(len(save_at.times))
    own = model.labelled(keys)
    own = own._replace(coordinates=(Coordinate("date", "date", days, "date", CF_UNITS), *own.coordinates))
    codes = answer.failures[:, -1]
    reason = ", ".join(compiled.lowered.reasons[code - 2] for code in np.unique(codes[codes > 1]))
    if reason and axes:
        failed = np.flatnonzero(codes > 1)
        reason += f", in {len(failed):,} of {space.size:,} replicates, of which the first is {failed[0]}"
    return Trajectory(variables, own, reason, model.notices_of(space, ()))

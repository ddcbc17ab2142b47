"""How the axes of a space are labelled in a result."""

import numpy as np

from episweep.arrays import Floats
from episweep.dates import CF_UNITS
from episweep.io.result import REPLICATES, Coordinate
from episweep.language import chance
from episweep.solver.bound import Bound
from episweep.solver.space import Axis


def of_parameter(model: Bound, name: str, dim: str, column: Floats) -> Coordinate:
    parameter = model.parameters[name]
    if parameter.kind == "label":
        return Coordinate(name, dim, np.array(parameter.labels)[column.astype(int)], parameter.about or name)
    values = column if parameter.kind == "number" else column.astype(np.int64)
    # Dates are known by the very text of their unit, so a number that has it is spelt another way.
    unit = "days since 1970-1-1" if parameter.unit == CF_UNITS else parameter.unit
    return Coordinate(
        name, dim, values, parameter.about or name, CF_UNITS if parameter.kind == "date" else unit
    )


def of_axis(model: Bound, axis: Axis) -> list[Coordinate]:
    if chance.REPLICATE in axis.columns:
        return [Coordinate(axis.name, axis.name, np.arange(len(axis)), REPLICATES)]
    if axis.plain:
        return [of_parameter(model, axis.name, axis.name, axis.columns[axis.name])]
    points = Coordinate(axis.name, axis.name, np.array(axis.labels or np.arange(len(axis))), axis.name)
    listed = axis.columns if axis.listed else {}
    return [points, *(of_parameter(model, name, axis.name, column) for name, column in listed.items())]

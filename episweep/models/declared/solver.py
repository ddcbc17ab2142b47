"""Runs scenarios of a declared model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from episweep import storage
from episweep.arrays import Floats
from episweep.dates import CF_UNITS, to_day
from episweep.io.result import Coordinate, Variable
from episweep.kernels.compartments import Integration
from episweep.kernels.staging import Call
from episweep.models.base import Data, Failures, Request, Trajectory
from episweep.models.space import Columns, Space
from episweep.models.staged import StagedSolver

if TYPE_CHECKING:
    from episweep.models.declared.model import Model

_SECONDS_A_NODE, _OVERHEAD = 1.5e-11, 5e-8


class DeclaredSolver(StagedSolver):
    derivatives_a_pass = 8
    uniform = ("days", "steps_per_day")

    def __init__(self, model: "Model", space: Space, request: Request) -> None:
        self.request, self.outputs, self.origin = request, model.outputs, to_day(model.first_day)
        self.dates = tuple(name for name, parameter in model.parameters.items() if parameter.kind == "date")
        self.traced, self.inputs, self.table = model.traced, model.inputs, np.array(model.series, np.float64)
        wanted = tuple(list(model.outputs).index(name) for name in request.outputs)
        self.body = Integration(model.program, space.settings["integrator"] == "rk4", wanted)
        self.code = storage.digest(repr(self.body), self.origin, self.dates)
        self.data = Data(storage.digest(self.table.data))
        steps = (
            space.values("days").mean() * space.values("steps_per_day").mean() * (4 if self.body.rk4 else 1)
        )
        self.seconds = float(_OVERHEAD + _SECONDS_A_NODE * len(self.body.live) * steps) * (
            1 + len(request.wrt)
        )

    def call(self, *uniform: int, traced: bool = False) -> Call:
        body = replace(self.body, one_step=uniform[1] == 1)
        body = replace(body, wanted=(), traced=tuple(self.traced.values())) if traced else body
        return Call(body, 1 + len(body.wanted) + (uniform[0] + 1) * len(body.traced), uniform, self.table)

    def unpack(self, slots: Floats) -> tuple[Mapping[str, Floats], Failures]:
        found = {name: slots[:, 1 + k] for k, name in enumerate(self.request.outputs)}
        return found, np.isnan(slots[:, 0, 0]).view(np.int8)

    def trajectory(self, columns: Columns) -> Trajectory:
        """States at the start of each date, and the inputs of the day that starts then."""
        rows = self.slots(columns, 1, traced=True)[0, 1:, 0].reshape(int(columns["days"]) + 1, -1)
        variables = [
            (
                Variable(name, ("date",), "1", name),
                np.append(values[1:], np.nan) if name in self.inputs else values,
            )
            for name, values in zip(self.traced, rows.T, strict=True)
        ]
        dates = Coordinate("date", "date", self.origin + np.arange(len(rows)), "date", CF_UNITS)
        return Trajectory(variables, self.data._replace(coordinates=(dates,)))

"""`cohort`: Wuhan, three cities, three ages and quarantine cohorts (Zhang and Enns 2022). See docs/cohort.md."""

import datetime as dt
from typing import Any

from episweep.io.files import Folder
from episweep.models.cohort.declaration import OUTPUTS, PARAMETERS
from episweep.solver.base import Model, Request, Solver, Trajectory
from episweep.solver.elements import Parameters
from episweep.solver.space import Space


class CohortModel(Model):
    def on_date(self, output: str, date: dt.date, fixed: Any) -> tuple[str, dict[str, Any]]:
        return output, {"last_day": date}

    def solver(self, space: Space, request: Request, data: Folder | None) -> Solver:
        from episweep.models.cohort.solver import CohortSolver

        return CohortSolver(space, request, data)

    def simulate(self, space: Space, data: Folder | None) -> Trajectory:
        from episweep.models.cohort.solver import CohortSolver

        return CohortSolver(space, Request(()), data).trajectory(space.columns(()))


MODEL = CohortModel(
    "cohort",
    "Lockdown, screening and distancing in four cities (Zhang and Enns 2022)",
    Parameters(PARAMETERS, {}),
    OUTPUTS,
)

"""`network`: SEIR cities joined by daily travel (Xu, Zhang et al. 2020). See docs/network.md."""

import datetime as dt
from typing import Any

from episweep.io.files import Folder
from episweep.models.network.declaration import OUTPUTS, PARAMETERS
from episweep.solver.base import Model, Request, Solver, Trajectory
from episweep.solver.elements import Parameters
from episweep.solver.space import Space

_OF_BASELINE = {"cases": "cases_at_start", "infected_cities": "cities_at_start"}


class NetworkModel(Model):
    def on_date(self, output: str, date: dt.date, fixed: Any) -> tuple[str, dict[str, Any]]:
        if output not in (*_OF_BASELINE, *_OF_BASELINE.values()):
            raise ValueError(
                f"a dated target is of the baseline, which has only {' and '.join(_OF_BASELINE)}. Use one."
            )
        return _OF_BASELINE.get(output, output), {"start": date, "days": 1}

    def solver(self, space: Space, request: Request, data: Folder | None) -> Solver:
        from episweep.models.network.reduced import ReducedSolver
        from episweep.models.network.solver import NetworkSolver

        return (ReducedSolver if request.tolerance else NetworkSolver)(space, request, data)

    def simulate(self, space: Space, data: Folder | None) -> Trajectory:
        from episweep.models.network.trajectory import simulate

        return simulate(space, data)


MODEL = NetworkModel(
    "network",
    "SEIR cities joined by daily travel (Xu, Zhang et al. 2020)",
    Parameters(PARAMETERS, {}),
    OUTPUTS,
    aliases={"κ_I": "kappa_i", "κ_E": "kappa_e", "TL": "travel_level"},
)

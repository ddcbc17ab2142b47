"""`network`: SEIR cities joined by daily travel (Xu, Zhang et al. 2020). See docs/network.md."""

from episweep.io.files import Folder
from episweep.models.base import Model, Request, Solver, Trajectory
from episweep.models.network.declaration import OUTPUTS, PARAMETERS
from episweep.models.space import Space


class NetworkModel(Model):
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
    PARAMETERS,
    OUTPUTS,
    aliases={"κ_I": "kappa_i", "κ_E": "kappa_e", "TL": "travel_level"},
)

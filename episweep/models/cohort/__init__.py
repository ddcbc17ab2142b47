"""`cohort`, as `model` declares it. Unlike a user's copy of that file, it refuses to simulate a scenario that fails."""

from episweep.errors import ParameterError
from episweep.solver.base import Trajectory
from episweep.solver.bound import Bound
from episweep.solver.space import Space


class Adapter(Bound):
    def simulate(self, space: Space) -> Trajectory:
        if (found := super().simulate(space)).failure:
            problem = "infection and travel would take more than all of a compartment in a day. Lower it, or contacts."
            raise ParameterError("beta", problem)
        return found

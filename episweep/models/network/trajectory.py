"""One scenario of `network`, day by day and city by city."""

from dataclasses import replace

import numpy as np

from episweep.dates import CF_UNITS, to_day
from episweep.errors import ParameterError
from episweep.io.files import Folder
from episweep.io.result import Coordinate, Variable
from episweep.kernels.network.scenario import Policy
from episweep.models.network import folder, guards, history, world
from episweep.models.network.solver import NetworkSolver
from episweep.solver.base import Data, Request, Trajectory
from episweep.solver.space import Space

BASELINE_DAYS = 150


def simulate(space: Space, data: Folder | None) -> Trajectory:
    """Without a `start` this is the baseline alone, and `days` counts from the first day."""
    network, with_policy = folder.load(data), "start" in space.given
    if with_policy:
        solver = NetworkSolver(space, Request(("cases",)), data)
        calendar = solver.world
    else:
        for name in sorted(space.given.intersection(Policy._fields) - {"days"}):
            raise ParameterError(name, "it acts only after a start, and none is given. Give start as well.")
        length = space.fixed["days"] if "days" in space.given else BASELINE_DAYS
        space = replace(
            space, fixed={**space.fixed, "start": to_day(space.settings["first_day"]) + length, "days": 0}
        )
        calendar = world.build(network, space, scenarios=False)
        guards.check(network, calendar, space, at_level_one=False)

    before = np.arange(calendar.first_day, space.fixed["start"] + 1, dtype=np.float64)
    states = history.run(calendar, {**space.fixed, "start": before}, len(before), ())[..., 0]
    if with_policy:
        after = solver.run(solver.scenarios(space.fixed, 1, ())[0], trace=True).trace.floats
        states = np.concatenate([states, after[1:, :, 0, :, 0, 0]])

    population, exposed, infected, removed = states.swapaxes(0, 1)
    by_city = {
        "population": ("everyone, N", population),
        "susceptible": ("susceptible, S", np.maximum(population - exposed - infected - removed, 0)),
        "exposed": ("exposed, E", exposed),
        "infected": ("infected, I", infected),
        "removed": ("recovered or dead, G", removed),
    }
    variables = [
        (Variable(name, ("date", "city"), "people", about), x) for name, (about, x) in by_city.items()
    ]
    variables.append((Variable("cases", ("date",), "people", "infected in all cities"), infected.sum(axis=1)))
    with_case = (infected >= 1).sum(axis=1, dtype=np.float64)
    variables.append((Variable("infected_cities", ("date",), "cities", "cities with a case"), with_case))
    dates = Coordinate("date", "date", calendar.first_day + np.arange(len(states)), "date", CF_UNITS)
    return Trajectory(variables, Data(network.hash, data is None, (dates, *network.coordinates())))

"""Refuse flows that would empty a city, or move more than all of its exposed in a day.

Populations do not depend on the epidemic, so this is known before the sweep starts. The risk only grows
with the flow scale, the travel level and the days, so their largest values nearly always settle it.
"""

import numpy as np

from episweep.arrays import Floats
from episweep.dates import to_date
from episweep.errors import ParameterError
from episweep.io.networks.network import Network
from episweep.models.network.world import Journeys, World
from episweep.solver.space import Space

_DECIDING = ("start", "days", "flow_scale", "travel_level")


class _Unsafe(Exception):
    def __init__(self, city: int, day: int, emptied: bool) -> None:
        self.city, self.day, self.emptied = city, day, emptied


def _follow(journeys: Journeys, population: Floats, level: float, start: int, days: int) -> Floats:
    """The populations on each day from `start`."""
    span = slice(start + 1, start + days + 1)
    matrix = journeys.matrix[span]
    people = np.cumsum(np.vstack([population, level * journeys.gain[matrix]]), axis=0)
    weight = np.maximum(journeys.gamma[span], journeys.infected_move[span])[:, None]
    emptied = people[1:] <= 0
    unsafe = emptied | ~(weight * level * journeys.departures[matrix] <= people[:-1])
    if unsafe.any():
        day, city = np.argwhere(unsafe)[0]
        raise _Unsafe(city, start + 1 + day, emptied[day, city])
    return people


def check(network: Network, world: World, space: Space, at_level_one: bool) -> None:
    """With `at_level_one`, normal travel must be safe too, since each city's cost is measured against it."""
    least = float(at_level_one)
    starts = (space.values("start") - world.first_day).astype(int)
    days, scale, level = (space.values(name)[-1] for name in _DECIDING[1:])
    try:
        history = _follow(world.baseline, network.population, scale, 0, starts[-1])
        for start in starts:
            _follow(world.scenario, history[start], scale * max(level, least), start, int(days))
        return
    except _Unsafe:
        pass  # Those largest values may never meet in one scenario.

    combinations = space.only(_DECIDING)
    for k in reversed(range(combinations.size)):
        row = combinations.at(np.array([k]))
        first, days, scale, level = (float(np.ravel(row[name])[0]) for name in _DECIDING)
        start = int(first - world.first_day)
        try:
            history = _follow(world.baseline, network.population, scale, 0, start)
            _follow(world.scenario, history[start], scale * max(level, least), start, int(days))
        except _Unsafe as unsafe:
            city, date = network.describe(unsafe.city), to_date(world.first_day + unsafe.day)
            harm = f"empty {city}" if unsafe.emptied else f"move more than all of the exposed out of {city}"
            mend = "Check that city's population and flows, or lower"
            if unsafe.day <= start:
                problem = f"at {scale:g}, the flows would {harm} on {date}. {mend} flow_scale."
                raise ParameterError("flow_scale", problem) from None
            problem = f"at {max(level, least):g} from {to_date(first)}, the flows would {harm} on {date}."
            raise ParameterError("travel_level", f"{problem} {mend} travel_level or flow_scale.") from None

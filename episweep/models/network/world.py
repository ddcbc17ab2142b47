"""The calendar of a sweep: which flows and rates apply on each day, before the start and after it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.arrays import Bools, Floats, Ints
from episweep.dates import to_date, to_day
from episweep.errors import InputError, ParameterError, closest
from episweep.io import cells
from episweep.io.networks.network import Network
from episweep.kernels import panels
from episweep.kernels.network.baseline import HUBEI_RAMP, NO_RAMP, OTHER_RAMP, Origin
from episweep.kernels.network.day import Regions, Travel
from episweep.models.network import rates
from episweep.models.network.declaration import LONGEST
from episweep.solver.base import Lazy
from episweep.solver.space import Space

_BUILT_IN_ONLY = ("control_start", "ramp_hubei", "ramp_other", "floor_hubei", "floor_other")
# The defaults that do not apply with a schedule.
UNTIED = frozenset(
    {*_BUILT_IN_ONLY, "gamma_early", "gamma_late", "infected_travel_until", "observed_from", "observed_until"}
)


@dataclass
class Journeys(Lazy):
    """`Travel` before its matrices are packed for a processor."""

    flows: list[Any]
    departures: Floats
    gain: Floats
    matrix: Ints
    gamma: Floats
    infected_move: Bools
    balanced: bool

    def net(self, matrix: int) -> Any:
        """The flows, less each city's departures on the diagonal."""
        from scipy import sparse

        return (
            self.flows[matrix] - sparse.diags_array(self.departures[matrix], format="csc")
        ).sorted_indices()

    @functools.cached_property
    def _packed(self) -> panels.Matrices:
        return panels.pack([self.net(k) for k in range(len(self.flows))])

    @functools.cached_property
    def _transposed(self) -> panels.Matrices:
        return panels.pack([self.net(k).T.tocsc().sorted_indices() for k in range(len(self.flows))])

    def transposed(self) -> panels.Matrices:
        return self._packed if self.balanced else self._transposed

    def travel(self) -> Travel:
        of_infected = np.where(self.infected_move, self.matrix, -1)
        return Travel(
            self._packed, self.matrix, of_infected, self.gamma, self.gain, self.matrix, self.balanced
        )


@dataclass
class World:
    first_day: int
    origin: Origin
    regions: Regions
    baseline: Journeys
    scenario: Journeys

    @property
    def cities(self) -> int:
        return len(self.origin.population)


def _seed_city(network: Network, wanted: str) -> int:
    found = cells.among(wanted, network.code.tolist(), network.name.tolist())
    if len(found) > 1:
        codes = " or ".join(network.code[found])
        raise ParameterError("seed_city", f"{len(found)} cities are called {wanted}. Give the code: {codes}.")
    if not len(found):
        near = closest(wanted, [*network.name.tolist(), *network.code.tolist()])
        mend = (
            f"Did you mean {near}?" if near else f"Set seed_city to a code or a name, like {network.code[0]}."
        )
        raise ParameterError("seed_city", f"{wanted} is not among the cities. {mend}")
    return int(found[0])


def _settings(network: Network, space: Space) -> dict[str, Any]:
    """The settings, with dates as days. A schedule unties the defaults from China's calendar."""
    found = {
        name: to_day(value) if hasattr(value, "year") else value for name, value in space.settings.items()
    }
    if network.scheduled:
        for name in space.given.intersection(_BUILT_IN_ONLY):
            problem = "it shapes the built-in contact rates, which schedule.csv replaces. Leave it out."
            raise ParameterError(name, problem)
        untied = {
            "gamma_early": 1.0,
            "gamma_late": 1.0,
            "infected_travel_until": np.inf,
            "observed_from": network.days[0],
            "observed_until": network.days[-1],
        }
        found.update({name: value for name, value in untied.items() if name not in space.given})
    if found["observed_until"] < found["observed_from"]:
        problem = f"it is before observed_from, {to_date(found['observed_from'])}. Move one of them."
        raise ParameterError("observed_until", problem)
    return found


def _horizon(space: Space, first_day: int) -> tuple[int, int]:
    """The last start and the last day, counted from the first day."""
    starts = space.values("start")
    if starts[0] < first_day:
        problem = (
            f"{to_date(starts[0])} is before first_day, {to_date(first_day)}. Start on that day or later."
        )
        raise ParameterError("start", problem)
    last_start, days = int(starts[-1] - first_day), int(space.values("days")[-1])
    if last_start + days > LONGEST:
        raise ParameterError(
            "start" if last_start > days else "days",
            f"{days} days from {to_date(starts[-1])} run past the calendar's end, {LONGEST} days after "
            f"first_day ({to_date(first_day + LONGEST)}). Start earlier, or run fewer days.",
        )
    return last_start, last_start + days


def _matrices(network: Network, source: Ints, reason: Any, needed: Bools) -> tuple[list[Any], Ints]:
    """The flows of the source days that are needed, and which of them each day uses."""
    lacking = needed & ~np.isin(source, network.days)
    if lacking.any():
        day = int(lacking.argmax())
        raise InputError(
            f"flows.csv: there are no flows for {to_date(source[day])}, which {reason[day]} needs. Add that day, "
            f"or move {reason[day]} within the flows ({to_date(network.days[0])} to {to_date(network.days[-1])})."
        )
    used = np.unique(source[needed]) if needed.any() else network.days[:1]
    return [network.flows(day) for day in used], np.where(needed, np.searchsorted(used, source), 0)


def _journeys(
    flows: list[Any], matrix: Ints, days: Ints, settings: dict[str, Any], balance: bool
) -> Journeys:
    if balance:
        flows = [((today + today.T) / 2).tocsc().sorted_indices() for today in flows]
    departures = np.array([today.sum(axis=1) for today in flows])
    gain = np.zeros_like(departures) if balance else np.array([f.sum(axis=0) for f in flows]) - departures
    late = np.where(days <= settings["gamma_late_until"], settings["gamma_late"], 1.0)
    gamma = np.where(days <= settings["gamma_early_until"], settings["gamma_early"], late)
    return Journeys(
        flows, departures, gain, matrix, gamma, days <= settings["infected_travel_until"], balance
    )


def build(network: Network, space: Space, scenarios: bool = True) -> World:
    """Without `scenarios`, only the baseline up to the last start is laid out."""
    settings = _settings(network, space)
    first_day, seed_city = settings["first_day"], _seed_city(network, settings["seed_city"])
    if (seeded := space.values("seed_cases")[-1]) > network.population[seed_city]:
        problem = f"{seeded:g} is more than the population of {network.describe(seed_city)}. Seed fewer."
        raise ParameterError("seed_cases", problem)
    last_start, last = _horizon(space, first_day)
    index = np.arange(last + 1)
    days = first_day + index

    normal, late = (week + (days - week) % 7 for week in (settings["normal_week"], settings["late_week"]))
    periods = [days < settings["observed_from"], days > settings["observed_until"]]
    reason = np.select(periods, ["normal_week", "late_week"], "the span observed_from to observed_until")
    before = _matrices(
        network, np.select(periods, [normal, late], days), reason, (index > 0) & (index <= last_start)
    )
    after_start = scenarios & (days > space.values("start")[0])
    after = _matrices(network, normal, ["normal_week"] * len(days), after_start)

    of_city, table = rates.by_region(network, days)
    ramp = (
        np.full(table.shape[2], NO_RAMP) if network.scheduled else np.array([HUBEI_RAMP] * 2 + [OTHER_RAMP])
    )
    return World(
        first_day,
        Origin(network.population, seed_city),
        Regions(of_city.astype(np.uint32), table[0], table[1], table[2], table[3], ramp),
        _journeys(*before, days, settings, balance=False),
        _journeys(*after, days, settings, balance=settings["balance_travel"]),
    )

"""Refuse what `network` cannot run: days with no flows, and flows that would empty a city or its exposed.

Populations do not depend on the epidemic, so all this is known before the sweep starts. The risk only grows
with the flow scale, the travel level and the days, so their largest values nearly always settle it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep import InputError

from .calendar import BUILT_IN_ONLY, LONGEST, FlowCalendar
from .commuters import MEND, Evidence, misuses
from .days import to_date

_DECIDING = ("start", "days", "flow_scale", "travel_level")
Follow = Callable[[NDArray[Any], float, int, int], NDArray[Any]]


class _Unsafe(Exception):
    def __init__(self, city: int, day: int, emptied: bool) -> None:
        self.city, self.day, self.emptied = city, day, emptied


def _follower(calendar: FlowCalendar, source: NDArray[Any], balanced: bool, commuting: bool) -> Follow:
    """A function that gives the populations on each day from a start."""

    @functools.cache
    def travel(matrix: int) -> tuple[NDArray[Any], NDArray[Any]]:
        out, into = calendar.flows[matrix].sum(axis=1), calendar.flows[matrix].sum(axis=0)
        return ((out + into) / 2, 0 * out) if balanced else (out, into - out)

    def follow(population: NDArray[Any], level: float, start: int, days: int) -> NDArray[Any]:
        span = slice(start, start + days)
        each = np.reshape(
            [travel(k) for k in calendar.matrix(source[span]).tolist()], (days, 2, len(population))
        )
        gains = level * each[:, 1]
        people = np.cumsum(np.vstack([population, 0 * gains if commuting else gains]), axis=0)
        weight = np.maximum(calendar.gamma[span], calendar.infected_travel[span])[:, None]
        emptied = people[:-1] + gains <= 0
        if (unsafe := emptied | ~(weight * level * each[:, 0] <= people[:-1])).any():
            day, city = np.argwhere(unsafe)[0]
            raise _Unsafe(city, start + 1 + day, emptied[day, city])
        return people

    return follow


def _refusal(
    space: Any, evidence: Evidence, unsafe: _Unsafe, start: float, scale: float, level: float
) -> Any:
    first_day, city = evidence.calendar.first_day, evidence.calendar.network.describe(unsafe.city)
    if space.commuting:
        harm = f"keep the residents of {city} away for all of the day or more"
    else:
        harm = f"empty {city}" if unsafe.emptied else f"move more than all of the exposed out of {city}"
    problem = f"the flows would {harm} on {to_date(first_day + unsafe.day)}."
    if not space.commuting and evidence.explains_refusal():
        problem += f" They are taken as one-way moves. {MEND} Otherwise check"
    else:
        problem += " Check"
    problem += " that city's population and flows, or lower"
    if unsafe.day <= start:
        return space.error("flow_scale", f"at {scale:g}, {problem} flow_scale.")
    case = f"at {level:g} from {to_date(first_day + start)}"
    return space.error("travel_level", f"{case}, {problem} travel_level or flow_scale.")


def _check_travel(space: Any, calendar: FlowCalendar) -> list[str]:
    """Gives the notices. Each city's cost is measured against normal travel, so for that output it must be safe too."""
    network, commuting, evidence = calendar.network, space.commuting, Evidence(calendar)
    away, least = (space.time_away, 0) if commuting else (1, float("cost_by_city" in space.outputs))
    baseline = _follower(calendar, calendar.observed, False, commuting)
    scenario = _follower(calendar, calendar.normal, space.balance_travel and not commuting, commuting)

    def follow(starts: NDArray[Any], days: float, scale: float, level: float) -> str | None:
        history = baseline(network.population, away * scale, 0, int(starts[-1]))
        sign = evidence.drift(history, 0)
        for start in map(int, starts):
            people = scenario(history[start], away * scale * max(level, least), start, int(days))
            sign = sign or evidence.drift(people, start)
        return sign

    def notices(sign: str | None) -> list[str]:
        sign = None if commuting else evidence.pace() or sign
        return [f"flows.csv: {sign} {MEND}"] if sign else []

    try:
        return notices(follow(space.start, space.days[-1], space.flow_scale[-1], space.travel_level[-1]))
    except _Unsafe:
        sign = None  # Those largest values may never meet in one scenario.
    for batch in space.combinations(*_DECIDING):
        for start, days, scale, level in reversed(list(zip(*batch.values(), strict=True))):
            try:
                sign = follow(np.array([start]), days, scale, level) or sign
            except _Unsafe as unsafe:
                raise _refusal(space, evidence, unsafe, start, scale, max(level, least)) from None
    return notices(sign)


def _check_days(known: NDArray[Any], source: NDArray[Any], reason: Any) -> None:
    if len(known) and (lacking := ~np.isin(source, known)).any():  # Undated flows lack no day.
        day, why = source[lacking.argmax()], np.broadcast_to(reason, source.shape)[lacking.argmax()]
        raise InputError(
            f"flows.csv: there are no flows for {to_date(day)}, which {why} needs. Add that day, "
            f"or move {why} within the flows ({to_date(known[0])} to {to_date(known[-1])})."
        )


def check(space: Any) -> None:
    calendar: FlowCalendar = space.notes
    network = calendar.network
    first = int(space.start[0])
    last = int(space.start[-1])
    days = int(space.days[-1])
    for name in sorted(space.given.intersection(BUILT_IN_ONLY)) if network.scheduled else ():
        raise space.error(
            name, "it shapes the built-in contact rates, which schedule.csv replaces. Leave it out."
        )
    if (seeded := space.seed_cases[-1]) > network.population[calendar.seed_city]:
        problem = (
            f"{seeded:g} is more than the population of {network.describe(calendar.seed_city)}. Seed fewer."
        )
        raise space.error("seed_cases", problem)
    if last + days > LONGEST:
        raise space.error(
            "start" if last > days else "days",
            f"{days} days from {to_date(calendar.first_day + last)} run past the calendar's end, {LONGEST} days after "
            f"first_day ({to_date(calendar.first_day + LONGEST)}). Start earlier, or run fewer days.",
        )
    _check_days(network.days, calendar.observed[:last], calendar.reason[:last])
    _check_days(network.days, calendar.normal[first : last + days], "normal_week")
    for notice in (*_check_travel(space, calendar), *misuses(space, calendar)):
        space.notice(notice)

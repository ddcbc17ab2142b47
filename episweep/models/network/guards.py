"""Refuse what `network` cannot run: days with no flows, and flows that would empty a city or its exposed.

Populations do not depend on the epidemic, so all this is known before the sweep starts. The risk only grows
with the flow scale, the travel level and the days, so their largest values nearly always settle it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.dates import to_date
from episweep.errors import InputError
from episweep.models.network.calendar import BUILT_IN_ONLY, LONGEST, Calendar

_DECIDING = ("start", "days", "flow_scale", "travel_level")
Follow = Callable[[Floats, float, int, int], Floats]


class _Unsafe(Exception):
    def __init__(self, city: int, day: int, emptied: bool) -> None:
        self.city, self.day, self.emptied = city, day, emptied


def _follower(calendar: Calendar, source: Ints, balanced: bool) -> Follow:
    """A function that gives the populations on each day from a start."""

    @functools.cache
    def travel(matrix: int) -> tuple[Floats, Floats]:
        out, into = calendar.flows[matrix].sum(axis=1), calendar.flows[matrix].sum(axis=0)
        return ((out + into) / 2, 0 * out) if balanced else (out, into - out)

    def follow(population: Floats, level: float, start: int, days: int) -> Floats:
        span = slice(start, start + days)
        each = np.reshape(
            [travel(k) for k in calendar.matrix(source[span]).tolist()], (days, 2, len(population))
        )
        people = np.cumsum(np.vstack([population, level * each[:, 1]]), axis=0)
        weight = np.maximum(calendar.gamma[span], calendar.infected_travel[span])[:, None]
        emptied = people[1:] <= 0
        if (unsafe := emptied | ~(weight * level * each[:, 0] <= people[:-1])).any():
            day, city = np.argwhere(unsafe)[0]
            raise _Unsafe(city, start + 1 + day, emptied[day, city])
        return people

    return follow


def _check_travel(space: Any, calendar: Calendar) -> None:
    """Each city's cost is measured against normal travel, so for that output it must be safe too."""
    network, least = calendar.network, float("cost_by_city" in space.outputs)
    baseline = _follower(calendar, calendar.observed, False)
    scenario = _follower(calendar, calendar.normal, space.balance_travel)

    def follow(starts: Floats, days: float, scale: float, level: float) -> None:
        history = baseline(network.population, scale, 0, int(starts[-1]))
        for start in map(int, starts):
            scenario(history[start], scale * max(level, least), start, int(days))

    try:
        return follow(space.start, space.days[-1], space.flow_scale[-1], space.travel_level[-1])
    except _Unsafe:
        pass  # Those largest values may never meet in one scenario.
    for batch in space.combinations(*_DECIDING):
        for start, days, scale, level in reversed(list(zip(*batch.values(), strict=True))):
            try:
                follow(np.array([start]), days, scale, level)
            except _Unsafe as unsafe:
                city, date = network.describe(unsafe.city), to_date(calendar.first_day + unsafe.day)
                harm = (
                    f"empty {city}" if unsafe.emptied else f"move more than all of the exposed out of {city}"
                )
                problem = (
                    f"the flows would {harm} on {date}. Check that city's population and flows, or lower"
                )
                if unsafe.day <= start:
                    raise space.error("flow_scale", f"at {scale:g}, {problem} flow_scale.") from None
                case = f"at {max(level, least):g} from {to_date(calendar.first_day + start)}"
                raise space.error("travel_level", f"{case}, {problem} travel_level or flow_scale.") from None
    return None


def _check_days(known: Ints, source: Ints, reason: Any) -> None:
    if len(known) and (lacking := ~np.isin(source, known)).any():  # Undated flows lack no day.
        day, why = source[lacking.argmax()], np.broadcast_to(reason, source.shape)[lacking.argmax()]
        raise InputError(
            f"flows.csv: there are no flows for {to_date(day)}, which {why} needs. Add that day, "
            f"or move {why} within the flows ({to_date(known[0])} to {to_date(known[-1])})."
        )


def check(space: Any) -> None:
    calendar: Calendar = space.notes
    network, first, last, days = (
        calendar.network,
        int(space.start[0]),
        int(space.start[-1]),
        int(space.days[-1]),
    )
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
    _check_travel(space, calendar)

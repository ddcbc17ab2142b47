"""Telling counts of commuters, who go home at night, from counts of people who move.

Taken as moves, home-to-work counts fill the centres and drain the suburbs without end. An exodus does that too, but
more slowly, or for a few days, or by amounts that change from day to day. The figures in the comments are from
Baidu's flows of early 2020, and from flepiMoP's commuting between the United States.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .calendar import FlowCalendar
from .days import to_date

MEND = "If they are home-to-work counts, set commuting = true, under which nobody moves house."
_FAST = 0.1  # of a city's people on most days. In the worst week of China's exodus it is 0.05; Washington gains 1.4.
_ALIKE = 0.15  # how far a typical day is from the usual one. Weeks in China are from 0.27.
_FEWEST_DAYS = 5
_SIZES = {"undated": (0.8, 1.25), "dated": (0.2, 2.0)}  # that a city may reach. An exodus has dates.


@dataclass(frozen=True)
class Evidence:
    calendar: FlowCalendar

    @functools.cached_property
    def _gains(self) -> NDArray[Any]:
        """[day, city], as shares of the population. They are 0 if the days are too few to show a habit."""
        network = self.calendar.network
        gains = np.array([each.sum(axis=0) - each.sum(axis=1) for each in self.calendar.flows])
        return gains / network.population * (network.undated or len(gains) >= _FEWEST_DAYS)  # type: ignore[no-any-return]

    @functools.cached_property
    def _usual(self) -> NDArray[Any]:
        return np.median(self._gains, axis=0)

    @property
    def _repeats(self) -> bool:
        apart = np.median(abs(self._gains - self._usual).sum(axis=1))
        return bool(apart < _ALIKE * abs(self._usual).sum())

    def pace(self) -> str | None:
        """What the flows show by themselves."""
        city = int(abs(self._usual).argmax())
        if abs(gain := self._usual[city]) <= _FAST:
            return None
        return (
            f"the flows look like commuting: as one-way moves, they {'add' if gain > 0 else 'take'} {abs(gain):.0%} "
            f"{'to' if gain > 0 else 'from'} the population of {self.calendar.network.describe(city)} day after day."
        )

    def drift(self, people: NDArray[Any], start: int) -> str | None:
        """What a run shows, from its populations by [day after `start`, city]."""
        network = self.calendar.network
        (low, high), size = _SIZES["undated" if network.undated else "dated"], people / network.population
        if not (beyond := (size < low) | (size > high)).any() or not self._repeats:
            return None
        day, city = np.argwhere(beyond)[0]
        return (
            f"the flows look like commuting: as one-way moves, the same each day, they take {network.describe(city)} "
            f"to {size[day, city]:.2f} times its population by {to_date(self.calendar.first_day + start + day)}."
        )

    def explains_refusal(self) -> bool:
        return self._repeats or self.pace() is not None


def misuses(space: Any, calendar: FlowCalendar) -> list[str]:
    """Notices of settings that do nothing, and of counts that cannot be of commuters."""
    if not space.commuting:
        return ["time_away does nothing without commuting = true."] * ("time_away" in space.given)
    notices, network = [], calendar.network
    if space.balance_travel and "balance_travel" in space.given:
        notices.append("balance_travel does nothing with commuting = true: every commuter goes home again.")
    share = np.max([each.sum(axis=1) for each in calendar.flows], axis=0) / network.population
    if (over := share * space.flow_scale[0] > 1).any():
        notices.append(
            f"flows.csv: cities with more commuters than residents: {over.sum():,}, such as "
            f"{network.describe(int(share.argmax()))}, with {share.max() * space.flow_scale[0]:.2f} times as many. "
            "Check that origins are homes, and that the counts are people a day."
        )
    return notices

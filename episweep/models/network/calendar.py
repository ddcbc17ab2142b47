"""The tables of `network`: which flows and rates apply on each day, before the start and after it.

Row k of a dated table is for the step that makes the day k + 1 after `first_day`.
"""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep import ParameterError, Table, read_network

from .days import to_date, to_day
from .rates import by_region, out_of_season

LONGEST = 3660  # days from `first_day` to the end of a scenario
BUILT_IN_ONLY = ("control_start", "ramp_hubei", "ramp_other", "floor_hubei", "floor_other")
_CHOOSING_FLOWS = ("observed_from", "observed_until", "normal_week", "late_week")


@dataclass(frozen=True)
class FlowCalendar:
    network: Any  # from `read_network`
    flows: list[Any]  # of each of the network's days
    first_day: int
    seed_city: int
    observed: NDArray[Any]  # [row]: the day whose flows the baseline uses
    reason: NDArray[Any]  # [row]: the setting that chose that day
    normal: NDArray[Any]  # [row]: the same for scenarios
    gamma: NDArray[Any]
    infected_travel: NDArray[Any]

    def matrix(self, days: NDArray[Any]) -> NDArray[Any]:
        """A day with no flows gets another's. A sweep that needs it is refused."""
        return np.searchsorted(self.network.days, days).clip(0, len(self.flows) - 1)


def _seed_city(network: Any, wanted: str, chosen: bool) -> int:
    matches = network.matches(wanted)
    if len(matches) > 1:
        codes = " or ".join(network.code[matches])
        raise ParameterError(
            "seed_city", f"{len(matches)} cities are called {wanted}. Give the code: {codes}."
        )
    if not len(matches) and not chosen:
        problem = f"it is {wanted} by default, which is not among the cities"
        mend = f"Set seed_city to the code or the name of the first city with cases, like {network.name[0]}."
        raise ParameterError("seed_city", f"{problem}. {mend}")
    if not len(matches):
        spellings = {text.casefold(): text for text in [*network.name.tolist(), *network.code.tolist()]}
        mend = f"Set seed_city to a code or a name, like {network.code[0]}."
        for near in difflib.get_close_matches(wanted.casefold(), spellings, n=1):
            mend = f"Did you mean {spellings[near]}?"
        raise ParameterError("seed_city", f"{wanted} is not among the cities. {mend}")
    return int(matches[0])


def _untied(network: Any) -> dict[str, Any]:
    """A schedule unties these defaults from China's calendar."""
    ends = {} if network.undated else {"observed_from": network.days[0], "observed_until": network.days[-1]}
    return (
        {"gamma_early": 1.0, "gamma_late": 1.0, "infected_travel_until": np.inf, **ends}
        if network.scheduled
        else {}
    )


def _calendar(network: Any, settings: Any) -> FlowCalendar:
    x = {name: to_day(value) if hasattr(value, "year") else value for name, value in settings.items()}
    x |= {name: value for name, value in _untied(network).items() if name not in settings.given}
    if x["observed_until"] < x["observed_from"]:
        problem = f"it is before observed_from, {to_date(x['observed_from'])}. Move one of them."
        raise ParameterError("observed_until", problem)
    days = x["first_day"] + 1 + np.arange(LONGEST)
    normal, late = (week + (days - week) % 7 for week in (x["normal_week"], x["late_week"]))
    periods = [days < x["observed_from"], days > x["observed_until"]]
    return FlowCalendar(
        network,
        network.matrices(),
        x["first_day"],
        _seed_city(network, settings.seed_city, "seed_city" in settings.given),
        np.select(periods, [normal, late], days),
        np.select(periods, ["normal_week", "late_week"], "the span observed_from to observed_until"),
        normal,
        np.select(
            [days <= x[f"gamma_{k}_until"] for k in ("early", "late")],
            [x["gamma_early"], x["gamma_late"]],
            1.0,
        ),
        days <= x["infected_travel_until"],
    )


def prepare(data: Any, settings: Any) -> dict[str, Any]:
    network = read_network(data)
    calendar = _calendar(network, settings)
    last = max(network.schedule_day[-1] - calendar.first_day, 1) if network.scheduled else LONGEST
    region_of, by_day = by_region(network, calendar.first_day + np.arange(1 + min(last, LONGEST)))
    regions = np.arange(by_day.shape[2])
    return {
        "dims": {"city": network.code.tolist(), "region": len(regions), "flow_day": len(calendar.flows)},
        "tables": {
            "people": Table("city", network.population),
            "is_seed": Table("city", np.arange(len(network.code)) == calendar.seed_city),
            "region_of": Table("city", region_of),
            "ramps": Table((), not network.scheduled),
            "in_hubei": Table("region", regions < 2),
            "flows": Table(("flow_day", "city", "city"), calendar.flows),
            "observed_flows": Table("date", calendar.matrix(calendar.observed)),
            "normal_flows": Table("date", calendar.matrix(calendar.normal)),
            "gamma": Table("date", calendar.gamma),
            "infected_travel": Table("date", calendar.infected_travel),
            **{
                name: Table(("date", "region"), values[1:])
                for name, values in zip(("usual_i", "usual_e", "recovery", "death"), by_day, strict=True)
            },
        },
        "coordinates": network.coordinates(),
        "notices": [*network.notices.tolist(), *out_of_season(network, calendar.first_day)],
        "synthetic": data is None,
        "hash": network.hash,
        "unused": [
            "balance_travel" if settings.commuting else "time_away",
            *(_CHOOSING_FLOWS if network.undated else []),
            *([*BUILT_IN_ONLY, *_untied(network)] if network.scheduled else []),
        ],
        "notes": calendar,
    }

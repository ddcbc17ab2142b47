"""Contact, recovery and death rates by day and region: the paper's for China, or a schedule's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep import InputError

from .days import to_date, to_day

_KAPPA_I, _KAPPA_E = (9.1, 10.55, 12.8), (16.1, 16.1, 24.0)
_ALWAYS = "0001-01-01"
_DEATH = {
    _ALWAYS: (0.144, 0.1, 0.0),
    "2020-01-01": (0.172, 0.119, 0.05),
    "2020-01-11": (0.072, 0.05, 0.01),
    "2020-01-21": (0.024, 0.017, 0.003),
    "2020-02-01": (0.011, 0.008, 0.001),
}
# Pieces by their first day, on which t = 1.
_RECOVERY: dict[str, dict[str, Callable[[NDArray[Any]], NDArray[Any] | float]]] = {
    "wuhan": {
        _ALWAYS: lambda t: 0.0576,
        "2020-01-23": lambda t: 0.013696,
        "2020-02-15": lambda t: 0.03271 * np.exp(0.08541 * t) - 3.3562 * np.exp(-5.449 * t),
    },
    "hubei": {
        _ALWAYS: lambda t: 0.0,
        "2020-01-25": lambda t: 0.03674 * np.exp(-1.359 * t) + 0.00015 * np.exp(0.1433 * t),
        "2020-02-26": lambda t: 0.012286 * t**0.71869 + 0.0794335,
    },
    "other": {
        _ALWAYS: lambda t: 0.0,
        "2020-01-22": lambda t: 0.1215 * np.exp(-1.572 * t) + 0.0033 * np.exp(0.1188 * t),
        "2020-02-15": lambda t: 0.04202 * np.exp(0.01073 * t) + 0.00009881 * np.exp(1.08 * t),
        "2020-02-20": lambda t: 0.00112 * t**1.58205 + 0.080136,
    },
}
_REGIONS = tuple(_RECOVERY)
_SEASON = "2019-10-01", "2020-03-31"  # first days for which these rates make sense
_LONGEST_PIECE = 5000  # Keeps the curves finite. Removal reached its cap of 1 a day years before.


def _built_in(days: NDArray[Any]) -> NDArray[Any]:
    rates = np.empty((4, len(days), len(_REGIONS)))
    rates[0], rates[1] = _KAPPA_I, _KAPPA_E
    for k, region in enumerate(_REGIONS):
        firsts = [to_day(first) for first in _RECOVERY[region]]
        piece = np.searchsorted(firsts, days, "right") - 1
        for n, curve in enumerate(_RECOVERY[region].values()):
            rates[2, piece == n, k] = curve(np.minimum(days[piece == n] - firsts[n] + 1.0, _LONGEST_PIECE))
    for first, death in _DEATH.items():
        rates[3, days >= to_day(first)] = death
    return rates


def out_of_season(network: Any, first_day: int) -> list[str]:
    if network.scheduled or to_day(_SEASON[0]) <= first_day <= to_day(_SEASON[1]):
        return []
    return [
        f"first_day is {to_date(first_day)}, but the built-in rates follow the calendar of China's epidemic of early "
        "2020: before it few recover, and after it everyone does in a day. Give your own in schedule.csv."
    ]


def by_region(network: Any, days: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each city's region, and `[(kappa_i, kappa_e, recovery, death), day, region]`."""
    if not network.scheduled:
        return np.array([_REGIONS.index(region) for region in network.region]), _built_in(days)
    regions, of_city = np.unique(network.region, return_inverse=True)
    order = np.argsort(network.schedule_region, kind="stable")
    ends = [np.searchsorted(network.schedule_region[order], regions, side) for side in ("left", "right")]
    rates = np.empty((4, len(days), len(regions)))
    for k, region in enumerate(regions):
        rows = order[ends[0][k] : ends[1][k]]
        latest = np.searchsorted(network.schedule_day[rows], days, "right") - 1
        if latest[0] < 0:
            raise InputError(
                f"schedule.csv: region {region} has no row on or before first_day, {to_date(days[0])}. "
                "Set first_day in the spec to the day your epidemic is seeded, or add an earlier row."
            )
        rates[:, :, k] = network.schedule_rates[rows[latest]].T
    return of_city, rates

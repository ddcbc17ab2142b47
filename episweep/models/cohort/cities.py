"""The tables of `cohort`: the paper's cities, or those of a data folder, and what a daily step cannot hold."""

import hashlib
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from episweep import Table, read_cities

AGES, FIRST_DAY, LONGEST = ("youth", "adult", "elderly"), date(2019, 12, 1), 3660
COLUMNS = ("population", *AGES, "share_normal", "share_holiday", "share_lockdown", "daily_loss")
_DURATIONS = ("incubation_days", "infectious_days")
_RATES = [f"mortality_{each}" for each in (*AGES, "scale")]
MAX_CITIES = 2000
_AGES, _SHARES = slice(1, 4), slice(4, 7)
_PUBLISHED = {
    "Wuhan": (19e6, 18.89, 68.43, 12.68, 0, 0, 0, 0),
    "Chongqing": (30.48e6, 24.78, 57.80, 17.42, 0.0230, 0.0254, 0.0044, 8.85e9 / 38),
    "Beijing": (21.54e6, 14.07, 73.39, 12.54, 0.0086, 0.0086, 0.0024, 13.27e9 / 38),
    "Shanghai": (24.24e6, 13.48, 71.44, 15.07, 0.0066, 0.0066, 0.0029, 14.32e9 / 38),
}


def _read(data: Any) -> tuple[Any, Any, list[str]]:
    cities = read_cities(data, COLUMNS, small=COLUMNS[_SHARES])
    rows = cities.numbers
    cities.refuse(
        np.arange(len(rows)) >= MAX_CITIES,
        lambda row: f"it has more than the limit of {MAX_CITIES:,} cities. Merge some.",
    )
    rows[0, _SHARES.start :] = 0  # The source receives nobody, and its losses are parameters.
    cities.refuse(
        np.isnan(rows).any(axis=1),
        lambda row: f"{COLUMNS[np.isnan(rows[row]).argmax()]} is missing. Fill it in.",
    )
    cities.refuse(
        (rows[:, : _AGES.stop] == 0).any(axis=1),
        lambda row: "the population and each age's share must be above 0.",
    )
    too_many = (np.cumsum(rows[:, _SHARES], axis=0) > 1 + 1e-9).any(axis=1)
    cities.refuse(
        too_many,
        lambda row: "the shares of the source's departures add up to over 1. Give fractions, not percent.",
    )
    return cities.names, rows, cities.notices


def _digest(*parts: object) -> str:
    """Results store it, so it must not change."""
    return hashlib.sha256(b"".join(hashlib.sha256(str(part).encode()).digest() for part in parts)).hexdigest()


def prepare(data: Any, settings: Any) -> dict[str, Any]:
    names, rows, notices = (
        _read(data) if data else (np.array([*_PUBLISHED]), np.array([*_PUBLISHED.values()]), [])
    )
    rows[:, _AGES] /= rows[:, _AGES].sum(axis=1, keepdims=True)
    tables = {name: Table("city", rows[:, k]) for k, name in enumerate(COLUMNS) if name not in AGES}
    return {
        "dims": {"city": names.tolist()},
        "tables": tables | {"ages": Table(("city", "age"), rows[:, _AGES])},
        "coordinates": {"age": ("age", AGES, "age group")},
        "notices": notices,
        "hash": _digest(names.tolist(), rows.tolist()),
    }


def _shares_taken(x: Mapping[str, Any], population: float) -> dict[str, Any]:
    """The share of a compartment that a day takes at the source, by the parameter most to blame."""
    leaving = (np.maximum(x["domestic_out"], x["holiday_out"]) + x["abroad_out"]) / population
    recovering = leaving + 1 / x["infectious_days"]
    return {
        "domestic_out" if np.max(x["domestic_out"]) > np.max(x["holiday_out"]) else "holiday_out": leaving,
        "incubation_days": leaving + 1 / x["incubation_days"],
        "infectious_days": recovering,
        **{f"mortality_{age}": recovering + x[f"mortality_{age}"] * x["mortality_scale"] for age in AGES},
    }


def check(space: Any) -> None:
    if not FIRST_DAY < space.last_day <= (latest := FIRST_DAY + timedelta(LONGEST)):
        raise space.error(
            "last_day", f"it is outside the calendar. Give a day after {FIRST_DAY}, up to {latest}."
        )
    names = (*_DURATIONS, *_RATES, "domestic_out", "holiday_out", "abroad_out")
    extremes = {name: space[name][0 if name in _DURATIONS else -1] for name in names}
    if max(_shares_taken(extremes, space.population[0]).values()) <= 1:
        return
    for batch in space.combinations(*names):  # The extremes may never meet in one scenario.
        for name, share in _shares_taken(batch, space.population[0]).items():
            if share.max() > 1:
                name = "mortality_scale" if name in _RATES and name not in space.given else name
                raise space.error(
                    name,
                    f"progress, death and travel together would take {share.max():.3g} times all of a compartment "
                    f"in a day. {'Raise' if name in _DURATIONS else 'Lower'} it.",
                )

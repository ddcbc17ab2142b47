"""Placing countries by their response, as in section 3 of the supplement to Xu, Zhang et al. 2020."""

from pathlib import Path

import numpy as np
import pandas as pd

from episweep.arrays import Floats
from episweep.dates import to_date
from episweep.io.files import Conventions
from episweep.io.table import TextTable
from episweep.models import tracker
from episweep.printing import log

# The least infected and exposed index; otherwise delay.
GROUPS = {"elimination": (70, 75), "control": (60, 50)}
UNPLACED = "no data"


def _countries(table: TextTable, name: str, code: str | None, days: Floats) -> pd.DataFrame:
    names = table.texts(name)
    keys = np.char.lower(table.texts(code) if code else names)
    table.order_by(np.char.add(keys, days.astype(str)), lambda row: f"{names[row]} on {to_date(days[row])}")
    for notice in table.notices:
        log.warning(notice)
    return pd.DataFrame({"country": names, "day": days}, index=keys)


def _infected(table: TextTable) -> Floats:
    tests, density, cases = (
        table.numbers(name, blanks=True, low=0) for name in ("tests", "tests_per_million", "cases")
    )
    with np.errstate(all="ignore"):
        return np.where((tests > 0) & (density > 0) & (cases > 0), np.log(density / (cases / tests)), np.nan)


def place(policies: Path, testing: Path, day: int, conventions: Conventions) -> pd.DataFrame:
    """Each country's two indices and its group, by name. Those that cannot be placed come last."""
    policy = tracker.read(policies, conventions)
    tests = TextTable(testing, conventions, ("country", "tests", "tests_per_million", "cases"))
    coded = policy.has("CountryCode") and tests.has("code")

    scores = pd.DataFrame({k: tracker.score(policy, k) for k in tracker.exposed(policy.names)})
    measures = _countries(
        policy, "CountryName", "CountryCode" if coded else None, policy.days("Date").astype(float)
    )
    measures["exposed_index"] = scores.fillna(0).mean(axis=1).where(scores.notna().any(axis=1)).to_numpy()
    if not (measures.day == day).any():
        span = f"{to_date(measures.day.min())} to {to_date(measures.day.max())}"
        raise policy.error(f"it has no row for {to_date(day)}. Choose a date from {span}.")
    days = tests.days("date").astype(float) if tests.has("date") else np.full(len(tests), float(day))
    counts = _countries(tests, "country", "code" if coded else None, days)
    counts["infected_index"] = _infected(tests)
    latest = counts[counts.day <= day].dropna().sort_values("day").groupby(level=0).last()

    names = pd.concat([counts.country, measures.country[measures.day == day]]).groupby(level=0).first()
    countries = names.to_frame().join([measures.exposed_index[measures.day == day], latest.infected_index])
    indices, placed = ["exposed_index", "infected_index"], countries.notna().all(axis=1)
    countries.loc[~placed, indices] = np.nan
    if (raw := countries.infected_index).nunique() < 2:
        cause = f"fewer than two countries differ in testing and have policies on {to_date(day)}"
        raise tests.error(f"{cause}, so there is no scale. Add countries, or choose a later date.")
    countries = countries.assign(infected_index=100 * (raw - raw.min()) / (raw.max() - raw.min())).round(6)
    within = [
        (countries.infected_index >= infected) & (countries.exposed_index >= exposed)
        for infected, exposed in GROUPS.values()
    ]
    countries["group"] = np.select([~placed, *within], [UNPLACED, *GROUPS], "delay")
    if not placed.all():
        log.warning(
            f'{(~placed).sum():,} countries lack tests, cases or policies, and are listed as "{UNPLACED}".'
        )
    return pd.concat(
        [countries[rows].sort_values("country") for rows in (placed, ~placed)], ignore_index=True
    )

"""Reading a network from its three tables."""

from pathlib import Path
from typing import Any

import numpy as np

from episweep.arrays import Ints, Texts
from episweep.dates import to_date
from episweep.errors import InputError, closest, suggest
from episweep.io import activity, cells, totals
from episweep.io.files import Conventions
from episweep.io.networks.network import REGIONS, Network
from episweep.io.table import Column, Table

MAX_CITIES = 20_000
MAX_DAYS = 3_660
_RATES = ("kappa_i", "kappa_e", "recovery", "death")


class Cities:
    """The table of cities, in which one can be looked up by its code or its name."""

    def __init__(self, path: Path, conventions: Conventions) -> None:
        self.path, self.file = path, path.name
        self.table = table = Table(path, conventions, ("code", "name", "population", "region"))
        if len(table) > MAX_CITIES:
            raise InputError(
                f"{table.name}: it has more than the limit of {MAX_CITIES:,} cities. Merge some."
            )
        totals.set_aside(table, path, ["name", "code"], "population")
        self.code, self.name = (
            np.array([cells.code(code) for code in table.texts("code")]),
            table.texts("name"),
        )
        table.order_by(self.code, lambda row: f"code {self.code[row]}")
        self.population = table.numbers("population")
        table.refuse(
            self.population <= 0, lambda row: f"population is {self.population[row]:g}. It must be above 0."
        )
        self.position = np.full((len(table), 2), np.nan)
        for k, names in enumerate((("lat", "latitude"), ("lon", "longitude"))):
            if name := next(filter(table.has, names), None):
                self.position[:, k] = table.numbers(name, blanks=True, small=True)
        table.refuse(
            (np.abs(self.position) > (90, 360)).any(axis=1),
            lambda row: "lat or lon is off the globe. Give degrees.",
        )
        self.matches = cells.Finder(self.code.tolist(), self.name.tolist()).matches

    def problem(self, text: str) -> str:
        """Why this text does not name one city, and the mend."""
        if found := self.matches(text):
            return f"{text} could be {' or '.join(self.code[found])} in {self.file}. Write the code."
        near = closest(text, [*self.code.tolist(), *self.name.tolist()])
        if text.isdecimal() and (numbers := [code for code in self.code.tolist() if code.isdecimal()]):
            nearest = min(numbers, key=lambda code: abs(float(code) - float(text)))
            near = nearest if abs(float(nearest) - float(text)) < 10 else near
        if near is None:
            return f"{text} is not in {self.file}. Add it there, or remove its rows."
        city = self.matches(near)[0]
        return f"{text} is not in {self.file}. Did you mean {self.code[city]} ({self.name[city]})?"

    def of_rows(self, table: Table, column: Column) -> Any:
        found, which = table.distinct(column)
        matches = [self.matches(text) for text in found]
        city = np.array([match[0] if len(match) == 1 else -1 for match in matches], np.int32)[which]
        table.refuse(city < 0, lambda row: f"{column} {self.problem(found[which[row]])}")
        return city


def gaps(days: Ints) -> str | None:
    missing = np.setdiff1d(np.arange(days[0], days[-1]), days)
    if not len(missing):
        return None
    listed = ", ".join(str(to_date(day)) for day in missing[:5]) + ", ..." * (len(missing) > 5)
    return f"days with no flows: {len(missing)} ({listed}). A sweep that needs one is refused."


def _flows(path: Path, conventions: Conventions, cities: Cities, notices: list[str]) -> dict[str, Any]:
    table = Table(path, conventions, ("date", "origin", "destination", "travellers"), numeric=["travellers"])
    notices += table.notices
    key, count = table.days("date"), len(cities.code)
    days = key.min() + np.flatnonzero(np.bincount(key - key.min()))
    if len(days) > MAX_DAYS:
        raise InputError(f"{table.name}: it has more than the limit of {MAX_DAYS:,} days. Keep those needed.")
    origin, destination = cities.of_rows(table, "origin"), cities.of_rows(table, "destination")
    travellers = table.numbers("travellers", low=0)
    key = (np.searchsorted(days, key) * count + destination) * count + origin

    def trip(row: int) -> str:
        date = to_date(days[key[row] // count**2])
        return f"the trip from {cities.code[origin[row]]} to {cities.code[destination[row]]} on {date}"

    order, home = table.order_by(key, trip), origin == destination
    if home.any():
        notices.append(
            f"{path.name}: rows with trips from a city to itself move nobody, and were left out: "
            f"{home.sum():,}, from line {table.line(int(home.argmax()))}."
        )
    if missing := gaps(days):
        notices.append(f"{path.name}: {missing}")
    order = order[(~home & (travellers > 0))[order]]
    first_link = np.searchsorted(key[order], np.arange(len(days) * count + 1) * count)
    return {"days": days, "first_link": first_link, "origin": origin[order], "travellers": travellers[order]}


def _regions(table: Table) -> Texts:
    return np.array([cells.code_key(cells.code(text)) for text in table.texts("region")])


def _schedule(path: Path, conventions: Conventions, cities: Cities, notices: list[str]) -> tuple[Any, ...]:
    table = Table(path, conventions, ("date", "region", *_RATES))
    notices += table.notices
    day, region, known = table.days("date"), _regions(table), np.unique(_regions(cities.table))
    written, spelt = table.texts("region"), np.unique(cities.table.texts("region")).tolist()
    table.refuse(
        ~np.isin(region, known),
        lambda row: f"region {written[row]} is not in {cities.file}. {suggest(written[row], spelt)}",
    )
    cities.table.refuse(
        ~np.isin(_regions(cities.table), region),
        lambda row: (
            f"region {cities.table.texts('region')[row]} has no row in {path.name}. Add one from first_day."
        ),
    )
    key = day * len(known) + np.searchsorted(known, region)
    order = table.order_by(key, lambda row: f"region {written[row]} on {to_date(day[row])}")
    rates = np.stack([table.numbers(name, low=0, small=True) for name in _RATES], axis=1)
    table.refuse(
        (rates[:, 2:] > 1).any(axis=1),
        lambda row: "recovery or death is above 1. Give shares a day: 0.1 for an illness of ten days.",
    )
    return day[order], region[order], rates[order]


@activity.doing("reading the data folder")
def read_network(
    cities_file: Path, flows_file: Path, schedule_file: Path | None, conventions: Conventions
) -> Network:
    cities = Cities(cities_file, conventions)
    notices, region = list(cities.table.notices), _regions(cities.table)
    if schedule_file:
        schedule = _schedule(schedule_file, conventions, cities, notices)
    else:
        schedule = np.empty(0, np.int64), np.empty(0, str), np.empty((0, len(_RATES)))
        cities.table.refuse(
            ~np.isin(region, REGIONS),
            lambda row: (
                f"region {cities.table.texts('region')[row]} has no built-in rates. Use {', '.join(REGIONS)}, "
                "or give your regions' rates in schedule.csv."
            ),
        )
    flows = _flows(flows_file, conventions, cities, notices)
    return Network(
        code=cities.code,
        name=cities.name,
        region=region,
        population=cities.population,
        position=cities.position,
        schedule_day=schedule[0],
        schedule_region=schedule[1],
        schedule_rates=schedule[2],
        notices=np.array(notices, dtype=str),
        **flows,
    )

"""Reading a network from its three tables."""

from pathlib import Path
from typing import Any

import numpy as np

from episweep.arrays import Ints, Texts
from episweep.dates import to_date
from episweep.errors import InputError, closest, suggest
from episweep.io import activity, cells, periods, totals
from episweep.io.files import Conventions
from episweep.io.header import NoHeader
from episweep.io.networks import columns
from episweep.io.networks.network import RATES, REGIONS, Network
from episweep.io.table import Column, TextTable
from episweep.printing import first_few

MAX_CITIES = 20_000
MAX_DAYS = 3_660


def _cities_lack(header: list[str]) -> list[str]:
    lacking = columns.lacking(header, columns.CITIES, ("code", "name", "population"))
    return ["code"] * ("code" in lacking and "name" in lacking) + ["population"] * ("population" in lacking)


def _titles(table: TextTable) -> dict[str, str]:
    """A state's code or name does not stand for a county, where another column tells the rows apart."""
    titles = columns.find(table.names, columns.CITIES)
    options = columns.candidates(table.names, columns.CITIES)

    def distinct(title: str) -> int:
        return len(set(table.texts(title, blanks=True)))

    for role in ("code", "name"):
        if role in titles and cells.column_key(titles[role]) != role:
            titles[role] = max(options[role], key=lambda title: round(distinct(title) / len(table), 1))
    return titles


class Cities:
    """The table of cities, in which one can be looked up by its code or its name. Either can stand for the other."""

    def __init__(self, path: Path, conventions: Conventions) -> None:
        self.path, self.file = path, path.name
        self.table = table = TextTable(path, conventions, lacks=_cities_lack)
        self.titles = titles = _titles(table)
        code, name = titles.get("code") or titles["name"], titles.get("name") or titles["code"]
        if len(table) > MAX_CITIES:
            raise table.error(f"it has more than the limit of {MAX_CITIES:,} cities. Merge some.")
        totals.set_aside(table, path, [name, code], titles["population"])
        self.code = np.array([cells.code(text) for text in table.texts(code)])
        self.name = self.code if name == code else table.texts(name)
        table.order_by(self.code, lambda row: f"code {self.code[row]}")
        self.population = table.numbers(titles["population"])
        table.refuse(
            self.population <= 0, lambda row: f"population is {self.population[row]:g}. It must be above 0."
        )
        self.position = np.full((len(table), 2), np.nan)
        for k, (role, other) in enumerate((("lat", "lon"), ("lon", "lat"))):
            if role in titles:
                self.position[:, k] = table.numbers(titles[role], blanks=True, small=True)
            elif other in titles:
                table.notices.append(
                    f"{self.file}: it has {titles[other]} but no {role}, so there is no map."
                )
        table.refuse(
            (np.abs(self.position) > (90, 360)).any(axis=1),
            lambda row: "lat or lon is off the globe. Give degrees.",
        )
        self.matches = cells.Finder(self.code.tolist(), self.name.tolist()).matches

    def problem(self, text: str) -> str:
        """Why this text does not name one city, and the mend."""
        if matches := self.matches(text):
            return f"{text} could be {' or '.join(self.code[matches])} in {self.file}. Write the code."
        near = closest(text, [*self.code.tolist(), *self.name.tolist()])
        if text.isdecimal() and (numbers := [code for code in self.code.tolist() if code.isdecimal()]):
            nearest = min(numbers, key=lambda code: abs(float(code) - float(text)))
            near = nearest if abs(float(nearest) - float(text)) < 10 else near
        if near is None:
            return f"{text} is not in {self.file}. Add it there, or remove its rows."
        city = self.matches(near)[0]
        return f"{text} is not in {self.file}. Did you mean {self.code[city]} ({self.name[city]})?"

    def of_rows(self, table: TextTable, column: Column) -> Any:
        texts, which = table.distinct(column)
        matches = [self.matches(text) for text in texts]
        city = np.array([match[0] if len(match) == 1 else -1 for match in matches], np.int32)[which]
        table.refuse(city < 0, lambda row: f"{column} {self.problem(texts[which[row]])}")
        return city


def gaps(days: Ints) -> str | None:
    missing = np.setdiff1d(np.arange(days[0], days[-1]), days)
    if not len(missing):
        return None
    if not (np.diff(days) % 7).any():
        mend = "If the numbers are weekly totals, `episweep import --period 7` shares them among the days."
        return f"days with no flows: {len(missing)}, as the dates are whole weeks apart. {mend}"
    listed = first_few(map(to_date, missing), 5)
    return f"days with no flows: {len(missing)} ({listed}). A sweep that needs one is refused."


def _flows_table(path: Path, conventions: Conventions) -> tuple[TextTable, dict[str, str]]:
    """With each role's title. What is not plainly travellers a day is left to `import`."""
    try:
        table = TextTable(
            path,
            conventions,
            numeric=lambda title: cells.column_key(title) == "travellers",
            lacks=lambda header: columns.lacking(
                header, columns.FLOWS, ("origin", "destination", "travellers")
            ),
        )
    except NoHeader as error:
        raise NoHeader(f"{error} For a matrix or another layout, use `episweep import`.") from None
    titles, mend = columns.find(table.names, columns.FLOWS), "Make daily flows of it with `episweep import`."
    count, *others = columns.candidates(table.names, columns.FLOWS)["travellers"]
    if cells.column_key(count) in columns.SHARES:
        raise InputError(f"{table.header_place}: {count} is not a number of travellers. {mend}")
    if others and cells.column_key(count) != "travellers":
        table.notices.append(f"{path.name}: {count} was read as the travellers, not {' or '.join(others)}.")
    if "date" in titles:
        first = table.distinct(titles["date"])[0][0]
        if len(set(cells.ends(first))) > 1 or (first.isdecimal() and len(first) < 5):
            raise table.error(f"{titles['date']} holds periods or day numbers, such as {first}. {mend}")
        return table, titles
    for k in (k for k, title in enumerate(table.names) if title not in titles.values()):
        first = table.distinct(k, blanks=True)[0][0]
        if cells.number(first, ".") is None and periods.is_period(first):
            cause = f"column {table.names[k] or k + 1} holds dates, such as {first}"
            raise table.error(f"{cause}. Call it date if each row is one day's, or use `episweep import`.")
    return table, titles


def _flows(path: Path, conventions: Conventions, cities: Cities, notices: list[str]) -> dict[str, Any]:
    table, titles = _flows_table(path, conventions)
    notices += table.notices
    dated, count = "date" in titles, len(cities.code)
    key = table.days(titles["date"]) if dated else np.zeros(len(table), np.int64)
    days = key.min() + np.flatnonzero(np.bincount(key - key.min()))
    if len(days) > MAX_DAYS:
        raise table.error(f"it has more than the limit of {MAX_DAYS:,} days. Keep those needed.")
    origin, destination = (cities.of_rows(table, titles[end]) for end in ("origin", "destination"))
    travellers = table.numbers(titles["travellers"], low=0)
    key = (np.searchsorted(days, key) * count + destination) * count + origin

    def trip(row: int) -> str:
        date = f" on {to_date(days[key[row] // count**2])}" * dated
        return f"the trip from {cities.code[origin[row]]} to {cities.code[destination[row]]}{date}"

    order, home = table.order_by(key, trip), origin == destination
    if home.any():
        notices.append(
            f"{path.name}: rows with trips from a city to itself move nobody, and were left out: "
            f"{home.sum():,}, from {table.unit} {table.line(int(home.argmax()))}."
        )
    if missing := gaps(days):
        notices.append(f"{path.name}: {missing}")
    order = order[(~home & (travellers > 0))[order]]
    first_link = np.searchsorted(key[order], np.arange(len(days) * count + 1) * count)
    days = days if dated else days[:0]
    return {"days": days, "first_link": first_link, "origin": origin[order], "travellers": travellers[order]}


def _keys(regions: Texts) -> Texts:
    return np.array([cells.code_key(cells.code(text)) for text in regions])


def _regions(table: TextTable, cities: Cities) -> tuple[Texts, Texts]:
    """The region of each row of a schedule, and of each city."""
    if not table.has("region"):
        return np.full(len(table), "all"), np.full(len(cities.code), "all")
    written = table.texts("region")
    if "region" in cities.titles:
        return written, cities.table.texts("region")
    if len(set(_keys(written))) == 1 and not cities.matches(written[0]):
        return written, np.full(len(cities.code), written[0])
    if not any(map(cities.matches, set(written))):
        cause = f"the header has no column region, to say which cities are in {written[0]} and the schedule's others"
        raise InputError(f"{cities.table.header_place}: {cause}. Add it.")
    return cities.code[cities.of_rows(table, "region")], cities.code


def _schedule(path: Path, conventions: Conventions, cities: Cities, notices: list[str]) -> dict[str, Any]:
    table = TextTable(path, conventions, ("date", *RATES))
    notices += table.notices
    day, (written, spelt) = table.days("date"), _regions(table, cities)
    region, of_city = _keys(written), _keys(spelt)
    known = np.unique(of_city)
    table.refuse(
        ~np.isin(region, known),
        lambda row: (
            f"region {written[row]} is not in {cities.file}. {suggest(written[row], np.unique(spelt).tolist())}"
        ),
    )
    cities.table.refuse(
        ~np.isin(of_city, region),
        lambda row: f"region {spelt[row]} has no row in {path.name}. Add one from first_day.",
    )
    key = day * len(known) + np.searchsorted(known, region)
    order = table.order_by(key, lambda row: f"region {written[row]} on {to_date(day[row])}")
    rates = np.stack([table.numbers(name, low=0, small=True) for name in RATES], axis=1)
    table.refuse(
        (rates[:, 2:] > 1).any(axis=1),
        lambda row: "recovery or death is above 1. Give shares a day: 0.1 for an illness of ten days.",
    )
    rows = {"schedule_day": day[order], "schedule_region": region[order], "schedule_rates": rates[order]}
    return {"region": of_city, **rows}


def _built_in_regions(cities: Cities, notices: list[str]) -> Texts:
    if "region" not in cities.titles:
        notices.append(
            f"{cities.file}: with no region and no schedule, every city has the built-in rates of China outside "
            "Hubei in early 2020. Give your own in schedule.csv."
        )
        return np.full(len(cities.code), "other")
    written = cities.table.texts("region")
    cities.table.refuse(
        ~np.isin(region := _keys(written), REGIONS),
        lambda row: (
            f"region {written[row]} has no built-in rates. Use {', '.join(REGIONS)}, "
            "or give your regions' rates in schedule.csv."
        ),
    )
    return region


@activity.doing("reading the data folder")
def read_network(
    cities_file: Path, flows_file: Path, schedule_file: Path | None, conventions: Conventions
) -> Network:
    cities = Cities(cities_file, conventions)
    notices = list(cities.table.notices)
    if schedule_file:
        regions = _schedule(schedule_file, conventions, cities, notices)
    else:
        regions = {"region": _built_in_regions(cities, notices)}
    flows = _flows(flows_file, conventions, cities, notices)
    places = {name: getattr(cities, name) for name in ("code", "name", "population", "position")}
    return Network(**places, **regions, **flows, notices=np.array(notices, dtype=str))

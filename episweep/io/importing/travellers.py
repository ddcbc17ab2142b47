"""From percentages and index units to travellers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from episweep.arrays import Floats, Ints
from episweep.dates import to_date
from episweep.errors import InputError
from episweep.io import cells
from episweep.io.importing.days import UNDATED
from episweep.io.importing.names import UNMATCHED, Names
from episweep.io.importing.trips import Trips
from episweep.io.table import TextTable

_COLUMNS = (("move_out_index", "out_index", "index"), ("move_in_index", "in_index"))  # by `inward`
_CITY = ("code", "city", "name")
_WHOLE = 102  # percent: all of a city's trips, with their rounding
_MOST_OF = 30  # percent: the least that a list holds


class ScaleIndex:
    """Each city's departures and arrivals on each day, in index units."""

    def __init__(self, path: Path, names: Names) -> None:
        def lacks(header: list[str]) -> list[str]:
            has_city = len(cells.lacking(header, _CITY)) < len(_CITY)
            return cells.lacking(header, ["date"]) + ["code"] * (not has_city)

        self.table = table = TextTable(path, names.cities.table.conventions, lacks=lacks)
        texts, which = table.distinct(next(filter(table.has, _CITY)))
        city, self.days = names.find(texts, table.name)[which], table.days("date")
        self.cities, rows = len(names.cities.code), np.arange(len(table))
        keys = np.where(city == UNMATCHED, np.iinfo(np.int64).min + rows, self.days * self.cities + city)
        table.order_by(keys, lambda row: f"{texts[which[row]]} on {to_date(self.days[row])}")
        self.rows, self.parsed = pd.Index(keys), dict[str, Floats]()

    def of(self, day: Ints, city: Ints, inward: bool) -> Floats:
        """NaN where it has none."""
        table = self.table
        if (column := next(filter(table.has, _COLUMNS[inward]), None)) is None:
            raise InputError(f"{table.header_place}: the header has no column {_COLUMNS[inward][0]}. Add it.")
        for missing in np.setdiff1d(day, self.days):
            raise table.error(f"it has no row for {to_date(missing)}. Add that day, or leave its flows out.")
        if column not in self.parsed:
            self.parsed[column] = np.append(table.numbers(column, blanks=True, low=0, small=True), np.nan)
        return self.parsed[column][self.rows.get_indexer(day * self.cities + city)]  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Units:
    unit: str | None
    index: ScaleIndex | None
    persons: float  # in one index unit

    def _of(self, trips: Trips, totals: Floats) -> str:
        if self.unit or trips.unit:
            return str(self.unit or trips.unit)
        if self.index and np.median(totals) >= _MOST_OF:
            return "percent"
        if not self.index and totals.max() > 2 * _WHOLE:  # Provinces listed beside their cities count twice.
            return "travellers"
        raise trips.table.error(
            f"a city's numbers add up to about {np.median(totals):.3g} a day, so their unit is "
            "not clear. Say which with --unit travellers, --unit index, or --unit percent and --scale-index."
        )

    def travellers(self, trips: Trips, kept: Ints) -> tuple[Floats, str]:
        """For these trips, between known cities: NaN where the index is missing. Then the unit, in words."""
        own = trips.destination if trips.inward else trips.origin
        day, city, value = trips.day[kept], own.cities[own.which[kept]], trips.value[kept]
        totals = pd.Series(value).groupby([day, city]).sum().to_numpy()
        if (unit := self._of(trips, totals)) == "travellers":
            return value, unit
        if unit == "index":
            return value * self.persons, f"index units of {self.persons:,g} persons"
        if self.index is None:
            raise trips.table.error("percentages need each city's total. Give it with --scale-index.")
        if (day == UNDATED).any() or (trips.span > 1).any():
            raise trips.table.error(
                "percentages need one day of the scale index. Give it with --date, or name "
                "the file like 2020-01-23.csv."
            )
        if totals.max() > _WHOLE:
            cause = f"a city's numbers add up to {totals.max():,.0f} in a day, so they are not percent of its trips"
            raise trips.table.error(f"{cause}. Check --unit and --direction.")
        about = f"percent of the scale index, a unit of which is {self.persons:,g} persons"
        return value / 100 * self.index.of(day, city, trips.inward) * self.persons, about

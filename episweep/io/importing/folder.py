"""Joining the files' trips, writing the folder, and saying what was made."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

from episweep.dates import to_date
from episweep.errors import InputError
from episweep.io import cells, export
from episweep.io.files import Folder, reading
from episweep.io.importing import layouts
from episweep.io.importing.layouts import UNDATED, Hints, Trips
from episweep.io.importing.names import UNMATCHED, Names
from episweep.io.importing.units import Units
from episweep.io.networks.tables import MAX_DAYS, Cities, gaps

_KEY, _ROWS_AT_ONCE = ["day", "origin", "destination"], 1 << 20


def _some(words: Iterable[str], most: int = 12) -> str:
    listed = list(words)
    return ", ".join(listed[:most]) + f" and {len(listed) - most:,} more" * (len(listed) > most)


def _date(day: int) -> str:
    return "every day" if day == UNDATED else str(to_date(day))


class Import:
    def __init__(self, names: Names, units: Units, hints: Hints) -> None:
        self.names, self.cities, self.units, self.hints = names, names.cities, units, hints
        self.read_as, self.unmatched, self.notices = (
            Counter[str](),
            Counter[str](),
            list(names.cities.table.notices),
        )

    def _refuse_repeats(self, trips: Trips) -> None:
        """Two names of one city, such as two that merged, add up. One name twice is a slip."""
        ends = {
            str(k): np.unique(side.texts, return_inverse=True)[1][side.which]
            for k, side in enumerate((trips.origin, trips.destination))
        }
        if (repeated := pd.DataFrame({"day": trips.day, **ends}).duplicated().to_numpy()).any():
            k = int(repeated.argmax())
            origin, destination = (side.texts[side.which[k]] for side in (trips.origin, trips.destination))
            trip = f"the trip from {origin} to {destination} on {_date(trips.day[k])}"
            raise InputError(
                f"{trips.table.name}, line {trips.table.line(trips.row[k])}: {trip} is given twice. Keep one."
            )

    def _file(self, path: Path) -> pd.DataFrame:
        trips = layouts.read(path, self.names, self.hints)
        self._refuse_repeats(trips)
        for side in (trips.origin, trips.destination):
            counts = np.bincount(side.which, minlength=len(side.texts))
            self.unmatched.update(
                {side.texts[k]: int(counts[k]) for k in np.flatnonzero(side.cities == UNMATCHED) if counts[k]}
            )
        origin, destination = (side.cities[side.which] for side in (trips.origin, trips.destination))
        known = (origin != UNMATCHED) & (destination != UNMATCHED)
        if not len(kept := np.flatnonzero(known & (origin != destination))):
            raise InputError(
                f"{trips.table.name}: it has no trip between two cities of {self.cities.file}. Check their names."
            )
        travellers, unit = self.units.travellers(trips, kept)
        self.read_as[f"{trips.layout}, in {unit}"] += 1
        unscaled = np.isnan(travellers)
        lacking = self.cities.name[np.unique((destination if trips.inward else origin)[kept][unscaled])]
        left_out = {
            "trips from a city to itself": known.sum() - len(kept),
            f"flows with no scale index ({_some(lacking)})": unscaled.sum(),
        }
        self.notices += trips.table.notices + [
            f"{path.name}: left out, {n:,} {what}." for what, n in left_out.items() if n
        ]
        flows = pd.DataFrame(
            dict(zip(_KEY, (x[kept].astype(np.int32) for x in (trips.day, origin, destination)), strict=True))
        )
        return flows.assign(travellers=travellers)[~unscaled].groupby(_KEY, as_index=False).sum()

    def flows(self, files: Sequence[Path]) -> pd.DataFrame:
        flows = pd.concat(map(self._file, dict.fromkeys(files)), ignore_index=True)
        if 0 < (flows.day == UNDATED).sum() < len(flows):
            raise InputError(
                "import: some files have dates and some have none. Name those like 2020-01-23.csv."
            )
        if (twice := flows.duplicated(_KEY, keep=False)).any():
            same = flows[twice].groupby(_KEY).travellers
            apart = (1 - same.min() / same.max()).fillna(0)
            self.notices.append(
                f"{len(apart):,} flows are in more than one file, and take the mean. The files differ by "
                f"{apart.median():.1%} on half of them, and by {apart.max():.1%} at most."
            )
        if not 0 < flows.day.nunique() <= MAX_DAYS:
            raise InputError(
                f"import: the files hold {flows.day.nunique():,} days, where 1 to {MAX_DAYS:,} are allowed. Check them."
            )
        return flows.groupby(_KEY, as_index=False).mean()

    def summary(self, flows: pd.DataFrame) -> str:
        cities, daily = self.cities, flows.groupby("day").travellers.agg(["sum", "size"])
        days, leaving = (
            daily.index.to_numpy(),
            flows.groupby(["origin", "day"]).travellers.sum().groupby("origin").max(),
        )
        lines = [
            f"Read {count:,} {'file' if count == 1 else 'files'} as {how}."
            for how, count in self.read_as.items()
        ]
        lines += self.notices + ([f"There are {missing}"] if (missing := gaps(days)) else [])
        if guessed := self.names.guessed:
            lines.append(
                f"Matched by a shorter or longer name, {len(guessed):,}: "
                + _some(f"{text} as {cities.name[k]}" for text, k in guessed.items())
                + "."
            )
        if self.unmatched:
            listed = _some((f"{text} ({count:,})" for text, count in self.unmatched.most_common()), 200)
            lines.append(
                f"NOT MATCHED in {cities.file}, so left out with this many flows each: {listed}. "
                "Any can be matched with --aliases."
            )
        for what, which in {
            "No departures": np.setdiff1d(np.arange(len(cities.code)), leaving.index),
            "TOO MANY departures, over half of the population in a day": leaving.index[
                leaving > cities.population[leaving.index] / 2
            ],
        }.items():
            lines += [f"{what}, {len(which):,} cities: {_some(cities.name[which])}."] * bool(len(which))
        reached = len(np.union1d(flows.origin.unique(), flows.destination.unique()))
        span = "all alike" if days[0] == UNDATED else f"{len(days):,}, {_date(days[0])} to {_date(days[-1])}"
        size = f"Days: {span}. "
        size += f"Cities: {reached:,} of {len(cities.code):,}. Flows: {len(flows):,}."
        shown = np.union1d(
            days[:: -(-len(days) // 14)], [days[-1], daily["sum"].idxmin(), daily["sum"].idxmax()]
        )
        totals = [[_date(day), f"{daily['sum'][day]:,.0f}", f"{daily['size'][day]:,}"] for day in shown]
        largest = flows.nlargest(2000, "travellers").drop_duplicates(["origin", "destination"]).head(10)
        top = [
            [_date(day), *(f"{cities.name[k]} ({cities.code[k]})" for k in pair), f"{count:,.0f}"]
            for day, *pair, count in largest.itertuples(index=False)
        ]
        tables = (
            (totals, ["date", "travellers", "flows"]),
            (top, ["largest flows", "origin", "destination", "travellers"]),
        )
        return "\n\n".join(
            [
                "\n".join(lines),
                size,
                *(tabulate(rows, titles, disable_numparse=True) for rows, titles in tables),
            ]
        )


def _clean(cities: Cities) -> pd.DataFrame:
    table = cities.table
    found = {
        "code": cities.code,
        "name": cities.name,
        "population": cities.population,
    }
    found |= {"region": table.texts("region")} if "region" in cities.titles else {}
    found |= (
        {} if np.isnan(cities.position).all() else dict(zip(("lat", "lon"), cities.position.T, strict=True))
    )
    others = [
        k
        for k, title in enumerate(table.names)
        if cells.column_key(title) and title not in cities.titles.values()
    ]
    return pd.DataFrame(found | {table.names[k]: table.texts(k, blanks=True) for k in others})


def build(files: Sequence[Path], importing: Import, out: Path, overwrite: bool) -> str:
    """Write cities.csv and flows.csv in `out`, and return the summary. No input is ever replaced."""
    cities, targets = importing.cities, {stem: out / f"{stem}.csv" for stem in ("flows", "cities")}
    for stem in list(targets) if out.exists() else ():
        if (there := Folder(out).find(stem)) is None:
            continue
        if stem == "cities" and there.samefile(cities.path):
            del targets[stem]
        elif there != targets[stem] or any(file.exists() and there.samefile(file) for file in files):
            raise InputError(f"{there}: it is in the way. Move it, or choose another folder with -o.")
        else:
            export.check_new(there, overwrite)
    flows = importing.flows(files)
    with reading(out):
        out.mkdir(parents=True, exist_ok=True)
    parts = (flows[first : first + _ROWS_AT_ONCE] for first in range(0, len(flows), _ROWS_AT_ONCE))
    tables = (
        pd.DataFrame(
            {
                "date": part.day.to_numpy().astype("datetime64[D]"),
                **{end: pd.Categorical.from_codes(part[end], cities.code) for end in _KEY[1:]},
                "travellers": part.travellers.to_numpy().round(9),
            }
        ).drop(columns=["date"] * int(flows.day[0] == UNDATED))
        for part in parts
    )
    export.write_csv(targets["flows"], tables, overwrite)
    if "cities" in targets:
        export.write_csv(targets["cities"], [_clean(cities)], overwrite)
    return f"{importing.summary(flows)}\n\nWrote {' and '.join(map(str, targets.values()))}."

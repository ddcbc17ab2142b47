"""An import from end to end: checking its options, and writing the folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from episweep.errors import InputError, suggest
from episweep.io import cells, export
from episweep.io.files import Conventions, Folder, reading
from episweep.io.importing import DIRECTIONS, UNITS, days, summary
from episweep.io.importing.hints import Hints
from episweep.io.importing.joining import KEY, Import
from episweep.io.importing.names import Names
from episweep.io.importing.travellers import ScaleIndex, Units
from episweep.io.networks.tables import Cities

_ROWS_AT_ONCE = 1 << 20


class ImportOptions(NamedTuple):
    """As the command has them."""

    unit: str | None
    scale_index: Path | None
    persons: float
    direction: str | None
    columns: str | Sequence[str | int] | None
    date: str | None
    period: int | None
    aliases: Path | None


class Made(NamedTuple):
    summary: str
    notices: list[str]  # which the summary holds too


def _hints(options: ImportOptions) -> Hints:
    columns, date, period = options.columns or (), options.date, options.period
    titles = tuple(columns.split(",") if isinstance(columns, str) else map(str, columns))
    day = cells.day(date) if date else None
    if len(titles) not in (0, 3, 4) or len(set(titles)) < len(titles):
        raise InputError(
            f"--columns: {','.join(titles)} is not three or four names. Write ORIGIN,DESTINATION,VALUE[,DATE]."
        )
    if date and date != "every" and (day is None or cells.date_orders([date])[1]):
        raise InputError(f"--date: {date} is not one clear date. Write it like 2020-01-23, or write every.")
    if period is not None and period not in range(1, days.LONGEST + 1):
        raise InputError(f"--period: {period} is out of bounds. Give whole days, from 1 to {days.LONGEST}.")
    if not 0 < options.persons < 1e12:
        raise InputError(f"--persons: {options.persons:g} is out of bounds. It must be above 0.")
    for name, given, known in (("unit", options.unit, UNITS), ("direction", options.direction, DIRECTIONS)):
        if given is not None and given not in known:
            raise InputError(f"--{name}: {given} is not known. {suggest(str(given), known)}")
    return Hints(titles, options.direction, day, date == "every", period and int(period))


def _clean(cities: Cities) -> pd.DataFrame:
    table = cities.table
    columns = {"code": cities.code, "name": cities.name, "population": cities.population}
    if "region" in cities.titles:
        columns["region"] = table.texts("region")
    if not np.isnan(cities.position).all():
        columns["lat"], columns["lon"] = cities.position.T
    for k, title in enumerate(table.names):
        if cells.column_key(title) and title not in cities.titles.values():
            columns[title] = table.texts(k, blanks=True)
    return pd.DataFrame(columns)


def build(
    files: Sequence[Path],
    cities_file: Path,
    out: Path,
    overwrite: bool,
    options: ImportOptions,
    conventions: Conventions,
) -> Made:
    """Write cities.csv and flows.csv in `out`. No input is ever replaced."""
    if not files:
        raise InputError("import: there is no file of flows. Name one or more.")
    hints, names = _hints(options), Names(cities_file, options.aliases, conventions)
    index = ScaleIndex(options.scale_index, names) if options.scale_index else None
    importing = Import(files, names, Units(options.unit, index, options.persons), hints)
    cities, targets = names.cities, {stem: out / f"{stem}.csv" for stem in ("flows", "cities")}
    for stem in list(targets) if out.exists() else ():
        if (there := Folder(out).find(stem)) is None:
            continue
        if stem == "cities" and there.samefile(cities.path):
            del targets[stem]
        elif there != targets[stem] or any(file.exists() and there.samefile(file) for file in files):
            raise InputError(f"{there}: it is in the way. Move it, or choose another folder with -o.")
        else:
            export.check_new(there, overwrite)
    flows = importing.flows()
    with reading(out):
        out.mkdir(parents=True, exist_ok=True)
    parts = (flows[first : first + _ROWS_AT_ONCE] for first in range(0, len(flows), _ROWS_AT_ONCE))
    tables = (
        pd.DataFrame(
            {
                "date": part.day.to_numpy().astype("datetime64[D]"),
                **{end: pd.Categorical.from_codes(part[end], cities.code) for end in KEY[1:]},
                "travellers": part.travellers.to_numpy().round(9),
            }
        ).drop(columns=["date"] * int(flows.day[0] == days.UNDATED))
        for part in parts
    )
    export.write_csv(targets["flows"], tables, overwrite)
    if "cities" in targets:
        export.write_csv(targets["cities"], [_clean(cities)], overwrite)
    notices = importing.notices + summary.notices(flows, cities)
    read = [f"Read {n:,} {'file' if n == 1 else 'files'} as {how}." for how, n in importing.read_as.items()]
    wrote = f"Wrote {' and '.join(map(str, targets.values()))}."
    return Made("\n\n".join(["\n".join(read + notices), summary.figures(flows, cities), wrote]), notices)

"""The command that builds a data folder."""

from pathlib import Path

import click

from episweep.cli import options
from episweep.errors import InputError

_PERSONS = 30_864  # in a unit of Baidu's scale index: Wang and Yan 2021, doi 10.12178/1001-0548.2020441


@click.command("import")
@click.argument("files", nargs=-1, required=True, type=options.PATH)
@click.option("--cities", type=options.PATH, required=True, metavar="FILE", help="The table of cities.")
@click.option(
    "-o", "--out", type=options.PATH, required=True, metavar="DIR", help="The data folder to write."
)
@options.overwrite
@click.option(
    "--unit", type=click.Choice(["travellers", "index", "percent"]), help="Of the numbers in FILES."
)
@click.option(
    "--scale-index", type=options.PATH, metavar="FILE", help="Each city's daily total, for percentages."
)
@click.option("--persons", type=float, default=_PERSONS, show_default=True, help="Persons in one index unit.")
@click.option(
    "--direction", type=click.Choice(["out", "in"]), help="Whether FILES list departures or arrivals."
)
@click.option("--columns", metavar="NAMES", help="Of a long table: ORIGIN,DESTINATION,VALUE[,DATE].")
@click.option("--date", metavar="DATE", help="Of a file that does not give its own.")
@click.option(
    "--aliases", type=options.PATH, metavar="FILE", help="A table of name and code, for other names."
)
@options.tables
def import_(
    files: tuple[Path, ...],
    cities: Path,
    out: Path,
    overwrite: bool,
    unit: str | None,
    scale_index: Path | None,
    persons: float,
    direction: str | None,
    columns: str | None,
    date: str | None,
    aliases: Path | None,
    tables: dict[str, str],
) -> None:
    """Build a data folder from flows saved as matrices, long tables or one city by dates."""
    from episweep.io import cells
    from episweep.io.importing import folder, layouts, names, units
    from episweep.sweeps.specs.source import Source
    from episweep.sweeps.specs.spec import conventions

    titles, day = tuple(columns.split(",")) if columns else (), cells.day(date) if date else None
    if len(titles) not in (0, 3, 4) or len(set(titles)) < len(titles):
        raise InputError(
            f"--columns: {columns} is not three or four names. Write ORIGIN,DESTINATION,VALUE[,DATE]."
        )
    if date and (day is None or cells.date_orders([date])[1] or len(files) > 1):
        raise InputError(f"--date: {date} must be one clear date, for one file. Write it like 2020-01-23.")
    if not 0 < persons < 1e12:
        raise InputError(f"--persons: {persons:g} is out of bounds. It must be above 0.")
    known = names.Names(cities, aliases, conventions(tables, Source("import", {})))
    scale = units.Units(unit, units.ScaleIndex(scale_index, known) if scale_index else None, persons)
    click.echo(
        folder.build(
            files, folder.Import(known, scale, layouts.Hints(titles, direction, day)), out, overwrite
        )
    )


COMMANDS = [import_]

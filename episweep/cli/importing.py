"""The command that builds a data folder."""

from pathlib import Path
from typing import Any

import click

from episweep.cli import options
from episweep.io.importing import DIRECTIONS, PERSONS, UNITS


@click.command("import")
@click.argument("files", nargs=-1, required=True, type=options.PATH)
@click.option("--cities", type=options.PATH, required=True, metavar="FILE", help="The table of cities.")
@click.option(
    "-o", "--out", type=options.PATH, required=True, metavar="DIR", help="The data folder to write."
)
@options.overwrite
@click.option("--unit", type=click.Choice(UNITS), help="Of the numbers in FILES.")
@click.option(
    "--scale-index", type=options.PATH, metavar="FILE", help="Each city's daily total, for percentages."
)
@click.option("--persons", type=float, default=PERSONS, show_default=True, help="Persons in one index unit.")
@click.option("--direction", type=click.Choice(DIRECTIONS), help="Whether FILES list departures or arrivals.")
@click.option(
    "--columns", metavar="NAMES", help="Of a long table, by name or number: ORIGIN,DESTINATION,VALUE[,DATE]."
)
@click.option("--date", metavar="DATE", help="Of an undated file or the first numbered day; or `every`.")
@click.option("--period", type=int, metavar="DAYS", help="The days that each number is a total of.")
@click.option(
    "--aliases", type=options.PATH, metavar="FILE", help="A table of name and code, for other names."
)
@options.tables
def import_(
    files: tuple[Path, ...], cities: Path, out: Path, overwrite: bool, tables: dict[str, str], **given: Any
) -> None:
    """Build a data folder from flows saved as matrices, long tables or one city by dates."""
    from episweep.io.importing import folder
    from episweep.sweeps.specs.source import Source
    from episweep.sweeps.specs.spec import conventions

    agreed = conventions(tables, Source("import", {}))
    click.echo(folder.build(files, cities, out, overwrite, folder.ImportOptions(**given), agreed).summary)


COMMANDS = [import_]

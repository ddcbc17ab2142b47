"""Commands that answer questions from a result."""

from pathlib import Path
from typing import Any

import click

from episweep.cli import options

_MOST_ROWS = 60


def _print(table: Any, dataset: Any = None, most: int = _MOST_ROWS) -> None:
    from tabulate import tabulate

    from episweep.analysis.dataset import label
    from episweep.analysis.summary import number

    def cell(value: Any) -> str:
        return number(value) if isinstance(value, float) else label(getattr(value, "asm8", value))

    if dataset is not None and dataset.attrs.get("synthetic"):
        click.echo("From SYNTHETIC data.")
    rows = [[cell(value) for value in row] for row in table.head(most).itertuples(index=False)]
    click.echo(tabulate(rows, list(table.columns), disable_numparse=True))
    if len(table) > most:
        click.echo(
            f"... and {len(table) - most:,} more rows. Narrow it with --at, or write them all with -o."
        )


def _deliver(table: Any, dataset: Any, out: Path | None, overwrite: bool, most: int = _MOST_ROWS) -> None:
    from episweep.io import export

    if out is None:
        _print(table, dataset, most)
    else:
        export.write_csv(
            out, [table.assign(synthetic=1) if dataset.attrs.get("synthetic") else table], overwrite
        )


def _selected(file: Path, at: dict[str, str]) -> Any:
    from episweep.analysis import dataset

    return dataset.select(dataset.opened(file), at)


@click.command()
@options.result
@click.argument("output")
@options.at
@options.csv
def elasticities(file: Path, output: str, at: dict[str, str], out: Path | None, overwrite: bool) -> None:
    """Percent change in OUTPUT for a percent change in each parameter."""
    from episweep.analysis import responses

    dataset = _selected(file, at)
    found = responses.elasticities(dataset, output).reset_coords(drop=True)
    _deliver(found.to_dataframe().reset_index(), dataset, out, overwrite)


@click.command()
@options.result
@click.argument("outputs", nargs=-1)
@options.at
@options.csv
def steps(
    file: Path, outputs: tuple[str, ...], at: dict[str, str], out: Path | None, overwrite: bool
) -> None:
    """Percent fall in OUTPUTS on the first and last step down each axis."""
    from episweep.analysis import responses

    dataset = _selected(file, at)
    _deliver(responses.steps(dataset, outputs), dataset, out, overwrite, most=200)


COMMANDS = [elasticities, steps]

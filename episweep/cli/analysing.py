"""Commands that answer questions from a result."""

from pathlib import Path
from typing import Any

import click

from episweep.cli import options
from episweep.errors import InputError

_MOST_ROWS = 60
_HELD = {
    "highest": "The other axes are held at their highest. For Xu, Zhang et al.'s last step, add --last-at lowest.",
    "lowest": "The other axes are held at their highest on the first step, and at their lowest on the last.",
}


def _print(table: Any, dataset: Any = None, most: int = _MOST_ROWS) -> None:
    from episweep.analysis.dataset import label
    from episweep.io.display import number
    from episweep.printing import tabulate

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if value != value else number(value, 4)
        return label(getattr(value, "asm8", value))

    if dataset is not None and dataset.attrs.get("synthetic"):
        click.echo("From SYNTHETIC data.")
    rows = [[cell(value) for value in row] for row in table.head(most).itertuples(index=False)]
    click.echo(tabulate(rows, list(table.columns), disable_numparse=True))
    if len(table) > most:
        click.echo(
            f"... and {len(table) - most:,} more rows. Narrow it with --at, or write them all with -o."
        )


def _deliver(table: Any, dataset: Any, out: Path | None, overwrite: bool, most: int = _MOST_ROWS) -> None:
    from episweep.analysis.dataset import marked
    from episweep.io import export

    if out is None:
        _print(table, dataset, most)
    else:
        export.write_csv(out, [table if dataset is None else marked(table, dataset)], overwrite)


def _selected(file: Path, at: dict[str, str]) -> Any:
    from episweep.analysis import dataset

    return dataset.select(file, at)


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
@click.option(
    "--last-at",
    type=click.Choice(["highest", "lowest"]),
    default="highest",
    show_default=True,
    help="Where the other axes are held on the last step. Xu, Zhang et al.'s tables fit lowest.",
)
@options.at
@options.csv
def steps(
    file: Path, outputs: tuple[str, ...], last_at: str, at: dict[str, str], out: Path | None, overwrite: bool
) -> None:
    """Percent fall in OUTPUTS on the first and last step down each axis."""
    from episweep.analysis import responses

    dataset = _selected(file, at)
    _deliver(responses.steps(dataset, outputs, last_at=last_at), dataset, out, overwrite, most=200)
    if out is None:
        click.echo(f"\n{_HELD[last_at]}")


@click.command()
@options.result
@click.argument("outputs", nargs=-1)
@click.option("--method", metavar="NAME", help="sobol, morris or gradient.  [default: what the design suits]")
@options.at
@options.csv
def sensitivity(
    file: Path,
    outputs: tuple[str, ...],
    method: str | None,
    at: dict[str, str],
    out: Path | None,
    overwrite: bool,
) -> None:
    """How much each sampled parameter matters to OUTPUTS."""
    from episweep.analysis import sensitivity

    dataset = _selected(file, at)
    _deliver(sensitivity.sensitivity(dataset, outputs, method=method), dataset, out, overwrite)


@click.command()
@options.result
@click.argument("output")
@click.argument("second", required=False)
@click.option(
    "--maximise", "--maximize", "maximise", multiple=True, metavar="NAME", help="More of this is better."
)
@click.option(
    "--where", multiple=True, metavar="TEST", help='A constraint, like "max_icu <= 78". May be repeated.'
)
@click.option("--by", multiple=True, metavar="DIM", help="Answer for each point of a dimension.")
@options.at
@options.csv
def best(
    file: Path,
    output: str,
    second: str | None,
    maximise: tuple[str, ...],
    at: dict[str, str],
    out: Path | None,
    overwrite: bool,
    **search: Any,
) -> None:
    """The scenario with the least OUTPUT, or the Pareto front of OUTPUT and SECOND.

    Either may also be a parameter.
    """
    from episweep.analysis import optima

    dataset = _selected(file, at)
    if second:
        table = optima.pareto(dataset, output, second, maximise=maximise, **search)
    elif set(maximise) <= {output}:
        table = optima.best(dataset, output, maximise=bool(maximise), **search)
    else:
        raise InputError(
            f"--maximise: it must name the output, {output}. Add a second one for a Pareto front."
        )
    _deliver(table, dataset, out, overwrite)


@click.command()
@click.option("--policies", type=options.PATH, required=True, metavar="FILE", help="The Oxford tracker.")
@click.option(
    "--testing", type=options.PATH, required=True, metavar="FILE", help="Tests and cases by country."
)
@click.option("--date", required=True, metavar="DATE", help="Like 2020-04-07.")
@click.option("--plot", type=options.PATH, metavar="FILE", help="Also draw the countries: a PNG, SVG or PDF.")
@options.csv
@options.tables
def stringency(plot: Path | None, out: Path | None, overwrite: bool, **given: Any) -> None:
    """Place countries by their measures and their testing."""
    from episweep import api
    from episweep.io.export import check_new

    if out:
        check_new(out, overwrite)
    _deliver(api.stringency(**given, plot=plot, overwrite=overwrite), None, out, overwrite, most=300)


COMMANDS = [elasticities, steps, sensitivity, best, stringency]

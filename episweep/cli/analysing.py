"""Commands that answer questions from a result."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import episweep
from episweep.cli import options
from episweep.errors import InputError

_MOST_ROWS = {"steps": 200, "stringency": 300}  # that a command prints; others print 60
_HELD = {
    "highest": "The other axes are held at their highest. For Xu, Zhang et al.'s last step, add --last-at lowest.",
    "lowest": "The other axes are held at their highest on the first step, and at their lowest on the last.",
}


def _print(table: Any, dataset: Any) -> None:
    from episweep.analysis.dataset import label
    from episweep.io.display import number
    from episweep.printing import tabulate

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if value != value else number(value, 4)
        return label(getattr(value, "asm8", value))

    if dataset is not None and dataset.attrs.get("synthetic"):
        click.echo("From SYNTHETIC data.")
    most = _MOST_ROWS.get(str(click.get_current_context().command.name), 60)
    rows = [[cell(value) for value in row] for row in table.head(most).itertuples(index=False)]
    click.echo(tabulate(rows, list(table.columns)))
    if len(table) > most:
        click.echo(
            f"... and {len(table) - most:,} more rows. Narrow it with --at, or write them all with -o."
        )
    if "note" in table.attrs:
        click.echo(f"\n{table.attrs['note']}")


def _deliver(table: Any, dataset: Any, out: Path | None, overwrite: bool) -> None:
    from episweep.analysis.dataset import marked
    from episweep.io import export

    if out is None:
        _print(table, dataset)
    else:
        export.write_csv(out, [table if dataset is None else marked(table, dataset)], overwrite)


def _question(answer: Callable[..., Any]) -> click.Command:
    """A command that opens a result, and prints or writes the table that `answer` makes of it."""

    @functools.wraps(answer)
    def command(file: Path, at: dict[str, str], out: Path | None, overwrite: bool, **given: Any) -> None:
        from episweep.analysis.dataset import select

        dataset = select(file, at)
        _deliver(answer(dataset, **given), dataset, out, overwrite)

    return click.command()(options.apply(command, options.result, options.at, options.csv))


@_question
@click.argument("output")
def elasticities(dataset: Any, output: str) -> Any:
    """Percent change in OUTPUT for a percent change in each parameter."""
    return episweep.elasticities(dataset, output).reset_coords(drop=True).to_dataframe().reset_index()


@_question
@click.argument("outputs", nargs=-1)
@click.option(
    "--last-at",
    type=click.Choice(["highest", "lowest"]),
    default="highest",
    show_default=True,
    help="Where the other axes are held on the last step. Xu, Zhang et al.'s tables fit lowest.",
)
def steps(dataset: Any, outputs: tuple[str, ...], last_at: str) -> Any:
    """Percent fall in OUTPUTS on the first and last step down each axis."""
    table = episweep.steps(dataset, outputs, last_at=last_at)
    table.attrs["note"] = _HELD[last_at]
    return table


@_question
@click.argument("outputs", nargs=-1)
@click.option("--method", metavar="NAME", help="sobol, morris or gradient.  [default: what the design suits]")
def sensitivity(dataset: Any, outputs: tuple[str, ...], method: str | None) -> Any:
    """How much each sampled parameter matters to OUTPUTS."""
    return episweep.sensitivity(dataset, outputs, method=method)


@_question
@click.argument("output")
@click.argument("second", required=False)
@click.option(
    "--maximise", "--maximize", "maximise", multiple=True, metavar="NAME", help="More of this is better."
)
@click.option(
    "--where", multiple=True, metavar="TEST", help='A constraint, like "max_icu <= 78". May be repeated.'
)
@click.option("--by", multiple=True, metavar="DIM", help="Answer for each point of a dimension.")
def best(dataset: Any, output: str, second: str | None, maximise: tuple[str, ...], **search: Any) -> Any:
    """The scenario with the least OUTPUT, or the Pareto front of OUTPUT and SECOND.

    Either may also be a parameter.
    """
    if second:
        return episweep.pareto(dataset, output, second, maximise=maximise, **search)
    if not set(maximise) <= {output}:
        raise InputError(
            f"--maximise: it must name the output, {output}. Add a second one for a Pareto front."
        )
    return episweep.best(dataset, output, maximise=bool(maximise), **search)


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
    from episweep.io.export import check_new

    if out:
        check_new(out, overwrite)
    _deliver(episweep.stringency(**given, plot=plot, overwrite=overwrite), None, out, overwrite)


COMMANDS = [elasticities, steps, sensitivity, best, stringency]

"""Commands that make pictures, pages and spreadsheets."""

from pathlib import Path

import click

from episweep.cli import options


@click.command()
@options.result
@click.argument("outputs", nargs=-1)
@options.named_after(".png", "A PNG, SVG or PDF.")
@click.option(
    "--kind",
    metavar="KIND",
    help="surface, curves, map, scatter, sensitivity, pareto, matrix, gradient or distribution.",
)
@click.option("-x", "--x", metavar="DIM", help="The horizontal axis.")
@click.option("-y", "--y", metavar="DIM", help="The vertical axis of a surface.")
@options.at
def plot(
    file: Path,
    outputs: tuple[str, ...],
    out: Path,
    overwrite: bool,
    kind: str,
    x: str,
    y: str,
    at: dict[str, str],
) -> None:
    """Draw OUTPUTS, in a way that suits the result's axes."""
    from episweep.plots import choice

    choice.plot(file, outputs, out, kind=kind, x=x, y=y, at=at, overwrite=overwrite)


@click.command()
@options.result
@options.named_after(".html", "The page.")
@options.at
def report(file: Path, out: Path, overwrite: bool, at: dict[str, str]) -> None:
    """Write one HTML page of a result, which works offline."""
    from episweep.plots import report

    report.report(file, out, at=at, overwrite=overwrite)


@click.command()
@options.result
@click.argument("variables", nargs=-1)
@options.named_after(".csv", "The table.")
@options.at
def export(file: Path, variables: tuple[str, ...], out: Path, overwrite: bool, at: dict[str, str]) -> None:
    """Write VARIABLES, by default the outputs, as a tidy CSV file."""
    from episweep.analysis import tidy

    tidy.export(file, out, variables, at=at, overwrite=overwrite)


COMMANDS = [plot, report, export]

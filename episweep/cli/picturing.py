"""Commands that make pictures, pages and spreadsheets."""

from pathlib import Path
from typing import Any

import click

import episweep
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
def plot(file: Path, **given: Any) -> None:
    """Draw OUTPUTS, in a way that suits the result's axes."""
    episweep.plot(file, **given)


@click.command()
@options.result
@options.named_after(".html", "The page.")
@options.at
def report(file: Path, **given: Any) -> None:
    """Write one HTML page of a result, which works offline."""
    episweep.report(file, **given)


@click.command()
@options.result
@click.argument("variables", nargs=-1)
@options.named_after(".csv", "The table.")
@options.at
def export(file: Path, **given: Any) -> None:
    """Write VARIABLES, by default the outputs, as a tidy CSV file."""
    episweep.export(file, **given)


COMMANDS = [plot, report, export]

"""Commands that run sweeps."""

from pathlib import Path
from typing import Any

import click

from episweep.cli import options


@click.command()
@click.argument("spec")
@click.option(
    "-o", "--out", type=options.PATH, metavar="FILE", help="The result.  [default: SPEC's name with .h5]"
)
@options.overwrite
@options.where
@options.overrides
def run(spec: str, out: Path | None, overwrite: bool, where: Any, overrides: Any) -> None:
    """Run a sweep, or resume it.

    SPEC is a TOML file, an earlier result or the name of a shipped example.
    """
    from episweep.analysis import summary
    from episweep.sweeps import run as running
    from episweep.sweeps.spec import resolve

    out = out or options.default_output(spec)
    running.run(resolve(spec, overrides), out, where, overwrite)
    click.echo(summary.describe(out, contents=False))


COMMANDS = [run]

"""Options that several commands share."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., None]
PATH = click.Path(path_type=Path, readable=False)
_TABLES = ("date_order", "decimal", "encoding", "sheet")

overwrite = click.option("--overwrite", is_flag=True, help="Replace what is at that path.")

model_file = click.option(
    "--model-file", type=PATH, metavar="FILE", help="A Python file that declares models; it is run."
)


def apply(command: Command, *options: Any) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def _pairs(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    # An element's label may itself hold an equals sign.
    elements = [re.fullmatch(r"(\s*\w+\[.*\])\s*(=)(.*)", each) for each in given]
    pairs = [x.groups() if x else each.partition("=") for x, each in zip(elements, given, strict=True)]
    if not all(equals for _, equals, _ in pairs) or len({name.strip() for name, _, _ in pairs}) < len(pairs):
        raise click.BadParameter("write each once, as DIMENSION=VALUE, like city=Wuhan.")
    return {name.strip(): value.strip() for name, _, value in pairs}


result = click.argument("file", type=PATH)
at = click.option(
    "--at", multiple=True, callback=_pairs, metavar="DIM=VALUE", help="Fix a dimension. May be repeated."
)


def csv(command: Command) -> Command:
    return apply(
        command,
        click.option("-o", "--out", type=PATH, metavar="FILE", help="Write a CSV file instead."),
        overwrite,
    )


def named_after(suffix: str, about: str) -> Callable[[Command], Command]:
    """Passes `out`, by default named after `file`, and `overwrite`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(file: Path, out: Path | None, **given: Any) -> None:
            out = out or default_output(str(file), suffix)
            command(file=file, out=out, **given)
            click.echo(f"Wrote {out}.", err=True)

        text = f"{about}  [default: FILE's name with {suffix}]"
        return apply(gathered, click.option("-o", "--out", type=PATH, metavar="FILE", help=text), overwrite)

    return decorate


def tables(command: Command) -> Command:
    """Passes `tables`, as in a spec."""

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in _TABLES}
        command(tables={name: value for name, value in chosen.items() if value}, **given)

    return apply(
        gathered,
        click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How tables write 03/04/2020."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in tables."),
        click.option("--encoding", metavar="NAME", help="The tables' encoding, if it is guessed wrong."),
        click.option("--sheet", metavar="NAME", help="The sheet to read, in a workbook where several fit."),
    )


draws = click.option("--draws", type=PATH, metavar="FILE", help="A calibration to cross every scenario with.")


def overrides(command: Command) -> Command:
    """Passes `overrides`, which takes in `draws` where a command has that too."""

    @functools.wraps(command)
    def gathered(data: Path | None, tables: dict[str, str], model_file: Path | None, **given: Any) -> None:
        from episweep.models.registry import from_file
        from episweep.sweeps.specs.spec import Overrides

        models, draws = from_file(model_file) if model_file else (), given.pop("draws", None)
        command(overrides=Overrides(data, models, tables, draws), **given)

    return apply(
        gathered,
        click.option("--data", type=PATH, metavar="DIR", help="The data folder, in place of the spec's."),
        model_file,
        tables,
    )


def where(command: Command) -> Command:
    """Passes `where`."""

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        from episweep.sweeps.running import placement

        chosen = {name: given.pop(name) for name in ("workers", "scheduler", "cluster", "wait")}
        command(where=placement.where(**chosen), **given)

    return apply(
        gathered,
        click.option(
            "--workers", type=int, metavar="N", help="Cores of this machine to use.  [default: all]"
        ),
        click.option(
            "--scheduler", metavar="ADDRESS", help="A running Dask scheduler, or its scheduler file."
        ),
        click.option("--cluster", type=PATH, metavar="FILE", help="A cluster file: run in its batch queue."),
        click.option(
            "--wait",
            type=click.FloatRange(1, 1e7),
            default=300,
            show_default=True,
            metavar="SECONDS",
            help="How long a worker may take to connect.",
        ),
    )


sweep_output = click.option(
    "-o", "--out", type=PATH, metavar="FILE", help="The result.  [default: SPEC's name with .h5]"
)


def default_output(spec: str, suffix: str = ".h5") -> Path:
    return Path(Path(spec).stem + suffix)

"""Commands that show what there is: results, models, examples and this machine's speed."""

from pathlib import Path

import click

from episweep.cli import options
from episweep.errors import InputError, suggest


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--spec", is_flag=True, help="Print only the spec that made it.")
def show(file: Path, spec: bool) -> None:
    """Show what is in a result, and its headline numbers."""
    from episweep.analysis import summary
    from episweep.io import result

    click.echo(result.stored_spec(file).rstrip() if spec else summary.describe(file, contents=True))


@click.command()
@click.argument("name", required=False)
@options.model_file
@click.option("--data", type=options.PATH, metavar="DIR", help="The data folder, for a model that needs one.")
@click.option("--source", is_flag=True, help="Print the model as one file, to copy and edit.")
@click.option(
    "--ir",
    is_flag=False,
    flag_value="",
    metavar="[PASS]",
    help="Print the compiler's IR after a pass, or the last.",
)
def models(
    name: str | None, model_file: Path | None, data: Path | None, source: bool, ir: str | None
) -> None:
    """List the models, or show one's parameters, outputs, dimensions and tables."""
    from episweep.io.files import Folder
    from episweep.models import reference, registry
    from episweep.sweeps.specs.source import Source

    if name is None and (flag := "--source" if source else "--ir" * (ir is not None)):
        raise InputError(f"models: {flag} needs a model. Name one, as in `episweep models network {flag}`.")
    if name and source:
        return click.echo(registry.source(name), nl=False)
    own = registry.from_file(model_file) if model_file else []
    if ir is not None:
        from episweep.solver import printing
        from episweep.sweeps.specs.spec import Overrides, resolve

        spec = resolve({"model": name}, Overrides(data, own))
        return click.echo(printing.ir_after(spec.model, spec.space, ir))
    for each in [name] if name else dict.fromkeys([*registry.names(), *(model.name for model in own)]):
        with Source("models", {}).at():
            model = registry.find(each, own)
        click.echo(f"{model.name}: {model.about}" if model.about else model.name)
        if name:
            bound = registry.bind(model, Folder(data) if data else None)
            click.echo(f"\n{reference.describe(bound)}{reference.data(bound)}")
    return None


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the shipped specs, or print one."""
    from episweep.sweeps.specs import source

    known = {each: path.read_text("utf-8") for each, path in source.examples().items()}
    if name is None:
        for each, text in known.items():
            click.echo(f"{each:{max(map(len, known))}}  {text.splitlines()[0].removeprefix('# ')}")
    elif name in known:
        click.echo(known[name], nl=False)
    else:
        raise InputError(f"examples: there is no example {name}. {suggest(name, known)}")


@click.command()
@click.option("--data", type=options.PATH, metavar="DIR", help="Flows to use in place of the synthetic ones.")
def bench(data: Path | None) -> None:
    """Time each kernel on one core of this machine, against its peak."""
    from episweep.cli import bench

    click.echo(bench.describe(data))


COMMANDS = [show, models, examples, bench]

"""Commands that plan, run, follow and merge sweeps, and that calibrate."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from episweep.cli import options
from episweep.errors import InputError


def _shard(context: click.Context, option: click.Parameter, given: str | None) -> tuple[int, int] | None:
    if given is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/0*([1-9]\d{0,8})", given.strip())
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"--shard: {given} is not a shard. Write K/N, with K from 1 to N, like 3/20.")
    return int(match[1]), int(match[2])


class _Shardable(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A shard makes itself known before anything can go wrong, even its own options."""
        lenient = click.Context(self, ctx.parent, resilient_parsing=True, ignore_unknown_options=True)
        given = self.make_parser(lenient).parse_args(list(args))[0]
        shard, spec, out = (
            x if isinstance(x := given.get(key), str) else None for key in ("shard", "spec", "out")
        )
        if shard is not None and not {"--print-job-script", *ctx.help_option_names}.intersection(args):
            from episweep.io import pieces

            pieces.forget_asked(Path(out) if out else options.default_output(spec or ""))
        return super().parse_args(ctx, args)


def _sweeping(resolve: Callable[[str, Any], Any]) -> click.Command:
    """A command that runs what `resolve` makes of its spec."""

    @click.command(resolve.__name__, _Shardable, help=resolve.__doc__)
    @click.argument("spec")
    @options.sweep_output
    @options.overwrite
    @options.where
    @click.option("--shard", callback=_shard, metavar="K/N", help="Run the Kth of N parts; then use merge.")
    @click.option("--print-job-script", is_flag=True, help="Print what --cluster would submit, and stop.")
    @options.draws
    @options.overrides
    def command(spec: str, out: Path | None, overrides: Any, print_job_script: bool, **how: Any) -> None:
        from episweep.sweeps.running import run as running

        resolved, out = resolve(spec, overrides), out or options.default_output(spec)
        if print_job_script:
            click.echo(_job_script(how["where"], out))
            return
        running.run(resolved, out, **how)
        if how["shard"] is None:
            _summarise(out)

    return command


def _job_script(where: Any, out: Path) -> Any:
    from episweep.cluster.queue import logs_of

    if where.queue is None:
        raise InputError("--print-job-script: there is no queue to write it for. Add --cluster FILE.")
    return where.queue.script("tls://DRIVER:PORT", "job-1", logs_of(out) / "RUN", where.patience)


def _summarise(out: Path) -> None:
    from episweep.analysis import summary

    click.echo(summary.describe(out, contents=False))


@_sweeping
def run(spec: str, overrides: Any) -> Any:
    """Run a sweep, or resume it.

    SPEC is a TOML file, an earlier result or the name of a shipped example.
    """
    from episweep.sweeps.specs.spec import resolve

    return resolve(spec, overrides)


@_sweeping
def optimise(spec: str, overrides: Any) -> Any:
    """Find the best controls at each point of a grid, or resume that."""
    from episweep.optimising.problem import resolve

    return resolve(spec, overrides)


@click.command()
@click.argument("spec")
@options.sweep_output
@click.option("--workers", type=click.IntRange(1), metavar="N", help="The cores to give the time for.")
@options.draws
@options.overrides
def plan(spec: str, out: Path | None, workers: int | None, overrides: Any) -> None:
    """Estimate the disk, memory and time of a sweep or an optimisation. Nothing is written."""
    from episweep.sweeps.running import forecast
    from episweep.sweeps.specs.source import load
    from episweep.sweeps.specs.spec import resolve

    if "controls" in (source := load(spec)).content:
        from episweep.optimising import problem

        resolved = problem.resolve(source, overrides)
    else:
        resolved = resolve(source, overrides)
    click.echo(forecast.describe(resolved, out or options.default_output(spec), workers))


@click.command()
@options.result
@click.option("--snapshot", type=options.PATH, metavar="FILE", help="Write the finished part to this file.")
@options.overwrite
def status(file: Path, snapshot: Path | None, overwrite: bool) -> None:
    """Show how far the sweep that writes FILE has got."""
    from episweep.sweeps.running import unfinished

    click.echo(unfinished.status(file))
    if snapshot:
        unfinished.snapshot(file, snapshot, overwrite)


@click.command()
@options.result
@options.overwrite
def merge(file: Path, overwrite: bool) -> None:
    """Make FILE from the blocks that its shards stored."""
    from episweep.sweeps.running import unfinished

    unfinished.merge(file, overwrite)
    _summarise(file)


@click.command()
@click.argument("spec")
@options.sweep_output
@options.overwrite
@options.where
@options.overrides
def calibrate(spec: str, out: Path | None, overwrite: bool, where: Any, overrides: Any) -> None:
    """Fit parameters to targets, or resume that."""
    from episweep.fitting import problem, run as calibrating

    out = out or options.default_output(spec)
    calibrating.run(problem.resolve(spec, overrides), out, where, overwrite)
    _summarise(out)


COMMANDS = [calibrate, optimise, run, plan, status, merge]

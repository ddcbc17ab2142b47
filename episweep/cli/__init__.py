"""The command line. Commands import what they need when they run, so that `--help` is instant."""

import atexit
import contextlib
import gc
import logging
import os
import signal
import sys
from typing import Any

import click

from episweep._version import __version__
from episweep.cli import analysing, importing, looking, picturing, sweeping
from episweep.errors import RESUME, InputError, RunError
from episweep.io import activity, disk
from episweep.printing import log


class _Stopped(BaseException):
    """Not KeyboardInterrupt, which click would swallow."""


def _stop_on_signals() -> None:
    received = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        for each in (signal.SIGINT, signal.SIGTERM):  # A second signal must not cut the clean-up short.
            signal.signal(each, signal.SIG_IGN)
        raise _Stopped(received[0])

    def retry(unraisable: Any) -> None:
        """An exception raised inside a finaliser or a C callback is dropped, so raise it again."""
        if isinstance(unraisable.exc_value, _Stopped):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
        elif not received:
            sys.__unraisablehook__(unraisable)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        signal.signal(number, stop)
    sys.unraisablehook = retry


@click.group(
    commands=[
        *sweeping.COMMANDS,
        *looking.COMMANDS,
        *analysing.COMMANDS,
        *picturing.COMMANDS,
        *importing.COMMANDS,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="episweep")
def episweep() -> None:
    """Sweep epidemic policy models over grids of parameters, into one HDF5 file."""


def main() -> None:
    gc.set_threshold(100_000)  # Imports and graphs make many objects and little garbage.
    atexit.register(gc.freeze)  # so that leaving does not sweep them all once more
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    _stop_on_signals()
    activity.Heartbeat().start()
    try:
        episweep(prog_name="episweep")
    except (InputError, RunError) as error:
        click.echo(error, err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno not in disk.FULL:
            raise
        with contextlib.suppress(OSError):
            place = error.filename or "The output"
            click.echo(f"{place}: it could not be written ({error.strerror}). Free some space.", err=True)
        os._exit(1)  # On its way out, Python would try again to write what is left of the output.
    except _Stopped as stopped:
        resumable = sys.argv[1:2] in (["run"], ["merge"], ["calibrate"], ["optimise"])
        click.echo("\nStopped." + f" {RESUME}" * resumable, err=True)
        os._exit(128 + stopped.args[0])  # Without waiting for threads that are in the middle of a block.

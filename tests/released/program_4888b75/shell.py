"""Runs `episweep` commands in one process, which saves starting it a hundred times.

A command takes over signals and logging, so that process is never pytest's own.
"""

import contextlib
import io
import logging
import runpy
import shlex
import sys


def command(line):
    """What `episweep LINE` prints. It must succeed."""
    printed = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    sys.argv = ["episweep", *shlex.split(line)]
    logging.getLogger("episweep").handlers.clear()  # Each command adds its own.
    try:
        with contextlib.redirect_stdout(printed):
            runpy.run_module("episweep", run_name="__main__")
    except SystemExit as stopped:
        if stopped.code:
            raise RuntimeError(f"episweep {line}: exit status {stopped.code}") from None
    return printed.buffer.getvalue().decode()

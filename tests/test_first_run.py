"""A first run says what it is waiting for."""

import contextlib
import os
import pty
import shutil
import subprocess
import termios

import pytest

from tests.helpers import COMMAND, ROOT, write

COMPILING = "Compiling the model for this processor. Later runs will reuse it."


def lines_said(terminal, cache):
    reader, writer = pty.openpty() if terminal else os.pipe()
    if terminal:
        termios.tcsetwinsize(writer, (24, 100))
    command, said = [*COMMAND, "run", "a.toml", "--overwrite"], b""
    with subprocess.Popen(command, stderr=writer, env=os.environ | {"EPISWEEP_CACHE": cache}) as process:
        os.close(writer)
        with contextlib.suppress(OSError):  # This is how a terminal ends.
            while more := os.read(reader, 4096):
                said += more
    os.close(reader)
    assert process.returncode == 0, said
    return said.decode().splitlines()


def test_compiling_is_announced_only_when_it_happens():
    write("a.toml", 'model = "border"\noutputs = ["cases"]\n')
    assert lines_said(True, "one").count(COMPILING) == 1
    assert lines_said(False, "other").count(COMPILING) == 1
    assert COMPILING not in lines_said(False, "one")


def test_make_says_that_it_is_installing_first():
    if not shutil.which("make"):
        pytest.skip("make is not installed")
    plan = subprocess.check_output(["make", "-nC", ROOT, "run", "VENV=absent"], text=True)
    assert plan.index("Installing episweep") < plan.index("pip install") < plan.index("run five-stages")

"""Starting up and compiling, each in a fresh process."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import tomlkit

from episweep.cli import workloads

from .kernels import GRADIENTS


def episweep(*arguments, **environment):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "episweep", *arguments]
        subprocess.run(command, cwd=folder, env=os.environ | environment, check=True, capture_output=True)


class _Once:
    number, warmup_time, repeat, timeout = 1, 0, 3, 300


class Help(_Once):
    def time_help(self):
        episweep("--help")


class FiveStages(_Once):
    def setup(self):
        self.time_five_stages()

    def time_five_stages(self):
        data = os.environ.get("EPISWEEP_BENCH_DATA")
        episweep("run", "five-stages", *(["--data", data] if data else []))


class Compile(_Once):
    params, param_names, repeat = ["network", "cohort", "places", "border, gradients"], ("case",), 1

    def time_first_run(self, case):
        model, _, gradients = case.partition(", ")
        with tempfile.TemporaryDirectory() as cache:
            spec = Path(cache) / "spec.toml"
            spec.write_text(tomlkit.dumps(workloads.spec(model, 1, **GRADIENTS[model] if gradients else {})))
            episweep("run", spec, EPISWEEP_CACHE=cache)

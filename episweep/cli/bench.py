"""How fast this machine runs each kernel."""

import functools
import platform
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from episweep.cli import workloads
from episweep.printing import tabulate
from episweep.sweeps.specs.spec import Overrides, Spec, resolve

Key = TypeVar("Key")
_SCENARIOS = {"network": 240, "cohort": 8000, "border": 16000}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    fields = [
        re.search(rf"^{key}\s*: (.+)", text, re.MULTILINE) for key in ("model name", "cpu family", "model")
    ]
    if name := fields[0] and fields[0][1]:
        return name + (f" (family {fields[1][1]}, model {fields[2][1]})" if fields[1] and fields[2] else "")
    return platform.processor() or platform.machine()


def quickest(runs: Mapping[Key, Callable[[], Any]], rounds: int) -> dict[Key, float]:
    """The least seconds of each run. They take turns, so that all meet the same noise."""
    seconds = dict.fromkeys(runs, np.inf)
    for _ in range(rounds + 1):  # The first round compiles.
        for key, run in runs.items():
            started = time.perf_counter()
            run()
            seconds[key] = min(seconds[key], time.perf_counter() - started)
    return seconds


def kernel_run(spec: Spec) -> Callable[[], Any]:
    """All of a spec's scenarios through its kernel, with packing but no blocks or files."""
    columns = spec.space.columns(tuple(slice(0, size) for size in spec.space.shape))
    return functools.partial(spec.solver.evaluate, columns, spec.space.size)


def describe(data: Path | None) -> str:
    specs = {}
    for model, scenarios in _SCENARIOS.items():
        spec = resolve(workloads.spec(model, scenarios), Overrides())
        if data and spec.solver.data.synthetic:
            spec = resolve(workloads.spec(model, scenarios), Overrides(data))
        specs[model] = spec
    limit, limit_flops, vectors = workloads.peak()
    seconds = quickest({"peak": limit} | {model: kernel_run(spec) for model, spec in specs.items()}, 15)
    peak, rows = limit_flops / seconds["peak"], []
    for model, spec in specs.items():
        each, flops = seconds[model] / spec.space.size, workloads.flops(spec)
        share = f"{flops / each / peak:.0%}" if flops else ""
        name = model + " (SYNTHETIC)" * spec.solver.data.synthetic
        rows.append([name, f"{each * 1e6:.3g}", f"{1 / each:,.0f}", share])
    table = tabulate(rows, ["kernel", "µs a scenario", "scenarios a second", "of the peak"])
    return (
        f"One core of {processor()}, {vectors}: the float64 FMA peak is {peak / 1e9:.1f} GFLOP/s.\n\n{table}"
    )

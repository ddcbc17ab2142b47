"""What a sweep will need, from its layout and a short trial."""

import resource
import shutil
import sys
import time
from pathlib import Path

import numpy as np

from episweep.cluster.where import cores
from episweep.io import activity, notices, pieces
from episweep.io.files import check_writable
from episweep.printing import counted, duration, size, tabulate
from episweep.sweeps.running import destination
from episweep.sweeps.running.job import Job
from episweep.sweeps.running.plan import lay_out
from episweep.sweeps.specs import fallback
from episweep.sweeps.specs.fallback import Fallback
from episweep.sweeps.specs.spec import Spec

_TRIAL_SECONDS, _TRIAL_BLOCKS = 2.0, 20
_DASK_BYTES = 100e6


def _peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _integrator(spec: Spec) -> str:
    model, space = spec.model, spec.probe.space
    if not model.tableau:
        return f"{model.integrator}, with rtol = {space.settings[model.declared.tolerances[0]]:g}"
    steps = space.values("steps_per_day") if "steps_per_day" in model.parameters else np.ones(1)
    return f"{model.integrator}, with {'up to ' * (len(steps) > 1)}{counted(int(steps[-1]), 'step')} a day"


@activity.doing("timing a trial of the scenarios")
def describe(spec: Spec, out: Path, workers: int | None) -> str:
    check_writable(out)
    return fallback.attempt(
        lambda chosen: _described(chosen, out, workers), spec, lambda cause: spec.with_auto(Fallback(cause))
    )


def _described(spec: Spec, out: Path, workers: int | None) -> str:
    examined = spec.solver.examine(spec.space)
    spec.solver.foresee(spec.space)
    notices.tell([*spec.notices, *examined])
    plan, workers = lay_out(spec), workers or cores()
    job = Job(spec.solver, spec.space, plan, pieces.Pieces(pieces.folder_of(out), plan.fingerprint))
    job.warm()
    started, tried = time.perf_counter(), 0
    for block in np.random.default_rng(0).permutation(len(plan.blocks))[:_TRIAL_BLOCKS].tolist():
        job.compute(block)
        tried += plan.blocks.scenarios(block)
        if (taken := time.perf_counter() - started) > _TRIAL_SECONDS:
            break
    whole = taken / tried * plan.scenarios
    needed = destination.disk_needed(plan)
    free = shutil.disk_usage(out.parent).free
    replicates = spec.resolved.get("replicates", 0)
    kept = "counted as scenarios" if spec.resolved.get("keep_replicates") else "reduced within each scenario"
    at_once = min(workers, len(plan.blocks))
    verdict = ", so it DOES NOT FIT" * (needed > free)
    rows = [
        ["Model", spec.model.name + ", on SYNTHETIC data" * spec.solver.data.synthetic],
        ["Scenarios", f"{plan.scenarios:,}, in {counted(len(plan.blocks), 'block')}"],
        *([["Integrator", _integrator(spec)]] if spec.model.declared.tolerances else []),
        *[["Replicates", f"{replicates:,}, {kept}"]] * bool(replicates),
        *[["Gradients", spec.solver.method]] * bool(spec.solver.method),
        ["Result", size(plan.result_bytes)],
        ["Disk", f"{size(needed)} at the peak; {size(free)} is free{verdict}"],
        ["Memory", f"about {size(_peak_memory() + _DASK_BYTES)} a core, at most"],
        ["Time", f"{duration(whole)} on one core, {duration(whole / at_once)} on {workers}"],
        ["", f"from a trial of {counted(tried, 'scenario')}; start-up and the disk are extra"],
    ]
    return tabulate(rows, tablefmt="plain")

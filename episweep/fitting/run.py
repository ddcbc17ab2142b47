"""Running a calibration, from wherever it had got to, into a result file."""

from pathlib import Path

import numpy as np

from episweep import storage
from episweep.arrays import Floats
from episweep.cluster.runner import Runner
from episweep.cluster.where import Where
from episweep.errors import InputError
from episweep.fitting import accuracy, methods, noise, outcome
from episweep.fitting.fitter import Fitter
from episweep.fitting.problem import Problem
from episweep.fitting.stages import Found, Refused, Stages
from episweep.io import notices, pieces, result
from episweep.io.result import Coordinate, Layout, Variable
from episweep.printing import log
from episweep.solver.steps import TooCoarse, share_kernel
from episweep.sweeps.running import destination, plan
from episweep.sweeps.specs import arrays, coordinates, fallback, probe
from episweep.sweeps.specs.fallback import Fallback
from episweep.sweeps.specs.spec import to_toml


def _parameters(problem: Problem, points: Floats) -> list[tuple[Variable, Floats]]:
    """An array with a prior is one variable, which also holds any elements that were fixed."""
    model, columns, found = problem.model, problem.fitter.priors.columns(points), []
    fixed = problem.runs[0].space.fixed
    for name in dict.fromkeys(
        x if (x := each.partition("[")[0]) in problem.arrays else each for each in columns
    ):
        if name in problem.others:
            found.append((Variable(name, (), "1", problem.others[name].about), columns[name]))
            continue
        parts = [
            columns[x] if x in columns else np.full(len(points), fixed[x])
            for x in model.parameters.elements(name)
        ]
        described = coordinates.of_parameter(model, name, "draw", parts[0])
        variable = Variable(name, arrays.dims(model.parameters, name), described.unit, described.about)
        found.append((variable, np.stack(parts, axis=1).reshape(-1, *model.parameters.shape(name))))
    return found


def _write(
    path: Path, problem: Problem, points: Floats, fitted: Floats, logs: Floats, attributes: dict[str, object]
) -> None:
    model, variables = problem.model, _parameters(problem, points)
    own = {
        each.name: each
        for variable, _ in variables
        if variable.dims
        for name, dim in zip(variable.dims, model.parameters[variable.name].dims, strict=True)
        for each in model.loaded.coordinates(name, dim)
        if each.name in (name, f"{name}_name")
    }
    variables += [
        (Variable("log_likelihood", (), "1", "log-likelihood, 0 for a perfect fit"), logs),
        (Variable("target_fitted", ("target",), "as its output", "the model's value of each target"), fitted),
    ]
    labels = [
        Coordinate("draw", "draw", np.arange(len(points)), "draw"),
        *own.values(),
        *outcome.coordinates(problem, points, fitted),
    ]
    attributes = {**attributes, "method": problem.shape.method, "failed": 0, "complete": 0}
    layout = Layout(("draw",), labels, [v for v, _ in variables], (), attributes, to_toml(problem.resolved))
    with result.create(path, layout, (min(len(points), 4096),)) as (file, _):
        for variable, values in variables:
            file[variable.name][...] = values
        file[result.FAILURE][...] = 0
        file.flush()
        file.attrs.modify("complete", 1)


def _fingerprint(problem: Problem) -> str:
    return plan.fingerprint(problem.resolved, problem.runs[0].solver, storage.source_digest("fitting"))


def _solved(problem: Problem, stages: Stages) -> Found:
    """With its steps checked at the answer; or across the priors, if there is none."""
    try:
        try:
            found = methods.solve(problem, stages)
        except Refused as error:
            pieces.clear(stages.pieces.folder)
            raise InputError(
                " ".join([f"{problem.name}: {error}", *accuracy.across_priors(problem)])
            ) from None
        return found._replace(doubts=[*found.doubts, *accuracy.at_answer(problem, found.points)])
    except TooCoarse:
        pieces.clear(stages.pieces.folder)
        raise


def run(problem: Problem, out: Path, where: Where, overwrite: bool = False) -> None:
    fallback.attempt(
        lambda chosen: _run(chosen, out, where, overwrite),
        problem,
        lambda cause: problem.with_auto(Fallback(cause, _fingerprint(problem))),
    )


def _run(problem: Problem, out: Path, where: Where, overwrite: bool) -> None:
    solver = problem.runs[0].solver  # All runs have the same data and code.
    fingerprint = _fingerprint(problem)
    fallback.recall(out, fingerprint, overwrite)
    for each in problem.runs:
        share_kernel(each.objective.compiled, each.space)
    notices.tell(problem.notices)
    if destination.nothing_to_do(out, fingerprint, overwrite, solver.data.synthetic):
        return
    with (
        destination.writing(out),
        destination.hold(out, fingerprint, overwrite) as mine,
        Runner(where, mine.folder, out, in_stages=True) as runner,
    ):
        mine.claim({"blocks": 0, "calibration": True} | fallback.attributes(problem.fallback), b"")
        stages = Stages(problem.fitter, runner, mine)
        points, measures, doubts = _solved(problem, stages)
        if replicates := problem.fitter.replicates:
            luck = np.random.RandomState([problem.shape.seed, 1]).uniform(size=len(points))
            found = stages.run(Fitter.over_replicates, np.column_stack([points, luck]))
            logs, fitted, (more, noisy) = found[:, 0], found[:, 2:], noise.judged(found[:, 1], replicates)
            measures, doubts = measures | more, doubts + noisy
        else:
            fitted = stages.run(Fitter.fitted, points)
            logs = problem.fitter.likelihood.log(fitted, problem.fitter.priors.columns(points))
        if stages.replayed:
            log.info(f"Resumed: {stages.replayed:,} of {stages.blocks:,} blocks were done already.")
        doubts += outcome.doubts(problem, points, fitted)
        notices.tell(doubts)
        attributes: dict[str, object] = {**measures, **fallback.attributes(problem.fallback)}
        attributes |= accuracy.attributes(problem, points)
        attributes |= notices.attribute([*problem.notices, *doubts])
        attributes |= plan.provenance(problem.model, solver.data)
        latest = {each.solver.request.outputs: each for each in problem.probes(points)}
        attributes |= probe.attribute(latest.values())
        with destination.placing(out, mine, overwrite) as temporary:
            _write(temporary, problem, points, fitted, logs, attributes | {"fingerprint": fingerprint})

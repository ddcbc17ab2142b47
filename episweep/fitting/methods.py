"""From a problem to its draws, by the method that it names, with the reasons to doubt them or to refuse it."""

from collections.abc import Iterable, Iterator
from textwrap import shorten

import numpy as np

from episweep.arrays import Floats
from episweep.errors import InputError
from episweep.fitting import fit, imis, laplace
from episweep.fitting.fitter import Fitter
from episweep.fitting.priors import REACH
from episweep.fitting.problem import Problem
from episweep.fitting.stages import Found, Impossible, Refused, Stages
from episweep.language.reach import Reach

_TRIED = 240  # points, to learn why none is possible
_MOST_CURVED = 4000  # parameters; the work on their curvature grows as the cube


def _listed(names: Iterable[str]) -> str:
    return shorten(", ".join(names), 300, placeholder=" …")


def _moves(fitter: Fitter, points: Floats) -> Floats:
    """Whether any target changes as the coordinate that is NaN crosses most of its prior."""
    low, high = (fitter.fitted(np.nan_to_num(points, nan=score)) for score in (-2.0, 2.0))
    return 1.0 * (low != high).any(axis=1)  # type: ignore[no-any-return]


def _without_effect(stages: Stages) -> list[str]:
    """The parameters that move no target at any of a few points."""
    names, read = list(stages.fitter.priors), stages.fitter.likelihood.names
    idle = np.flatnonzero([name not in read for name in names])
    for point in np.random.RandomState(0).standard_normal((8, len(names))):
        if len(idle):
            points = np.where(idle[:, None] == np.arange(len(names)), np.nan, point)
            idle = idle[stages.run(_moves, points, 2)[:, 0] == 0]
    return [names[k] for k in idle]


def _reaching(problem: Problem) -> dict[str, Reach]:
    """For each output that a target reads, which of the continuous priors move it, and how."""
    model, space, found = problem.model, problem.runs[0].space, {}
    continuous = {name.partition("[")[0] for name, prior in problem.fitter.priors.items() if not prior.whole}
    for name in dict.fromkeys(each.keys.output for each in problem.series):
        every, smooth, jumping = (each & continuous for each in model.reaching[name])
        if by := model.outputs[name].smoothed_by:
            smooth, jumping = smooth if space.fixed.get(by, 1) else set(), set()
        found[name] = Reach(every, smooth, jumping)
    return found


def _stepped(problem: Problem) -> list[str]:
    reaching = _reaching(problem).values()
    arrays = {x for each in reaching for x in each.every} - {x for each in reaching for x in each.smooth}
    return [name for name in problem.fitter.priors if name.partition("[")[0] in arrays]


def _suits_laplace(problem: Problem) -> Iterator[str]:
    """A gradient does not see a step."""
    if (count := len(problem.fitter.priors)) > _MOST_CURVED:
        raise Refused(
            f"its {count:,} priors pass laplace's limit of {_MOST_CURVED:,}. Fix some, or share them."
        )
    for output, (every, smooth, jumping) in _reaching(problem).items():
        if only := sorted(every - smooth):
            by = problem.model.outputs[output].smoothed_by
            raise Refused(
                f"{output} moves with {_listed(only)} only in steps, and laplace needs a gradient. "
                + (f"Set {by} above 0, or use" if by else "Declare whole numbers with whole=True, or use")
                + ' method = "imis".'
            )
        if partly := sorted(smooth & jumping):
            yield (
                f"{output} moves with {_listed(partly)} partly in steps, which a gradient does not see, so laplace "
                'may stop short of the mode. Compare with method = "imis".'
            )


def _far_out(problem: Problem, points: Floats) -> Iterator[str]:
    """What was checked before the start was within `REACH`."""
    if (abs(points) > REACH).any():
        try:
            for probe in problem.probes(points):
                problem.model.solver(probe.space, probe.solver.request)
        except InputError as error:
            yield f"It has NOT converged: the data lead so far out in the priors that the model refuses. {error}"


def _named(problem: Problem, target: int) -> str:
    """Its label, after its file and line if it has them."""
    for each in problem.series:
        if target < len(each.days):
            break
        target -= len(each.days)
    source = each.source(target) if each.source else each.name
    return f"{each.labels[target]} ({source})" if source else each.labels[target]


def _why_impossible(problem: Problem, stages: Stages) -> str:
    fitter = problem.fitter
    points = np.random.RandomState(0).standard_normal((_TRIED, len(fitter.priors))).clip(-REACH, REACH)
    fitted = stages.run(Fitter.fitted, points)
    has_failed = ~np.isfinite(fitted)
    if has_failed.any(axis=1).all():
        return (
            f"at every point tried, the model fails, and gives no value for "
            f"{_named(problem, int(has_failed.sum(axis=0).argmax()))}. Run it at values from the priors to see why."
        )
    ran = ~has_failed.any(axis=1)
    residuals = fitter.likelihood.residuals(fitted[ran], fitter.priors.columns(points[ran]))
    shares = (~np.isfinite(residuals)).mean(axis=0)
    if not shares.any():
        return "at every point tried, a target is impossible in each run of the model. Raise replicates."
    target, others = int(shares.argmax()), int((shares == shares.max()).sum()) - 1
    given = fitted[ran, target][~np.isfinite(residuals[:, target])]
    family = next(part.family for part in fitter.likelihood.parts if target in part.targets)
    return (
        f"at every point tried, a target is impossible. {_named(problem, target)} is "
        f"{fitter.likelihood.observed[target]:g}, but at {shares[target]:.0%} of them the model gives "
        f"{given.max():g}{' or less' * bool(np.ptp(given))}, from which a {family} likelihood cannot give that."
        + f" {others:,} more {'is' if others == 1 else 'are'} like it." * bool(others)
        + ' Check the value, the priors and when the model starts, leave it out, or use likelihood = "normal".'
    )


def solve(problem: Problem, stages: Stages) -> Found:
    """Raises Refused."""
    shape, doubts = problem.shape, list(_suits_laplace(problem)) if problem.shape.method == "laplace" else []
    if idle := _without_effect(stages):
        cause = f"no target depends on {_listed(idle)}"
        if shape.method == "fit":
            is_element = idle[0].partition("[")[0] in problem.arrays
            mend = "Put it in [fixed]" if is_element else "Take it out of [priors]"
            raise Refused(f"{cause}, so any value would fit. {mend}.")
        whose = "their draws are only their" if idle[1:] else "its draws are only its"
        doubts.append(f"{problem.name}: {cause}, so {whose} prior.")
    try:
        if shape.method == "fit":
            found = fit.best(stages, _stepped(problem), shape.seed)
        else:
            method = laplace if shape.method == "laplace" else imis
            found = method.sample(stages, shape.draws, shape.seed)
    except Impossible:
        raise Refused(_why_impossible(problem, stages)) from None
    far = list(_far_out(problem, found.points))
    attributes = found.attributes | ({"converged": 0} if far else {})
    return Found(found.points, attributes, [*doubts, *found.doubts, *far])

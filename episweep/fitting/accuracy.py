"""The check of steps for a calibration: its targets' fitted values, at some of its points."""

from dataclasses import replace
from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.fitting import priors as laws
from episweep.fitting.fitter import Group
from episweep.fitting.priors import REACH
from episweep.fitting.problem import Problem
from episweep.solver import checks, steps
from episweep.solver.base import MOST_STEPS, Answer
from episweep.solver.space import Columns


def _curves(problem: Problem) -> tuple[dict[str, Ints], set[str]]:
    """The targets of each output at each place; and which of those names go by their largest value.

    A lognormal likelihood sees each value's own relative error, however small the value.
    """
    names, by_largest = list[str](), set[str]()
    for each in problem.series:
        places = list(zip(*each.places.spelt(each.elements), strict=True)) or [()] * len(each.elements)
        output = each.keys.output if each.counts == "level" else f"the rise of {each.keys.output}"
        own = [" ".join([output, *place]) for place in places]
        names += own
        by_largest.update(() if each.keys.likelihood == "lognormal" else own)
    distinct, which = np.unique(names, return_inverse=True)
    return {str(name): np.flatnonzero(which == k) for k, name in enumerate(distinct)}, by_largest


def _notices(problem: Problem, points: Floats, place: str) -> list[str]:
    fitter, space = problem.fitter, problem.runs[0].space
    if not problem.model.equations.has_rates:
        return []
    columns, (targets, curves) = fitter.priors.columns(points), _curves(problem)

    def run(variant: steps.Variant, more: Columns) -> Answer:
        groups = [Group(replace(x, compiled=variant(x.compiled)), picks) for x, picks in fitter.groups]
        cells = replace(fitter, groups=groups).cells({**columns, **more})  # type: ignore[dict-item]
        with np.errstate(all="ignore"):
            fitted = fitter.likelihood.expected(cells, columns)
        has_failed = np.array(~np.isfinite(cells).all(axis=1), np.int8)
        return Answer({name: fitted[:, own] for name, own in targets.items()}, has_failed)

    compiled = [group.objective.compiled for group in fitter.groups]
    scenarios = space.follow(
        {**space.at(np.zeros(len(points), np.int64)), **laws.without(columns, fitter.others)}
    )
    trial = problem.model.trial(compiled, run, space, scenarios, len(points))
    return replace(trial, curves=curves, place=place).notices()


def _some(points: Floats) -> Floats:
    return points[checks.thinned(np.arange(len(points)))]


def at_answer(problem: Problem, points: Floats) -> list[str]:
    """Raises TooCoarse."""
    place = "in {} of the {} draws that were run again" if len(points) > 1 else "at the best fit"
    return _notices(problem, _some(points), place)


def across_priors(problem: Problem) -> list[str]:
    """Raises TooCoarse."""
    points = np.random.RandomState(0).standard_normal((checks.SAMPLE, len(problem.fitter.priors)))
    return _notices(problem, points.clip(-REACH, REACH), "at {} of {} points across the priors")


def attributes(problem: Problem, points: Floats) -> dict[str, Any]:
    """The integrator, and the most steps of any run."""
    model, fitter, points = problem.model, problem.fitter, _some(points)
    columns, found = laws.without(fitter.priors.columns(points), fitter.others), []
    for run in problem.runs:
        tried = 0 if model.tableau else run.objective.values(columns, len(points)).steps
        found.append(model.integration(run.space, tried))
    return max(found, key=lambda each: each.get(MOST_STEPS, 0))

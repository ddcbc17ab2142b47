"""A calibration's spec, checked and resolved into a function from parameters to fitted values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from episweep.arrays import Floats
from episweep.errors import ParameterError
from episweep.fitting import (
    fit,
    fitter as fitting,
    imis,
    noise,
    observations,
    opening,
    priors as laws,
    targets,
)
from episweep.fitting.fitter import Fitter
from episweep.fitting.priors import REACH
from episweep.fitting.series import NEVER, NUISANCE, Series
from episweep.language.parameter import Parameter
from episweep.solver.bound import Bound
from episweep.solver.dated import DatedOutputs, Run
from episweep.solver.space import Axis
from episweep.sweeps.specs import schema, stale
from episweep.sweeps.specs.fallback import Fallback
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.probe import Probe
from episweep.sweeps.specs.samples import past_memory
from episweep.sweeps.specs.source import Source, SpecLike, load
from episweep.sweeps.specs.spec import Overrides, begin, resolved

_CHECKED_POINTS = 8192  # across the priors, before the start
_MOST_FITTED = 100_000_000
VARIABLES = (
    *("target", "log_likelihood", "draw", "failure", "spec"),
    *(f"target_{each}" for each in ("observed", "fitted", "series", "place", "date", "low", "high")),
)


class Shape(schema.Common):
    method: Literal["imis", "fit", "laplace"] = "imis"
    draws: int = Field(1000, ge=10, le=100_000)
    seed: int = Field(0, ge=0, lt=2**31)
    replicates: int | None = Field(None, ge=1, le=1_000_000)
    priors: dict[str, Any]
    targets: list[Any] = []  # noqa: RUF012
    observations: Any = None


@dataclass(frozen=True)
class Problem:
    name: str
    model: Bound
    shape: Shape
    fitter: Fitter
    runs: list[Run]  # one for each of the fitter's groups
    series: list[Series]
    others: dict[str, Parameter]  # the likelihood's own parameters
    resolved: dict[str, Any]
    notices: tuple[str, ...]
    arrays: tuple[str, ...]  # those that have a prior as a whole
    fallback: Fallback | None  # if it is one
    with_auto: Callable[[Fallback], "Problem"]

    def probes(self, points: Floats) -> list[Probe]:
        """The model at these draws, on the calendar of each run."""
        own = laws.without(self.fitter.priors.columns(points), self.others)
        draws = Axis("draw", own, ("",) * len(points))
        return [
            Probe(self.model, x.solver, replace(x.space, axes=(draws, *x.space.axes[1:]))) for x in self.runs
        ]


def _others(design: Design, found: list[Series]) -> dict[str, Parameter]:
    """The names that stand for a `reporting`, `dispersion` or `sd`, and are not the model's."""
    others = {}
    for key, name in ((key, getattr(each.keys, key)) for each in found for key in NUISANCE):
        if not isinstance(name, str):
            continue
        if known := design.known(name):
            parameter = design.model.parameters[known]
            if known != name or parameter.dims or parameter.kind not in ("number", "whole"):
                problem = f"{name} is the model's, and cannot be the {key}. Choose another name."
                raise design.source.error(("priors", name), problem)
        elif not name.isidentifier() or name in VARIABLES or name in design.model.parameters.places:
            raise design.source.error(("priors", name), f"{name} cannot name the {key}. Choose another name.")
        else:
            others[name] = NUISANCE[key]
    return others


def _check_memory(design: Design, shape: Shape, parameters: int) -> None:
    """Each method holds its first points at once, and then its draws."""
    first_points = {"fit": fit.first_points, "imis": imis.first_points}.get(shape.method, lambda _: 0)
    if cause := past_memory(max(first_points(parameters), _CHECKED_POINTS), parameters):
        raise design.source.error(("priors",), f"{cause}. Fix some, or share them.")
    if shape.method != "fit" and (cause := past_memory(shape.draws, parameters)):
        raise design.source.error(("draws",), f"{cause}. Use fewer draws.")


def resolve(spec: SpecLike | Source, overrides: Overrides) -> Problem:
    source = load(spec)
    if "priors" not in source.content:
        raise source.error(
            (), "it has no [priors], so there is nothing to calibrate. A sweep goes to `episweep run`."
        )
    shape, design = begin(source, overrides, Shape)
    model = design.model
    dated = DatedOutputs(model, design.fixed)
    written = list(targets.read(source, shape.targets, dated, shape.priors))
    observed = observations.read(design, shape.observations, dated, shape.priors)
    if not (found := written + observed):
        raise source.error(("targets",), "there is nothing to fit. Add [[targets]] or [observations].")
    count = sum(len(each.days) for each in found)
    if shape.method != "fit" and shape.draws * count > _MOST_FITTED:
        raise source.error(
            ("draws",),
            f"{shape.draws:,} draws of {count:,} targets pass the limit of {_MOST_FITTED:,} fitted values. Use at "
            f"most {_MOST_FITTED // count:,} draws, or pool days with every.",
        )
    replicates = noise.replicates(design, found, shape.method, shape.replicates)
    design.seed = shape.seed if replicates else None
    others = _others(design, found)
    priors, stored_priors = laws.read(design, shape.priors, others)
    is_dated = any(each.days[0] != NEVER for each in found)
    for name in (name for name in (*design.spread, *priors) if name not in others):
        if model.parameters[name].kind == "label" or {name, *model.parameters[name].dims} & {*VARIABLES}:
            raise source.error(
                design.places[name], f"{name} cannot be calibrated. Fix it, and compare the fits."
            )
        if is_dated and name in dated.sets:
            raise source.error(
                design.places[name], f"a target's date sets {name}, which has a prior. Drop one of the two."
            )
    _check_memory(design, shape, len(priors))
    # The model checks the priors' ends. The points between tell it that no two scenarios are alike.
    between = priors.columns(np.linspace([-REACH] * len(priors), REACH, _CHECKED_POINTS))
    design.axes.append(Axis("draw", laws.without(between, others), ("",) * _CHECKED_POINTS))
    space = design.space()
    varied = tuple(name for name, prior in priors.items() if not prior.whole and name not in others)
    try:
        observed = list(opening.informative(observed, dated, space, design.notices))
        found = written + observed
        runs, groups, likelihood = fitting.join(found, dated, space, varied)
    except ParameterError as error:
        if is_dated and error.parameter in {"last_day", *dated.sets}:
            keys = ("observations" if observed else "targets",)
            raise source.error(keys, f"a date is wrong: {error.problem}") from None
        raise source.locate(error, design.places) from None

    stored = resolved(design, space, runs[0].solver, sought={*design.spread, *priors}) | {
        **shape.model_dump(include={"method", "draws", "seed"}),
        **({"replicates": replicates} if replicates else {}),
        "priors": stored_priors,
        "targets": [each.stored for each in written],
        "observations": [each.stored for each in observed],
    }
    notices = (
        *design.notices,
        *(each for run in runs for each in run.solver.notices),
        *stale.check(design, Probe(model, runs[0].solver, runs[0].space)),
    )
    fitter = Fitter(priors, frozenset(others), groups, likelihood, replicates)
    return Problem(
        source.name,
        model,
        shape,
        fitter,
        runs,
        found,
        others,
        stored,
        notices,
        tuple(design.spread),
        overrides.fallback,
        lambda fallback: resolve(source, replace(overrides, fallback=fallback)),
    )

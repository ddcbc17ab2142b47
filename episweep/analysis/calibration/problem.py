"""A calibration's spec, checked and resolved into a function from parameters to fitted values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from episweep.analysis.calibration import targets as aims
from episweep.analysis.calibration.targets import Blame, Target
from episweep.arrays import Floats
from episweep.errors import ParameterError, suggest
from episweep.io import cells
from episweep.language.parameter import Setting, check, encode
from episweep.solver.base import Model, Request, Solver
from episweep.solver.space import Axis, Space
from episweep.sweeps.specs import distributions, schema, stale
from episweep.sweeps.specs.distributions import Distribution
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.probe import Probe
from episweep.sweeps.specs.source import SpecLike, load
from episweep.sweeps.specs.spec import Overrides, begin, resolved

REACH = 5.5  # Points are standard normal scores of the priors' quantiles, and go no further out than this.
VARIABLES = ("target", "target_observed", "target_fitted", "log_likelihood", "draw")


class Shape(schema.Common):
    method: Literal["imis", "fit"] = "imis"
    draws: int = Field(1000, ge=10, le=100_000)
    seed: int = Field(0, ge=0, lt=2**31)
    priors: dict[str, Any]
    targets: list[Any] = []  # noqa: RUF012
    observations: Any = None


@dataclass(frozen=True)
class _Group:
    """Targets that one solver serves. The last axis of its space has a point for each of their dates."""

    solver: Solver
    space: Space
    picks: list[tuple[int, str, tuple[int, ...]]]  # a target, its output, and its place in [date, *own]


@dataclass(frozen=True)
class Fitter:
    """What a worker needs."""

    priors: Mapping[str, Distribution]
    targets: list[Target]
    groups: list[_Group]

    @property
    def seconds(self) -> float:
        return sum(group.solver.seconds * group.space.shape[-1] for group in self.groups)

    def parameters(self, points: Floats) -> dict[str, Floats]:
        return distributions.columns(self.priors, ndtr(points.clip(-REACH, REACH)))

    def fitted(self, points: Floats) -> Floats:
        """`[point, target]`, NaN where the model failed."""
        found, axis = np.empty((len(points), len(self.targets))), Axis("draw", self.parameters(points))
        for group in self.groups:
            space = replace(group.space, axes=(axis, group.space.axes[-1]))
            answer = group.solver.evaluate(space.at(np.arange(space.size)), space.size)
            for target, output, (date, *own) in group.picks:
                rows = slice(date, None, space.shape[-1])
                found[:, target] = np.where(
                    answer.failures[rows], np.nan, answer.values[output][rows].T[tuple(own[::-1])]
                )
        return found

    def residuals(self, fitted: Floats) -> Floats:
        return np.stack([target.residual(fitted[:, k]) for k, target in enumerate(self.targets)], axis=1)

    def log_likelihood(self, fitted: Floats) -> Floats:
        with np.errstate(over="ignore"):
            found = -0.5 * (self.residuals(fitted) ** 2).sum(axis=1)
        return np.where(np.isnan(found), -np.inf, found)


@dataclass(frozen=True)
class Problem:
    name: str
    model: Model
    shape: Shape
    fitter: Fitter
    resolved: dict[str, Any]
    notices: tuple[str, ...] = ()
    arrays: tuple[str, ...] = ()  # those that have a prior as a whole


def _place(solver: Solver, output: str, target: Target, blame: Blame) -> tuple[int, ...]:
    dims, labels = (
        solver.outputs[output].dims,
        {c.name: c.values.astype(str).tolist() for c in solver.data.coordinates},
    )
    if set(target.at) != set(dims):
        example = ", ".join(f'{dim} = "{labels[dim][0]}"' for dim in dims)
        raise blame(f"{target.output} is by {' and '.join(dims) or 'nothing'}. Write at = {{ {example} }}.")
    place = []
    for dim in dims:
        if (
            len(found := cells.Finder(labels[dim], labels.get(f"{dim}_name", ())).matches(target.at[dim]))
            != 1
        ):
            raise blame(f"{target.at[dim]} is not one {dim}. {suggest(target.at[dim], labels[dim])}")
        place.append(found[0])
    return tuple(place)


Dated = tuple[
    int, Target, Blame, str, dict[str, Any]
]  # with its number, the output to read and what its date sets


def _group(design: Design, space: Space, members: list[Dated]) -> _Group:
    parameters, everything = (
        design.model.parameters,
        {name: x for *_, sets in members for name, x in sets.items()},
    )
    settings = {name: x for name, x in everything.items() if isinstance(parameters[name], Setting)}
    varied = [name for name in everything if name not in settings]
    rows = [
        tuple(
            encode(parameters[name], sets[name]) if name in sets else design.fallback(name) for name in varied
        )
        for *_, sets in members
    ]
    dates = {row: k for k, row in enumerate(dict.fromkeys(rows))}
    axis = Axis("date", dict(zip(varied, np.array(list(dates)).T, strict=True)), ("",) * len(dates))
    fixed = {name: x for name, x in space.fixed.items() if name not in varied}
    space = replace(space, settings={**space.settings, **settings}, fixed=fixed, axes=(*space.axes, axis))
    try:
        solver = design.model.solver(space, Request(tuple(dict.fromkeys(each[3] for each in members))))
    except ParameterError as error:
        dated = error.parameter in everything
        raise (
            design.source.error(("targets",), f"a date is wrong: {error.problem}")
            if dated
            else design.locate(error)
        ) from None
    picks = [
        (k, output, (dates[row], *_place(solver, output, target, blame)))
        for (k, target, blame, output, _), row in zip(members, rows, strict=True)
    ]
    return _Group(solver, space, picks)


def resolve(spec: SpecLike, overrides: Overrides) -> Problem:
    source = load(spec)
    if "priors" not in source.content:
        raise source.error(
            (), "it has no [priors], so there is nothing to calibrate. A sweep goes to `episweep run`."
        )
    shape, design, agreed, data = begin(source, overrides, Shape)
    model, priors = design.model, distributions.read(design, shape.priors, ("priors",))
    for name in (*design.spread, *priors):
        if model.parameters[name].kind == "label" or {name, *model.parameters[name].dims} & {*VARIABLES}:
            raise source.error(
                design.places[name], f"{name} cannot be calibrated. Fix it, and compare the fits."
            )
    found = aims.read(design, shape.targets, shape.observations, agreed)
    fitter = Fitter(priors, [target for target, _ in found], [])
    # The model checks the priors' ends. The points between tell it that no two scenarios are alike.
    design.axes.append(Axis("draw", fitter.parameters(np.linspace([-REACH] * len(priors), REACH, 8192))))
    space, grouped = design.space(), dict[object, list[Dated]]()
    for k, (target, blame) in enumerate(found):
        try:
            output, sets = (
                model.on_date(target.output, target.date, design.fixed)
                if target.date
                else (target.output, {})
            )
            sets = {name: check(model.parameters[name], value) for name, value in sets.items()}
        except ValueError as error:
            raise blame(f"{target.output} on {target.date} cannot be fitted: {error}") from None
        for name in sets.keys() & priors.keys():
            raise blame(f"its date sets {name}, which has a prior. Drop one of the two.")
        settings = tuple((name, x) for name, x in sets.items() if isinstance(model.parameters[name], Setting))
        grouped.setdefault(settings, []).append((k, target, blame, output, sets))
    fitter.groups.extend(_group(design, space, members) for members in grouped.values())
    stored: dict[str, Any] = resolved(design, space, fitter.groups[0].solver, agreed, data) | {
        **shape.model_dump(include={"method", "draws", "seed"}),
        "priors": distributions.stored(design, shape.priors),
        "targets": [target.stored for target in fitter.targets],
    }
    stored["fixed"] = {name: value for name, value in stored["fixed"].items() if name not in design.spread}
    notices = (*design.notices, *(each for group in fitter.groups for each in group.solver.notices))
    changes = stale.check(design, Probe(model, fitter.groups[0].solver, fitter.groups[0].space), data)
    return Problem(source.name, model, shape, fitter, stored, (*notices, *changes), tuple(design.spread))

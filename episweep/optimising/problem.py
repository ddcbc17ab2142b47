"""An optimisation's spec, checked and resolved into a sweep whose solver is the optimiser."""

import re
from dataclasses import replace
from typing import Any

from pydantic import Field

from episweep.errors import suggest
from episweep.io import cells
from episweep.io.result import CONVERGED, Coordinate, Variable
from episweep.language.parameter import Parameter, as_number
from episweep.optimising import controls as controlling
from episweep.optimising.controls import Controls
from episweep.optimising.goals import Constraint, Goal, Quantity
from episweep.optimising.optimiser import Optimiser
from episweep.solver.base import Request, Solver
from episweep.solver.bound import Bound
from episweep.solver.elements import Parameters
from episweep.solver.peaks import OpenPeaks
from episweep.solver.space import Space
from episweep.sweeps.specs import arrays, coordinates, derivatives, schema, spec, stale
from episweep.sweeps.specs.draws import OverDraws
from episweep.sweeps.specs.fallback import Fallback
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.probe import Probe
from episweep.sweeps.specs.source import Source, SpecLike, load

_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">="}
_ENGLISH = {"minimize": "minimise", "maximize": "maximise"}


class Shape(schema.Scenarios):
    minimise: str | None = None
    maximise: str | None = None
    where: schema.Names = Field([])
    controls: dict[str, Any]
    starts: int = Field(8, ge=1, le=256)


def _named(design: Design, space: Space, controls: Controls, name: str, key: str) -> str:
    """An output that has a gradient, or a control."""
    model = design.model
    with design.source.at(key):
        if name not in model.outputs:
            if (parameter := design.known(name)) in controls.parameters:
                return str(parameter)
            mend = suggest(name, [*model.outputs, *controls.parameters])
            raise ValueError(f"{name} is neither an output of {model.name} nor a control. {mend}")
        if model.outputs[name].derivative_of:
            raise ValueError(f"{name} is a derivative, and has no gradient. Name another output.")
        if obstacle := derivatives.obstacle(model, space, name, controls.parameters):
            raise ValueError(
                f"{name} has no exact gradient to follow: {obstacle.replace('use slopes', 'use `best`')}."
            )
    return name


def _arrays(model: Bound, name: str) -> Parameters:
    """An output's elements are named as a parameter's are."""
    dims = model.dims_of(name) if name in model.outputs else model.parameters[name].dims
    return Parameters({name: Parameter(0, dims=dims)}, model.loaded.dims)


def _quantity(design: Design, space: Space, controls: Controls, written: str, key: str) -> Quantity:
    whole, bracket, rest = written.partition("[")
    name = _named(design, space, controls, whole, key)
    if not bracket:
        return Quantity(name, name)
    elements = _arrays(design.model, name)
    if not (found := elements.locate(element := f"{name}[{rest}")):
        raise design.source.error((key,), str(elements.problem(element)))
    return Quantity(name, found[0], found[2])


def _constraint(design: Design, space: Space, controls: Controls, text: str) -> Constraint:
    with design.source.at("where"):
        if not (match := re.fullmatch(r"\s*(\w+(?:\[.*\])?)\s*(<=|>=|==|[<>=≤≥])\s*(\S+)\s*", text)):
            raise ValueError(
                f'"{text}" is not a constraint. Write it like "worst <= 5000", with <=, >= or ==.'
            )
        try:
            limit = as_number(cells.number(match[3], "."))
        except ValueError:
            raise ValueError(f'in "{text}", {match[3]} is not a number. Write one.') from None
    quantity = _quantity(design, space, controls, match[1], "where")
    return Constraint(quantity, _SPELLINGS.get(match[2], match[2]), limit)


def _goal(design: Design, model: Bound, space: Space, controls: Controls, shape: Shape) -> Goal:
    key = "minimise" if shape.maximise is None else "maximise"
    if (shape.minimise is None) == (shape.maximise is None):
        raise design.source.error((key,), "give one of minimise and maximise, with the name of an output.")
    aim = _quantity(design, space, controls, getattr(shape, key), key)
    if aim.place is None and len(elements := _arrays(model, aim.name).elements(aim.name)) > 1:
        mend = f'Name one, like "{elements[0]}", or an output that is their sum.'
        raise design.source.error((key,), f"{aim.name} is {len(elements):,} numbers. {mend}")
    constraints = tuple(_constraint(design, space, controls, text) for text in shape.where)
    goal = Goal(aim, 1 if key == "minimise" else -1, constraints)
    outputs = [each for each in goal.names if each in model.outputs]
    reached = {*goal.names, *(x for name in outputs for x in model.reaching[name].every)}
    reached |= {leader for follower, leader in space.leaders.items() if follower in reached}
    for idle in (each for each in controls.parameters if each not in reached):
        problem = f"{idle} has no effect on {' or '.join(goal.names)}, so any value would do. Take it out."
        raise design.source.error(design.places[idle], problem)
    if partly := [x for x in controls.parameters if any(x in model.steps_with(each)[1] for each in outputs)]:
        design.notices.append(
            f"A condition in the model depends on {', '.join(partly)}. The search follows exact gradients, which "
            "miss any jump where it flips, so better controls may lie beyond one."
        )
    return goal


def _chosen(model: Bound, controls: Controls) -> tuple[list[Variable], list[Coordinate]]:
    variables, labels = [], []
    for name in controls.parameters:
        parameter = model.parameters[name]
        dims = arrays.dims(model.parameters, name)
        variables.append(Variable(name, dims, parameter.unit, parameter.about or name))
        labels += [
            x for pair in zip(dims, parameter.dims, strict=True) for x in model.loaded.coordinates(*pair)
        ]
    return variables, labels


def resolve(given: SpecLike | Source, overrides: spec.Overrides) -> spec.Spec:
    source = load(given)
    source = replace(source, content={_ENGLISH.get(key, key): x for key, x in source.content.items()})
    for key in (key for key in schema.Chance.model_fields if key in source.content):
        raise source.error(
            (key,),
            "optimise follows exact gradients, which random draws do not have. Sweep the controls in [grid], with "
            "replicates, and use `best`.",
        )

    def with_auto(fallback: Fallback) -> spec.Spec:
        return resolve(source, replace(overrides, fallback=fallback))

    shape, design = spec.begin(source, overrides, Shape)
    model = design.model
    design.sweep(shape.grid)
    designs = spec.beyond_grid(design, shape, overrides)
    if design.too_coarse:
        return with_auto(Fallback(design.too_coarse))
    controls, spans = controlling.read(design, shape.controls)
    design.axes.insert(0, controls.axis)
    space = design.space()
    goal = _goal(design, model, space, controls, shape)
    asked = design.outputs(shape.outputs)
    drawn = [name for name in asked if model.outputs[name].drawn]
    if drawn and shape.outputs:
        problem = (
            f"{drawn[0]} depends on a random draw. Take it out, and sweep at the optimum with replicates."
        )
        raise source.error(("outputs",), problem)
    outputs = tuple(x for x in dict.fromkeys([*goal.names, *asked]) if x in model.outputs and x not in drawn)
    with design.locating():
        plain: Solver = model.solver(space, Request(outputs))
        opened = OpenPeaks(model.with_settings(space), space, controls.columns, goal.names)

    stored = spec.resolved(design, space, plain, sought=spans) | {
        "minimise" if goal.sign > 0 else "maximise": goal.quantity.written,
        "where": shape.where,
        "starts": shape.starts,
        "outputs": list(outputs),
        "controls": spans,
        "grid": design.grid,
        **designs,
    }
    probe = Probe(model, plain, space)
    notices = (*design.notices, *plain.notices, *stale.check(design, probe))
    draws = space.axes[-1] if "draws" in designs else None
    if draws:
        plain = OverDraws(plain, space, coordinates.of_axis(model, draws))
    points = replace(space, axes=space.axes[1 : -1 if draws else None], leaders={})
    chosen, labels = _chosen(model, controls)
    on_axes = {each.name for axis in points.axes for each in coordinates.of_axis(model, axis)}
    for name in on_axes & {*controls.parameters, *(each.name for each in labels)}:
        raise source.error(("grid", name), f"the result already uses the name {name}. Rename the axis.")
    taken = {*on_axes, *outputs, *controls.parameters, *(x.name for x in (*labels, *plain.data.coordinates))}
    solver = Optimiser(
        plain, opened, controls, goal, shape.starts, space, draws, chosen, labels, CONVERGED not in taken
    )
    aim = f"{'least' if goal.sign > 0 else 'greatest'} {'mean ' * bool(draws)}{goal.quantity.written}"
    solver.attributes = {
        "objective": aim + f" where {' and '.join(x.strip() for x in shape.where)}" * bool(shape.where),
        "controls": " ".join(controls.parameters),
    }
    return spec.Spec(model, points, solver, False, stored, probe, notices, overrides.fallback, with_auto)

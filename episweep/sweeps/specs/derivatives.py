"""Which exact derivatives a spec may have. One that would be a silent zero is refused or left out."""

from episweep.language.parameter import Setting
from episweep.solver.base import Request
from episweep.solver.bound import Bound
from episweep.solver.space import Space
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.schema import Sweep

DISCRETE = {"date": "a date", "whole": "a whole number", "label": "a label"}


def _parameters(design: Design, written: list[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(design.name(each, ("gradients",)) for each in written))
    for name in names:
        parameter = design.model.parameters[name]
        if isinstance(parameter, Setting):
            problem = f"{name} is set once a sweep, so it has neither derivative nor slopes. Take it out."
            raise design.source.error(("gradients",), problem)
        if parameter.kind in DISCRETE:
            is_label = parameter.kind == "label"
            mend = "compare its levels (labels have no slopes)" if is_label else "read the slopes along it"
            kind = DISCRETE[parameter.kind]
            problem = f"{name} is {kind}, so it has no exact derivative. Put it in [grid] and {mend}."
            raise design.source.error(("gradients",), problem)
    return tuple(dict.fromkeys(each for name in names for each in design.model.parameters.elements(name)))


def obstacle(model: Bound, space: Space, output: str, wrt: list[str]) -> str | None:
    """Why an output has no exact gradient, and what to do."""
    smooth, by = model.outputs[output].smooth, model.outputs[output].smoothed_by
    if model.outputs[output].drawn:
        return "it depends on a random draw. Sweep the parameter in [grid], with replicates, and use slopes"
    if smooth == "never":
        return "the value moves in whole steps. Sweep the parameter in [grid] and use slopes"
    if smooth == "smoothing" and space.values(by)[0] <= 0:
        return f"a threshold makes the value jump. Set {by} above 0 (say 0.1) throughout, or use slopes"
    if hidden := [name for name in wrt if name in model.steps_with(output)[0]]:
        return f"the value moves with {hidden[0]} only in steps. Sweep {hidden[0]} in [grid] and use slopes"
    return None


def request(design: Design, space: Space, asked: Sweep) -> Request:
    model, outputs, wrt = design.model, design.outputs(asked.outputs), _parameters(design, asked.gradients)
    arrays = list(dict.fromkeys(name.partition("[")[0] for name in wrt))
    grouped: dict[str | None, list[str]] = {}
    for name in outputs:
        own = model.outputs[name].derivative_of
        why = obstacle(model, space, own or name, arrays)
        if why and (own or (wrt and asked.outputs is not None)):
            raise design.source.error(("outputs",), f"{own or name} has no exact gradient: {why}.")
        if wrt and not own:
            grouped.setdefault(why, []).append(name)
    differentiated = tuple(grouped.pop(None, ()))
    if wrt and not differentiated:
        problem = f"no output has an exact gradient: {next(iter(grouped), 'they are derivatives already')}."
        raise design.source.error(("gradients",), problem)
    for why, names in grouped.items():
        design.notices.append(f"No exact gradient is written for {', '.join(names)}: {why}.")
    if partly := [
        name for name in arrays if any(name in model.steps_with(each)[1] for each in differentiated)
    ]:
        design.notices.append(
            f"A condition in the model depends on {', '.join(partly)}. Exact gradients hold between the points "
            "where it flips, and miss any jump there; slopes include it."
        )
    return Request(outputs, wrt, differentiated, asked.tolerance)

"""Which exact derivatives a spec may have. One that would be a silent zero is refused or left out."""

import logging

from episweep.models.base import Request
from episweep.models.parameter import Setting
from episweep.models.space import Space
from episweep.sweeps.grid import Design
from episweep.sweeps.schema import Shape

log = logging.getLogger("episweep")
_DISCRETE = {"date": "a date", "whole": "a whole number", "label": "a label"}


def _parameters(design: Design, written: list[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(design.name(each, ("gradients",)) for each in written))
    for name in names:
        parameter = design.model.parameters[name]
        if isinstance(parameter, Setting) or parameter.kind in ("flag", "text"):
            problem = f"{name} is set once a sweep, so it has neither derivative nor slopes. Take it out."
            raise design.source.error(("gradients",), problem)
        if parameter.kind in _DISCRETE:
            mend = (
                "compare its levels (labels have no slopes)"
                if parameter.kind == "label"
                else "read the slopes along it"
            )
            kind = _DISCRETE[parameter.kind]
            problem = f"{name} is {kind}, so it has no exact derivative. Put it in [grid] and {mend}."
            raise design.source.error(("gradients",), problem)
    return names


def request(design: Design, space: Space, shape: Shape) -> Request:
    outputs, wrt = design.outputs(shape.outputs), _parameters(design, shape.gradients)
    smoothed = "smoothing" in design.model.parameters and space.values("smoothing")[0] > 0
    differentiated: list[str] = []
    jumping: dict[str, list[str]] = {}
    for name in outputs:
        smooth = design.model.outputs[name].smooth
        if smooth == "always" or (smooth == "smoothing" and smoothed):
            differentiated.append(name)
        elif smooth != "itself":
            jumping.setdefault(smooth, []).append(name)
    for kind, names in jumping.items() if wrt else ():
        why = {
            "smoothing": "a threshold makes the value jump. Set smoothing above 0 in every scenario (say 0.1)",
            "never": "the value moves in whole steps. Sweep the parameter in [grid]",
        }[kind]
        mend = f"{why}{', or use' if kind == 'smoothing' else ' and use'} slopes"
        if shape.outputs is not None:
            raise design.source.error(("outputs",), f"{names[0]} has no exact gradient: {mend}.")
        log.warning(f"No exact gradient is written for {', '.join(names)}: {mend}.")
    if wrt and not differentiated:
        raise design.source.error(("gradients",), "none of the outputs has an exact gradient. Use slopes.")
    return Request(outputs, wrt, tuple(differentiated) if wrt else (), shape.tolerance)

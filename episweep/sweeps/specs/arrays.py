"""Array parameters between a spec and a result: values that bring their own labels, and the labels a file keeps."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from episweep.io import matching
from episweep.io.axes import axes_of
from episweep.language.parameter import Parameter
from episweep.solver.elements import Parameters
from episweep.sweeps.specs.plain import LabelledList, plain

NAME = "arrays"


def spelt(text: object) -> str:
    """A label, or an element's name, as a result has it in names."""
    return str(text).replace("/", "\N{DIVISION SLASH}")


def dims(parameters: Parameters, name: str) -> tuple[str, ...]:
    """As a result names them: a second use is `age_2`."""
    own = parameters[name].dims
    return tuple(dim + f"_{own[:k].count(dim) + 1}" * (dim in own[:k]) for k, dim in enumerate(own))


def in_order(parameters: Parameters, name: str, value: Any) -> Any:
    """Values that have labels are matched by them. Raises ValueError if they are not the dimension's."""
    if not isinstance(value, LabelledList):
        return value
    labels = {dim: list(places) for dim, places in parameters.places.items()}
    return plain(matching.in_order(value.given, axes_of(parameters[name].dims, labels)))


def as_then(then: Parameters, now: Parameters, name: str, value: Any) -> Any:
    """A list in a result's spec is in the order that the labels had when it was made."""
    own = now[name].dims
    if type(value) is not list or name not in then or then[name].dims != own:
        return value
    values = np.array(value, object)
    for axis, dim in enumerate(own if values.shape == then.shape(name) else ()):
        if then.places[dim].keys() == now.places[dim].keys():
            values = values.take([then.places[dim][label] for label in now.places[dim]], axis)
    return values.tolist()


def attribute(parameters: Parameters) -> dict[str, str]:
    """What to add to a result's attributes, so that an element's name can be understood without the model."""
    array_dims = {name: each.dims for name, each in parameters.items() if each.dims}
    labels = {dim: list(parameters.places[dim]) for own in array_dims.values() for dim in own}
    return {NAME: json.dumps({"parameters": array_dims, "labels": labels})} if array_dims else {}


@functools.lru_cache(4)
def _parsed(text: str | bytes) -> Parameters:
    held = json.loads(text)
    declared = {name: Parameter(0.0, dims=own) for name, own in held.get("parameters", {}).items()}
    return Parameters(declared, held.get("labels", {}))


def of(attributes: Mapping[Any, Any]) -> Parameters:
    """A result's array parameters, of which only the dimensions are known."""
    return _parsed(attributes.get(NAME, "{}"))

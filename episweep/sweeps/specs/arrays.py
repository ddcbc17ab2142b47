"""Array parameters between a spec and a result: values that bring their own labels, and the labels a file keeps."""

import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from episweep.errors import suggest
from episweep.language.parameter import Parameter
from episweep.solver.elements import Parameters

NAME = "arrays"


def spelt(text: object) -> str:
    """A label, or an element's name, as a result has it in names."""
    return str(text).replace("/", "\N{DIVISION SLASH}")


class Labelled(list[Any]):
    """Nested lists, with each axis's name and labels where the Series, DataFrame or DataArray had them."""

    def __init__(self, values: Any, names: Sequence[Any] = (), labels: Sequence[Any] = ()) -> None:
        super().__init__(values)
        self.names, self.labels = tuple(names), tuple(labels)


def dims(parameters: Parameters, name: str) -> tuple[str, ...]:
    """As a result names them: a second use is `age_2`."""
    own = parameters[name].dims
    return tuple(dim + f"_{own[:k].count(dim) + 1}" * (dim in own[:k]) for k, dim in enumerate(own))


def in_order(parameters: Parameters, name: str, value: Any) -> Any:
    """Values that have labels are matched by them. Raises ValueError if they are not the dimension's."""
    if not isinstance(value, Labelled) or len(value.labels) != len(wanted := dims(parameters, name)):
        return value
    axes = [value.names.index(dim) for dim in wanted] if {*wanted} == {*value.names} else range(len(wanted))
    found = np.array(value, object).transpose(*axes)
    for k, (dim, axis) in enumerate(zip(parameters[name].dims, axes, strict=True)):
        if value.labels[axis] is None:
            continue
        known, given = parameters.places[dim], {spelt(x): at for at, x in enumerate(value.labels[axis])}
        for label in (label for label in given if label not in known):
            raise ValueError(f"{label} is not a label of {dim}. {suggest(label, known)}")
        for label in (label for label in known if label not in given):
            raise ValueError(f"it has no value for the {dim} {label}. Give one an element.")
        if len(given) < found.shape[k]:
            raise ValueError(f"it has a label of {dim} twice. Keep one.")
        found = found.take([given[label] for label in known], axis=k)
    return found.tolist()


def as_then(then: Parameters, now: Parameters, name: str, value: Any) -> Any:
    """A list in a result's spec is in the order that the labels had when it was made."""
    own = now[name].dims
    if not isinstance(value, list) or name not in then or then[name].dims != own:
        return value
    same = [then.places[dim].keys() == now.places[dim].keys() for dim in own]
    return Labelled(value, (), [then.places[dim] if ok else None for dim, ok in zip(own, same, strict=True)])


def attribute(parameters: Parameters) -> dict[str, str]:
    """What to add to a result's attributes, so that an element's name can be understood without the model."""
    found = {name: each.dims for name, each in parameters.items() if each.dims}
    labels = {dim: list(parameters.places[dim]) for own in found.values() for dim in own}
    return {NAME: json.dumps({"parameters": found, "labels": labels})} if found else {}


@functools.lru_cache(4)
def _parsed(text: str | bytes) -> Parameters:
    held = json.loads(text)
    declared = {name: Parameter(0.0, dims=own) for name, own in held.get("parameters", {}).items()}
    return Parameters(declared, held.get("labels", {}))


def of(attributes: Mapping[Any, Any]) -> Parameters:
    """A result's array parameters, of which only the dimensions are known."""
    return _parsed(attributes.get(NAME, "{}"))

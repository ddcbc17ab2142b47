"""The outputs `*_city_gradient` of `network`: the gradients by its two shifts, laid out by city.

They are older than gradients by an array, which give the same numbers for any model.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from episweep.io.result import Coordinate
from episweep.solver.base import Answer, Output, Request, Solver
from episweep.solver.bound import Bound
from episweep.solver.space import Columns, Space

_KAPPA = Coordinate("kappa", "kappa", np.array(["kappa_i", "kappa_e"]), "whose contacts")


class _ByCity(Solver):
    """Gives the derivatives by `kappa_i_shift` and `kappa_e_shift` as the outputs `*_city_gradient`."""

    def __init__(
        self, model: "WithCityGradients", space: Space, request: Request, names: dict[str, str]
    ) -> None:
        wrt = tuple(each for kappa in _KAPPA.values for each in model.parameters.elements(f"{kappa}_shift"))
        self.by_city, self.names = model.solver(space, Request(tuple(names), wrt, tuple(names))), names
        others = tuple(name for name in request.outputs if name not in names.values())
        self.others = model.solver(space, replace(request, outputs=others)) if others else None
        first = self.others or self.by_city
        self.request = request
        self.outputs = model.outputs
        self.reasons = first.reasons
        self.method = first.method
        self.warnings = first.warnings
        self.code, self.unused, self.notices = first.code + self.by_city.code, first.unused, first.notices
        self.data = first.data._replace(coordinates=(*model.loaded.coordinates("city", "city"), _KAPPA))
        self.seconds = self.by_city.seconds + (self.others.seconds if self.others else 0)

    def shares(self, parameter: str) -> int:
        return self.by_city.shares(parameter)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        gradients = self.by_city.evaluate(columns, count)
        named = {
            new: gradients.values[f"{name}_gradient"].reshape(count, 2, -1).swapaxes(1, 2)
            for name, new in self.names.items()
        }
        answer = self.others.evaluate(columns, count) if self.others else gradients._replace(values={})
        return answer._replace(values=answer.values | named)


class WithCityGradients(Bound):
    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        for name in ("cases", "cost"):
            about = f"exact derivative of national {name} by one city's own contacts"
            unit = f"{self.outputs[name].unit} per contact/day"
            self.outputs[f"{name}_city_gradient"] = Output(
                unit, about, ("city", "kappa"), False, derivative_of=name
            )

    def solver(self, space: Space, request: Request) -> Solver:
        known = [name for name in request.outputs if name in self.outputs]
        names = {of: name for name in known if (of := self.outputs[name].derivative_of)}
        return _ByCity(self, space, request, names) if names else super().solver(space, request)

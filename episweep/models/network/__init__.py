"""`network`, as `model` declares it, and the names and calendars that it has beyond a user's copy of that file."""

from dataclasses import replace
from typing import Any

import numpy as np

from episweep.dates import to_day
from episweep.errors import ParameterError
from episweep.io.result import Coordinate
from episweep.solver.base import Answer, Output, Request, Solver, Trajectory
from episweep.solver.bound import Bound
from episweep.solver.space import Columns, Space

_BASELINE_DAYS = 150
_AFTER_START = {
    "kappa_i",
    "kappa_e",
    "kappa_i_shift",
    "kappa_e_shift",
    "travel_level",
    "capacity",
    "normal_contacts",
    "smoothing",
}
_KAPPA = Coordinate("kappa", "kappa", np.array(["kappa_i", "kappa_e"]), "whose contacts")


class _ByCity(Solver):
    """Gives the derivatives by `kappa_i_shift` and `kappa_e_shift` as the outputs `*_city_gradient`."""

    def __init__(self, model: "Adapter", space: Space, request: Request, names: dict[str, str]) -> None:
        wrt = tuple(each for kappa in _KAPPA.values for each in model.parameters.elements(f"{kappa}_shift"))
        self.by_city, self.names = model.solver(space, Request(tuple(names), wrt, tuple(names))), names
        others = tuple(name for name in request.outputs if name not in names.values())
        self.others = model.solver(space, replace(request, outputs=others)) if others else None
        first = self.others or self.by_city
        self.request, self.outputs, self.reasons, self.method = (
            request,
            model.outputs,
            first.reasons,
            first.method,
        )
        self.doubts = first.doubts
        self.code, self.unused, self.notices = first.code + self.by_city.code, first.unused, first.notices
        self.data = first.data._replace(coordinates=(*model.loaded.coordinates("city", "city"), _KAPPA))
        self.seconds = self.by_city.seconds + (self.others.seconds if self.others else 0)

    def shares(self, parameter: str) -> int:
        return self.by_city.shares(parameter)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        found = self.by_city.evaluate(columns, count)
        named = {
            new: found.values[f"{name}_gradient"].reshape(count, 2, -1).swapaxes(1, 2)
            for name, new in self.names.items()
        }
        answer = self.others.evaluate(columns, count) if self.others else found._replace(values={})
        return answer._replace(values=answer.values | named)


class Adapter(Bound):
    of_baseline = (
        *("cases", "infected_cities", "cases_by_city", "cumulative_cases", "cumulative_cases_by_city"),
        *("cases_at_start", "cities_at_start"),
    )

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        for name in ("cases", "cost"):
            about = f"exact derivative of national {name} by one city's own contacts"
            unit = f"{self.outputs[name].unit} per contact/day"
            self.outputs[f"{name}_city_gradient"] = Output(
                unit, about, ("city", "kappa"), False, derivative_of=name
            )

    def solver(self, space: Space, request: Request) -> Solver:
        names = {
            of: name
            for name in request.outputs
            if name in self.outputs and (of := self.outputs[name].derivative_of)
        }
        return _ByCity(self, space, request, names) if names else super().solver(space, request)

    def simulate(self, space: Space) -> Trajectory:
        """Without a `start` this is the baseline alone, and `days` counts from the first day."""
        if "start" not in space.given:
            for name in sorted(x for x in space.given if x.partition("[")[0] in _AFTER_START):
                raise ParameterError(
                    name, "it acts only after a start, and none is given. Give start as well."
                )
            length = space.fixed["days"] if "days" in space.given else _BASELINE_DAYS
            space = replace(
                space, fixed={**space.fixed, "start": to_day(self.loaded.first_day) + length, "days": 0.0}
            )
        return super().simulate(space)

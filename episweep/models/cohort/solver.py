"""Runs scenarios of `cohort`, having refused rates that a daily step cannot hold."""

from collections.abc import Mapping

import numpy as np

from episweep import storage
from episweep.arrays import Floats
from episweep.dates import CF_UNITS, to_date, to_day
from episweep.errors import ParameterError
from episweep.io.files import Folder
from episweep.io.result import Coordinate, Variable
from episweep.kernels.cohort import AGES, scenario
from episweep.kernels.staging import Call
from episweep.models.cohort import cities
from episweep.models.cohort.declaration import FIRST_DAY, LONGEST, OUTPUTS, PARAMETERS
from episweep.models.staged import StagedSolver
from episweep.solver.base import NOT_FINITE, Data, Failures, Request, Trajectory
from episweep.solver.space import Columns, Space

_FIELDS = tuple(name for name in PARAMETERS if name not in ("start", "quarantine_days", "last_day"))
_TRAVEL = ("domestic_out", "holiday_out", "abroad_out")
_SECONDS_A_CITY_DAY = 8e-9
_COMBINATIONS_AT_ONCE = 1 << 18


def _shares_taken(x: Columns, population: float) -> dict[str, Floats | float]:
    """The share of a compartment that a day takes at the source, by the parameter most to blame."""
    leaving = (np.maximum(x["domestic_out"], x["holiday_out"]) + x["abroad_out"]) / population
    recovering = leaving + 1 / x["infectious_days"]
    return {
        "domestic_out" if np.max(x["domestic_out"]) > np.max(x["holiday_out"]) else "holiday_out": leaving,
        "incubation_days": leaving + 1 / x["incubation_days"],
        "infectious_days": recovering,
        **{f"mortality_{age}": recovering + x[f"mortality_{age}"] * x["mortality_scale"] for age in AGES},
    }


def _check_rates(space: Space, population: float) -> None:
    durations, rates = (
        ("incubation_days", "infectious_days"),
        [f"mortality_{each}" for each in (*AGES, "scale")],
    )
    extremes = {
        name: space.values(name)[0 if name in durations else -1] for name in (*durations, *rates, *_TRAVEL)
    }
    if max(map(float, _shares_taken(extremes, population).values())) <= 1:
        return
    combinations = space.only(extremes)  # The extremes may never meet in one scenario.
    for first in range(0, combinations.size, _COMBINATIONS_AT_ONCE):
        rows = combinations.at(np.arange(first, min(first + _COMBINATIONS_AT_ONCE, combinations.size)))
        for name, share in _shares_taken(rows, population).items():
            if np.max(share) > 1:
                name = "mortality_scale" if name in rates and name not in space.given else name
                raise ParameterError(
                    name,
                    f"progress, death and travel together would take {np.max(share):.3g} times all of a compartment "
                    f"in a day. {'Raise' if name in durations else 'Lower'} it.",
                )


class CohortSolver(StagedSolver):
    outputs = OUTPUTS
    reasons = (NOT_FINITE, "a_day_took_more_than_all_of_a_compartment")
    derivatives_a_pass = 8
    uniform = ("quarantine_days",)
    origin = to_day(FIRST_DAY)
    dates = tuple(name for name in _FIELDS if PARAMETERS[name].kind == "date")

    def __init__(self, space: Space, request: Request, data: Folder | None) -> None:
        self.request, self.days = request, to_day(space.settings["last_day"]) - self.origin
        if not 1 <= self.days <= LONGEST:
            latest = to_date(self.origin + LONGEST)
            problem = f"it is outside the calendar. Give a day after {FIRST_DAY}, up to {latest}."
            raise ParameterError("last_day", problem)
        names, self.table = cities.load(data)
        _check_rates(space, self.table[0, 0])
        coordinates = [Coordinate("city", "city", names, "city")]
        if not request.outputs or any("age" in OUTPUTS[name].dims for name in request.outputs):
            coordinates.append(Coordinate("age", "age", np.array(AGES), "age group"))
        self.data = Data(storage.digest(names.tolist(), self.table.tolist()), False, tuple(coordinates))
        self.seconds = _SECONDS_A_CITY_DAY * len(names) * self.days * (1 + len(request.wrt))

    def call(self, *uniform: int, traced: bool = False) -> Call:
        count, stay = len(self.table), min(uniform[0], self.days + 1)  # A longer stay never ends either.
        each = scenario.width(self.request.outputs) + traced * (self.days + 1) * len(AGES) * len(
            scenario.TRACED
        )
        scratch = count * scenario.VARIABLES_A_CITY + (stay + 1) * scenario.VARIABLES_A_COHORT
        body = scenario.Scenario(_FIELDS, self.request.outputs, traced)
        return Call(body, 1 + count * each, (self.days, count, stay, max(stay - 1, 0)), self.table, scratch)

    def unpack(self, slots: Floats) -> tuple[Mapping[str, Floats], Failures]:
        by_city = slots[:, 1:].reshape(len(slots), len(self.table), -1, slots.shape[-1])
        found, first = {}, 0
        for name in self.request.outputs:
            found[name] = (
                by_city[:, :, first : first + len(AGES)]
                if "age" in OUTPUTS[name].dims
                else by_city[:, :, first]
            )
            first += scenario.width([name])
        taken = slots[:, 0, 0]
        return found, (np.isnan(taken) + 2 * (taken > 1)).astype(np.int8)

    def trajectory(self, columns: Columns) -> Trajectory:
        taken, *_ = slots = self.slots(columns, 1, traced=True)[0, :, 0]
        if not taken <= 1:
            problem = "infection and travel would take more than all of a compartment in a day. Lower it, or contacts."
            raise ParameterError("beta", problem)
        states = slots[1:].reshape(self.days + 1, len(self.table), len(AGES), -1)
        states[..., -1] = np.maximum(states[..., :-2].sum(axis=-1) - states[..., -1], 0)
        states[:, 0, :, -1] = 0
        variables = [
            (Variable(name, ("date", "city", "age"), "people", name.replace("_", " ")), states[..., k])
            for k, name in enumerate((*scenario.TRACED[:-1], "quarantined"))
        ]
        dates = Coordinate("date", "date", self.origin + np.arange(self.days + 1), "date", CF_UNITS)
        return Trajectory(variables, self.data._replace(coordinates=(dates, *self.data.coordinates)))

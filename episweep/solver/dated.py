"""A model's outputs on many dates, from one run.

The kernels write outputs at each of a list of `days`. So every other way to reach a date is turned into that one: a
`last_day` becomes `days`, and a history is traced again as a model of its own, which runs from the first day.
"""

import copy
import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from episweep.dates import to_date, to_day
from episweep.errors import InputError, ParameterError
from episweep.io.result import Coordinate
from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language import limits
from episweep.language.equations import Equations, Key, Read
from episweep.language.parameter import Parameter, check
from episweep.language.tracing import tracer
from episweep.solver.base import Request, Solver
from episweep.solver.bound import Bound
from episweep.solver.space import Axis, Space

_DAYS = graph.make(ops.PARAMETER, (), Read("days", True))
Reading = tuple[str, int | None]  # an output and a day, or None for the end of the run as the spec has it


class Run(NamedTuple):
    """The last axis of its space has a point for each date, and sets nothing but `days`."""

    view: Bound  # the model as it is run
    solver: Solver
    space: Space
    places: dict[Reading, tuple[str, int]]  # the solver's output, and the point of that axis
    plain: tuple[Solver, Space]  # the model as a sweep would run it that far, which has checked the calendar


def _opening(output: str) -> str:
    return f"_{output} at first"


def _with_openings(equations: Equations, outputs: Iterable[str]) -> Equations:
    """With outputs for what these are before any day has passed."""

    def at_first(name: str) -> Node:
        node = equations.nodes[Key("outputs", name)]
        is_zero = equations.kinds[name] in ("total", "peak_day", "day_when")
        return graph.constant(0, node.shape) if is_zero else graph.Rewrite(rule)(node)

    def rule(node: Node) -> Node | None:
        return graph.constant(0) if node is _DAYS else at_first(node.data) if node.op is ops.OUTPUT else None

    keys = {name: Key("outputs", _opening(name)) for name in outputs}
    return replace(
        equations,
        nodes={**equations.nodes, **{key: at_first(name) for name, key in keys.items()}},
        kinds={**equations.kinds, **{key.name: "at_start" for key in keys.values()}},
        dims={**equations.dims, **{key: equations.dims[Key("outputs", name)] for name, key in keys.items()}},
    )


def _view(model: Bound, equations: Equations) -> Bound:
    view = copy.copy(model)
    view.equations, view.parameters, view.check = equations, copy.copy(model.parameters), None
    view.parameters.setdefault("days", Parameter(1, "day"))
    return view


class Calendar:
    """`fixed` is what a spec sets."""

    def __init__(self, model: Bound, fixed: Mapping[str, Any]) -> None:
        self.model, self.first, self.start = model, to_day(model.loaded.first_day), None
        if model.equations.has_history and not model.of_baseline:
            self.start = to_day(fixed.get("start", model.parameters["start"].default))
        self._fixed, self._in_history = fixed, functools.cache(self._is_in_history)

    @property
    def sets(self) -> set[str]:
        """The parameters that a date settles."""
        return {"days", "start"} if self.model.equations.has_history else {"days"}

    def coordinates(self, output: str) -> dict[str, Coordinate]:
        return {each.name: each for each in self.model.labelled({output: Key("outputs", output)}).coordinates}

    def _history(self, outputs: Iterable[str]) -> Equations:
        model, declared = self.model, self.model.declared
        needed = model.equations.only(Key("outputs", name) for name in outputs).part("outputs")
        measures = {name: replace(declared.outputs[name], kind="final") for name in needed}
        functions = replace(declared.functions, outputs=measures, shown={}, has_history=False)
        known = tracer.visible(declared.parameters, model.settings, model.loaded.tables, model.loaded.dims)
        found = tracer.Tracer(
            functions, model.loaded.first_day, model.loaded.dims, {"started": False, **known}
        ).equations()
        length = graph.constant(self._fixed.get("days", model.parameters["days"].default))
        return found.mapped(lambda started: graph.Rewrite(given={_DAYS: length}))

    def _is_in_history(self, output: str) -> bool:
        """Whether it has a meaning before the start, which a total or a peak since then has not."""
        equations = self.model.equations
        if any(
            equations.kinds[x] != "final" for x in equations.only([Key("outputs", output)]).part("outputs")
        ):
            return False
        try:
            self._history([output])
        except InputError:  # It reads a flow that only the days after the start have.
            return False
        return True

    def begins(self, output: str) -> tuple[int, str]:
        """The day after which an output has dated values, and its name. Raises ValueError if it has none."""
        if (listed := self.model.of_baseline) and output not in listed:
            raise ValueError(
                f"a dated target is of the baseline, which has only {', '.join(listed)}. Use one."
            )
        if self.start is None or self.start == self.first or self._in_history(output):
            return self.first, "first day"
        return self.start, "start"

    def runs(self, space: Space, wanted: Iterable[Reading]) -> list[Run]:
        """The day on which an output begins may be read too. Raises ParameterError."""
        undated, early, late = list[Reading](), list[Any](), list[Any]()
        for output, day in wanted:
            is_early = day is not None and (
                self.model.of_baseline
                or (self.start is not None and self.begins(output)[0] < self.start >= day)
            )
            (undated if day is None else early if is_early else late).append((output, day))
        found = []
        if undated:
            whole = replace(space, axes=(*space.axes, Axis("date", {}, ("",))))
            solver = self.model.solver(whole, _request(undated))
            places = {each: (each[0], 0) for each in undated}
            found.append(Run(self.model, solver, whole, places, (solver, whole)))
        if early:
            found.append(self._before_start(space, early))
        if late and "days" in self.model.parameters:
            origin = self.first if self.start is None else self.start
            plain = self._along(space, "days", _days(late, origin) - origin)
            found.append(self._run(self.model, self.model.equations, space, late, origin, plain))
        elif late:
            found += self._to_last_days(space, late)
        return found

    def _along(self, space: Space, name: str, values: Any) -> Space:
        try:
            if name in self.model.parameters and self.model.parameters[name].kind != "date":
                check(self.model.parameters[name], int(values[-1]))
        except ValueError as error:
            raise ParameterError(name, str(error)) from None
        return _along(space, name, values)

    def _before_start(self, space: Space, wanted: list[tuple[str, int]]) -> Run:
        plain = replace(space, axes=(*space.axes, Axis("date", {}, ("",))))
        if self.model.of_baseline:
            plain = _along(
                replace(space, fixed={**space.fixed, "days": 1.0}), "start", _days(wanted, self.first)
            )
        return self._run(
            self.model, self._history(_request(wanted).outputs), space, wanted, self.first, plain
        )

    def _to_last_days(self, space: Space, wanted: list[tuple[str, int]]) -> list[Run]:
        """A model that reads its own `last_day` is another model for each date, and must be run for each."""

        def until(day: int) -> tuple[Bound, Space]:
            ended = replace(space, settings={**space.settings, "last_day": to_date(day)})
            return self.model.with_settings(ended), ended

        def content(model: Bound) -> list[Any]:
            return [*model.equations.nodes.values(), *model.loaded.nodes.values()]

        days = _days(wanted, self.first).tolist()
        ends = {day: until(day) for day in (days[0], days[-1])}
        parts = {days[-1]: wanted}
        if content(ends[days[0]][0]) != content(ends[days[-1]][0]):
            parts = {day: [x for x in wanted if max(x[1], days[0]) == day] for day in days}
        found = []
        for day, some in parts.items():
            model, ended = ends.get(day) or until(day)
            plain = replace(ended, axes=(*ended.axes, Axis("date", {}, ("",))))
            found.append(self._run(model, model.equations, ended, some, self.first, plain))
        return found

    def _run(
        self,
        model: Bound,
        equations: Equations,
        space: Space,
        wanted: list[tuple[str, int]],
        origin: int,
        plain: Space,
    ) -> Run:
        days, checked = _days(wanted, origin), model.solver(plain, _request(wanted))
        places: dict[Reading, tuple[str, int]] = {
            (name, day): (name, int(days.searchsorted(day))) if day > origin else (_opening(name), 0)
            for name, day in wanted
        }
        view = _view(model, _with_openings(equations, dict.fromkeys(x for x, day in wanted if day <= origin)))
        space = _along(space, "days", days - origin)
        solver = view.solver(space, _request(places.values()))
        return Run(view, solver, space, places, (checked, plain))


def _request(wanted: Iterable[tuple[str, Any]]) -> Request:
    return Request(tuple(dict.fromkeys(name for name, _ in wanted)))


def _days(wanted: list[tuple[str, int]], origin: int) -> Any:
    days = np.unique([day for _, day in wanted if day > origin] or [origin + 1])
    if days[-1] - origin > limits.DAYS:
        raise ParameterError(
            "days",
            f"{to_date(days[-1])} is more than the limit of {limits.DAYS:,} days into the run. Leave it out.",
        )
    return days


def _along(space: Space, name: str, values: Any) -> Space:
    fixed = {each: value for each, value in space.fixed.items() if each != name}
    return replace(space, fixed=fixed, axes=(*space.axes, Axis("date", {name: values * 1.0})))

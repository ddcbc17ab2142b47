"""A model's outputs on dates, from as few runs as can give them.

A dated value is the output as if the run had ended at that instant. For that, a history is traced again as a model of
its own, which runs from the first day.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.dates import snapped, to_date, to_day
from episweep.errors import InputError, ParameterError
from episweep.ir import graph, ops
from episweep.language import limits
from episweep.language.equations import Equations, Key, Read
from episweep.language.parameter import check
from episweep.language.tracing import tracer
from episweep.solver.base import Request
from episweep.solver.bound import Bound
from episweep.solver.objective import Objective
from episweep.solver.space import Axis, Space
from episweep.solver.state import SaveAt
from episweep.solver.sweeping import Solver

_DAYS = graph.make(ops.PARAMETER, (), Read("days", True))


class Run(NamedTuple):
    objective: Objective
    cells: Ints  # those that it gives
    stops: Ints  # for each of them, which of the objective's times
    solver: Solver  # of a sweep that runs as far, which has passed the model's own check
    space: Space  # of that sweep. Any axis after the first has its dates.


def _along(space: Space, name: str, values: Floats) -> Space:
    fixed = {each: value for each, value in space.fixed.items() if each != name}
    return replace(space, fixed=fixed, axes=(*space.axes, Axis("date", {name: values})))


class DatedOutputs:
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

    def history(self, outputs: Iterable[str]) -> Equations:
        model, declared = self.model, self.model.declared
        needed = model.equations.only(Key("outputs", name) for name in outputs).part("outputs")
        measures = {name: replace(declared.outputs[name], kind="final") for name in needed}
        functions = replace(declared.functions, outputs=measures, shown={}, has_history=False)
        known = tracer.visible(declared.parameters, model.settings, model.loaded.tables, model.loaded.dims)
        traced = tracer.Tracer(
            functions, model.loaded.first_day, model.loaded.dims, {"started": False, **known}
        )
        length = graph.constant(self._fixed.get("days", model.parameters["days"].default))
        return traced.equations().mapped(lambda started: graph.Rewrite(given={_DAYS: length}))

    def _is_in_history(self, output: str) -> bool:
        """Whether it has a meaning before the start, which a total or a peak since then has not."""
        equations = self.model.equations
        needed = equations.only([Key("outputs", output)]).part("outputs")
        if any(equations.kinds[name] != "final" for name in needed):
            return False
        try:
            self.history([output])
        except InputError:  # It reads a flow that only the days after the start have.
            return False
        return True

    def moves_within_days(self, output: str) -> bool:
        """A model with no rates only jumps, and what `update` names is known only in the evening."""
        equations = self.model.equations
        needed = equations.only([Key("outputs", output)]).part("outputs").values()
        return equations.has_rates and all(x.op is not ops.FLOW for x in graph.order(needed))

    def begins(self, output: str) -> tuple[int, str]:
        """The day from which an output has dated values, and its name. Raises ValueError if it has none."""
        if (listed := self.model.of_baseline) and output not in listed:
            raise ValueError(
                f"a dated target is of the baseline, which has only {', '.join(listed)}. Use one."
            )
        if self.start is None or self.start == self.first or self._in_history(output):
            return self.first, "first day"
        return self.start, "start"


@dataclass(frozen=True)
class Cells:
    """Outputs on days, each a *cell*. The day on which an output begins may be one of them."""

    dated: DatedOutputs
    outputs: NDArray[np.str_]
    days: Floats  # with any time of day. NaN for the end of the run as the spec has it
    space: Space  # Its one axis spans the points.
    varied: tuple[str, ...]  # the columns of a gradient

    def runs(self) -> Iterator[Run]:
        """Raises ParameterError."""
        model, first, start = self.dated.model, self.dated.first, self.dated.start
        is_dated = ~np.isnan(self.days)
        is_early = is_dated & bool(model.of_baseline)
        if start is not None:
            in_history = [x for x in set(self.outputs[is_dated].tolist()) if self.dated.begins(x)[0] < start]
            is_early = np.isin(self.outputs, in_history) & (self.days <= start)
        undated, early, late = map(np.flatnonzero, (~is_dated, is_early, is_dated & ~is_early))
        if len(undated):
            solver = cast(Solver, model.solver(self.space, self._request(undated)))
            objective = Objective(solver.compiled, replace(self.space, axes=()), self.varied)
            yield Run(objective, undated, 0 * undated, solver, self.space)
        if len(early):
            space = self.space
            if model.of_baseline:
                space = replace(space, fixed={**space.fixed, "days": 1.0})
                space = _along(space, "start", first + self._lengths(early, first))
            yield from self._runs(
                model, space, early, first, self.dated.history(self._request(early).outputs)
            )
        if len(late) and "days" in model.parameters:
            origin = first if start is None else start
            lengths = self._lengths(late, origin)
            try:
                check(model.parameters["days"], int(lengths[-1]))
            except ValueError as error:
                raise ParameterError("days", str(error)) from None
            yield from self._runs(model, _along(self.space, "days", lengths), late, origin)
        elif len(late):
            yield from self._to_last_days(late)

    def _request(self, cells: Ints) -> Request:
        return Request(tuple(dict.fromkeys(self.outputs[cells].tolist())))

    def _lengths(self, cells: Ints, origin: int) -> Floats:
        """Of the runs that would reach these cells. A run has whole days, and at least one."""
        lengths = np.unique(np.ceil(self.days[cells]) - origin)
        if lengths[-1] > limits.DAYS:
            last = to_date(origin + lengths[-1])
            problem = f"{last} is more than the limit of {limits.DAYS:,} days into the run. Leave it out."
            raise ParameterError("days", problem)
        return lengths[lengths > 0] if lengths[-1] else np.ones(1)

    def _to_last_days(self, cells: Ints) -> Iterator[Run]:
        """A model that reads its own `last_day` is another model for each date, and must be run for each."""

        @functools.cache
        def until(day: float) -> tuple[Bound, Space]:
            ended = replace(self.space, settings={**self.space.settings, "last_day": to_date(day)})
            return self.dated.model.with_settings(ended), ended

        def content(model: Bound) -> list[Any]:
            return [*model.equations.nodes.values(), *model.loaded.nodes.values()]

        first = self.dated.first
        soonest, latest = first + self._lengths(cells, first)[[0, -1]]
        is_same = content(until(soonest)[0]) == content(until(latest)[0])
        ends = np.ceil(self.days[cells]).clip(latest if is_same else soonest)
        for day in np.unique(ends):
            yield from self._runs(*until(day), cells[ends == day], first)

    def _runs(
        self, model: Bound, space: Space, cells: Ints, origin: int, history: Equations | None = None
    ) -> Iterator[Run]:
        request, lengths = self._request(cells), self._lengths(cells, origin)
        solver = cast(Solver, model.solver(space, request))
        compiled, elapsed = solver.compiled, snapped(self.days[cells] - origin)
        base = replace(self.space, settings=space.settings)
        dates = _along(base, "days", lengths)
        if history:
            compiled = model.rewritten(history).compiled(dates, request.outputs)
        shared = replace(base, fixed={**base.fixed, "days": lengths[-1]}, axes=())
        if compiled.merges_days and "days" not in {*compiled.uniform, *space.leaders.values()}:
            times, stops = np.unique(elapsed, return_inverse=True)
            yield Run(Objective(compiled, shared, self.varied, SaveAt(times)), cells, stops, solver, space)
            return
        # Its days depend on how many there are, so each date has a run of its own.
        is_between = elapsed % 1 > 0
        for length in np.unique(np.ceil(elapsed[is_between])):
            is_own = is_between & (np.ceil(elapsed) == length)
            times, stops = np.unique(elapsed[is_own], return_inverse=True)
            own = replace(shared, fixed={**base.fixed, "days": length})
            yield Run(
                Objective(compiled, own, self.varied, SaveAt(times)), cells[is_own], stops, solver, space
            )
        if (is_later := (elapsed > 0) & ~is_between).any():
            objective = Objective(compiled, replace(dates, axes=dates.axes[1:]), self.varied)
            yield Run(objective, cells[is_later], lengths.searchsorted(elapsed[is_later]), solver, space)
        if len(
            opening := cells[elapsed == 0]
        ):  # A final reads m.days as 0 there, which an index may not allow.
            equations, at_zero = history or model.equations, graph.Rewrite(given={_DAYS: graph.constant(0)})
            finals = {
                name: x for name, x in equations.part("outputs").items() if equations.kinds[name] == "final"
            }
            nodes = {**equations.nodes, **{Key("outputs", name): at_zero(x) for name, x in finals.items()}}
            compiled = model.rewritten(replace(equations, nodes=nodes)).compiled(
                dates, self._request(opening).outputs
            )
            shared = replace(shared, fixed={**base.fixed, "days": lengths[0]})
            yield Run(
                Objective(compiled, shared, self.varied, SaveAt([0])), opening, 0 * opening, solver, space
            )

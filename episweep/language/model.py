"""The public way to declare a model. docs/language.md is its reference."""

import datetime as dt
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from episweep.errors import InputError, suggest
from episweep.integrators.tableaux import CONTROLLED, TABLEAUX
from episweep.io import matching
from episweep.io.axes import axes_of
from episweep.language import limits, repeats
from episweep.language.blame import blame, current_line, is_shipped
from episweep.language.equations import Equations
from episweep.language.event import Event
from episweep.language.names import spare
from episweep.language.outputs import EXACT, Function, Measure
from episweep.language.parameter import (
    Parameter,
    Setting,
    Tolerance,
    as_date,
    check,
    check_array,
    quoted_date,
)
from episweep.language.table import DATE, Contents, Table
from episweep.language.tracing import tracer
from episweep.language.tracing.trace import Dims
from episweep.language.tracing.tracer import Functions, Tracer, check_names

_MOST_FAILURES = 100
NO_FIXED_STEPS = 'fixed steps cannot find the instant of an event, or of exact=True. Use integrator = "auto".'


class _UnnamedIntegrator(str):
    """The default, as against the same value given by name, which is kept whatever the check of the steps finds."""


class _UnnamedSteps(int):
    """The same for `steps_per_day`."""


_RK4, _ONE_STEP = _UnnamedIntegrator("rk4"), _UnnamedSteps(1)


def _checked(name: str, parameter: Parameter, others: Mapping[str, Parameter]) -> Parameter:
    try:
        if any(map(np.ndim, (parameter.low, parameter.high, parameter.above))):
            raise ValueError("a bound is one number, for all its elements. Give the widest.")
        if parameter.kind in ("text", "flag") and not isinstance(parameter, Setting):
            raise ValueError(
                quoted_date(parameter.default)
                or "a parameter is a number, a date or one of `labels`. Use 0 and 1 for a switch, or a Setting."
            )
        if isinstance(parameter, Setting) and (parameter.dims or parameter.follows):
            raise ValueError("a Setting has neither dims nor follows. Make it a Parameter.")
        if parameter.follows:
            leader = others.get(parameter.follows)
            if not leader or leader.follows or leader.dims or parameter.dims or isinstance(leader, Setting):
                raise ValueError(
                    f"it cannot follow {parameter.follows}. Name a single parameter that follows none."
                )
            if leader.kind != parameter.kind:
                raise ValueError(
                    f"it is not of the same kind as {parameter.follows}. Give it a default that is."
                )
        if not parameter.dims and np.ndim(parameter.default) and parameter.kind != "list":
            raise ValueError('its default is an array. Say along what, as in Parameter(…, dims="age").')
        default = parameter.default if parameter.dims else check(parameter, parameter.default)
    except (ValueError, TypeError) as error:
        raise blame(f"{name}: {error}") from None
    return replace(parameter, default=default, labels=tuple(parameter.labels))


def _labels(name: str, given: Any) -> Sequence[str] | range | str:
    """Labels, a range for a count, or the name of the table that lists them."""
    if isinstance(given, str):
        return given
    if matching.is_xarray(given):
        given = given.to_series() if given.ndim == 1 else given.values.tolist()
    is_count = isinstance(given, int | np.integer) and not isinstance(given, bool)
    if not is_count and (not hasattr(given, "__len__") or isinstance(given, set | frozenset)):
        raise blame(
            f"the dimension {name} is {given!r:.40}. Give a list of its labels, a count or a table's name."
        )
    if not 1 <= (given if is_count else len(given)) <= limits.LABELS:
        raise blame(f"the dimension {name} must have from 1 to {limits.LABELS:,} labels. Change it.")
    labels = range(given) if is_count else tuple(map(str, given))
    if len(set(labels)) < len(labels):
        twice = next(x for k, x in enumerate(labels) if x in labels[:k])
        raise blame(f"the dimension {name} has the label {twice} twice. Keep one.")
    return labels


class Model:
    """A model. Its functions take one argument, `m`, whose attributes are what they may read.

    parameters: a default, a `Parameter` or a `Setting` for each name. A date reads as days since `first_day`.
    dims, tables: the labels of each dimension, and a `Table` for each name.
    states: the states on the first day, as a dict or a function that returns one.
    inputs: a function that returns values held through each day. It sees `m.day` and that morning's states.
    rates: a function that returns each state's change a day. It may read states, inputs, `m.day` and `m.t`.
    update: a function that returns new values for some states, after each day's rates or in their place.
    events: an `Event` for each name.
    integrator: "rk4" or "euler", with `steps_per_day`; or "adaptive", "stiff" or "auto", with `rtol` and `atol`.
    outputs: a `final`, `at_start`, `peak`, `peak_day`, `total` or `day_when` for each name.
    signed: the states that may be below zero, or True for all.
    start: the date from which `days` and the outputs count. The days before it are the history.
    baseline: the outputs that are observed in the history, which then runs on to any date that is fitted.

    The functions are called with symbols for numbers, now. Later calls, for the same settings and labels, only
    check that they still give the same.
    """

    def __init__(
        self,
        name: str,
        *,
        parameters: Mapping[str, Any],
        states: Mapping[str, Any] | Function,
        outputs: Mapping[str, Measure],
        rates: Function | None = None,
        update: Function | None = None,
        inputs: Mapping[str, Any] | Function | None = None,
        dims: Mapping[str, Any] | None = None,
        tables: Mapping[str, Table] | None = None,
        days: int | Parameter = 365,
        first_day: dt.date | str = "2020-01-01",
        start: dt.date | str | Parameter | None = None,
        integrator: str = _RK4,
        steps_per_day: int | None = _ONE_STEP,
        rtol: float = 1e-6,
        atol: float = 0.0,
        events: Mapping[str, Event] | None = None,
        about: str = "",
        prepare: Callable[[Any, Any], Mapping[str, Any]] | None = None,
        check: Callable[[Any], None] | None = None,
        failures: Mapping[str, Function | str] | None = None,
        shown: Mapping[str, Measure] | None = None,
        aliases: Mapping[str, str] | None = None,
        signed: Sequence[str] | bool = (),
        baseline: Sequence[str] = (),
    ) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
            raise blame(f"{name!r} cannot name a model. Use letters, digits, _ and -.")
        if not isinstance(parameters, Mapping) or not isinstance(outputs, Mapping) or not outputs:
            raise blame("parameters and outputs must be dicts, with at least one output.")
        if not all(
            isinstance(each or {}, Mapping) for each in (dims, tables, events, failures, shown, aliases)
        ):
            raise blame(
                "dims, tables, events, failures, shown and aliases must be dicts. Give a name to each entry."
            )
        if rates is None and update is None and not events:
            raise blame("the model has neither rates nor update. Give one, or both.")
        if len(failures or {}) > _MOST_FAILURES:
            raise blame(f"the model has more than the limit of {_MOST_FAILURES} failures. Join some.")
        try:
            self.first_day = as_date(first_day)
        except ValueError as error:
            raise blame(f"first_day: {error}") from None
        self.name = name
        self.about = about
        self.prepare = prepare
        self.check = check
        self.aliases = aliases or {}
        self.has_events = bool(events) or any(getattr(x, "kind", "") in EXACT for x in outputs.values())
        self.names_steps = integrator is not _RK4 or steps_per_day is not _ONE_STEP
        if self.has_events:
            if rates is None and steps_per_day not in (1, None):
                raise blame("events and exact=True need time to flow, not steps_per_day. Write rates.")
            if integrator is not _RK4 and integrator in TABLEAUX:
                raise blame(NO_FIXED_STEPS)
            integrator = "auto" if integrator is _RK4 else integrator
        is_integrated = rates is not None or self.has_events
        self.parameters = self._parameters(
            parameters, days, start, steps_per_day, str(integrator) if is_integrated else None
        )
        self._names = list(self.parameters)  # that nothing else may have
        self.tolerances = self._tolerances(rtol, atol) if is_integrated else ()  # the names of those two
        self.dims, self.tables = self.declared(dims or {}, tables or {})
        for alias, meant in self.aliases.items():
            if not isinstance(alias, str) or meant not in self.parameters:
                raise blame(f"the alias {alias} is of no parameter. {suggest(str(meant), self.parameters)}")
        if not all(isinstance(reason, str) and reason.strip() for reason in failures or {}):
            raise blame("a failure has no reason. Give each a few words as its name.")
        if all(str(each).startswith("_") for each in outputs):
            raise blame("every output begins with _, so none would be written. Rename one.")
        check_names("an output", outputs, [*self._names, *self.dims])
        for each, measure in {**outputs, **(shown or {})}.items():
            if not isinstance(measure, Measure):
                raise blame(
                    f"the output {each} must be made by episweep.final, peak, peak_day, total or day_when."
                )
            if measure.smoothed_by and measure.smoothed_by not in self.parameters:
                raise blame(
                    f"{each} is smoothed by no parameter. {suggest(measure.smoothed_by, self.parameters)}"
                )
        self.outputs = dict(outputs)
        self.baseline = (baseline,) if isinstance(baseline, str) else tuple(baseline or ())
        for each in self.baseline:
            if start is None:
                raise blame("a baseline is the history, and this model has none. Give it a start.")
            if str(each) not in outputs or outputs[each].kind not in ("final", "at_start"):
                raise blame(f"baseline lists {each}, which is no output of final or at_start. Take it out.")
        self.functions = Functions(
            states,
            inputs,
            rates,
            update,
            self.outputs,
            dict(failures or {}),
            dict(shown or {}),
            start is not None,
            dict(events or {}),
        )
        self.line = current_line()
        self.signed: Literal[True] | tuple[str, ...] = signed is True or (
            (signed,) if isinstance(signed, str) else tuple(signed or ())
        )
        self._traced: dict[str, tuple[Equations, bool]] = {}
        if prepare is None and not any(isinstance(labels, str) for labels in self.dims.values()):
            self.check_dims(self.dims, self.tables)
            for each, table in self.tables.items():
                if table.values is not None:
                    self.contents(each, table, self.dims)
            self.equations(self.settings(), self.dims, self.tables)

    def _parameters(
        self, given: Mapping[str, Any], days: Any, start: Any, steps: int | None, integrator: str | None
    ) -> dict[str, Parameter]:
        check_names("a parameter", given, ["start"] * (start is not None))
        declared = {
            name: each if isinstance(each, Parameter) else Parameter(each) for name, each in given.items()
        }
        for name in ("first_day", "last_day"):
            if isinstance(declared.get(name), Setting) and declared[name].kind != "date":
                raise blame(f"the setting {name} must be a date. Give it a datetime.date.")
        if isinstance(declared.get("first_day"), Setting):
            self.first_day = declared["first_day"].default
        own: dict[str, Parameter] = {}
        if start is not None:
            try:
                own["start"] = (
                    replace(start, default=as_date(start.default))
                    if isinstance(start, Parameter)
                    else Parameter(as_date(start), about="day on which the history ends")
                )
                if as_date(own["start"].default) < self.first_day:
                    raise ValueError(f"it is before first_day, {self.first_day}. Start on that day or later.")
            except ValueError as error:
                raise blame(f"start: {error}") from None
        if start is not None or not isinstance(declared.get("last_day"), Setting):
            length = days if isinstance(days, Parameter) else Parameter(days, "day", "length of the run")
            own["days"] = replace(
                length, low=max(length.low, 1), high=min(length.high, limits.DAYS), whole=True
            )
        # A model that describes these itself has them first.
        declared = own | declared if isinstance(start, Parameter) else declared | own
        if steps is not None:
            about = "steps of the integrator a day" if integrator else "steps a day"
            declared["steps_per_day"] = Parameter(
                steps, about=about, low=1, high=limits.STEPS_A_DAY, whole=True
            )
        if integrator is not None:
            declared["integrator"] = Setting(
                integrator, about="the method of each step", labels=(*TABLEAUX, *CONTROLLED)
            )
        return {name: _checked(name, parameter, declared) for name, parameter in declared.items()}

    def _tolerances(self, rtol: float, atol: float) -> tuple[str, ...]:
        taken = {str(name).casefold() for name in (*self.parameters, *self.aliases)}
        relative = Tolerance(rtol, about="relative error of a step, under error control", low=1e-14, high=0.1)
        absolute = Tolerance(atol, about="absolute error of a step; 0 goes by the largest first value", low=0)
        own = {spare("rtol", taken): relative, spare("atol", taken): absolute}
        self.parameters |= {name: _checked(name, each, {}) for name, each in own.items()}
        return tuple(own)

    def declared(
        self, dims: Mapping[str, Any], tables: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Table]]:
        """Dimensions and tables, from the declaration or from `prepare`, once they are checked."""
        check_names("a dimension", dims, ())
        check_names("a table", tables, self._names)
        for name, table in tables.items():
            if not isinstance(table, Table):
                raise blame(f"the table {name} must be made by episweep.Table, with its dims and values.")
            if isinstance(table.values, str | os.PathLike):
                raise blame(
                    f"the table {name} has a file's name in place of its values. "
                    f'Write file="{os.path.basename(table.values)}", and give its folder with --data.'
                )
        return {name: _labels(name, given) for name, given in dims.items()}, dict(tables)

    def settings(self) -> dict[str, Any]:
        return {name: each.default for name, each in self.parameters.items() if isinstance(each, Setting)}

    def check_dims(self, dims: Dims, tables: Mapping[str, Table]) -> None:
        declared: dict[str, Parameter | Table] = {**self.parameters, **tables}
        for name, each in declared.items():
            for dim in each.dims[isinstance(each, Table) and each.dated :]:
                if dim not in dims:
                    mend = (
                        "Only a table's first dimension can be." if dim == DATE else suggest(str(dim), dims)
                    )
                    raise self.line.error(
                        f"{name} is along {dim}, which is not one of the model's dims. {mend}"
                    )
        for name, parameter in self.parameters.items():
            shape = tuple(len(dims[dim]) for dim in parameter.dims)
            try:
                if math.prod(shape) > limits.ELEMENTS:
                    raise ValueError(
                        f"it has more than the limit of {limits.ELEMENTS:,} elements. Make it a Table."
                    )
                if shape:
                    self.default(name, dims)
            except ValueError as error:
                raise self.line.error(f"{name}: {error}") from None

    def default(self, name: str, dims: Dims) -> Any:
        """An array parameter's, as one value or nested lists in the order of the labels. Raises ValueError."""
        parameter = self.parameters[name]
        ordered = matching.in_order(parameter.default, axes_of(parameter.dims, dims))
        return check_array(parameter, ordered, tuple(len(dims[dim]) for dim in parameter.dims))

    def contents(self, name: str, table: Table, dims: Dims) -> Contents:
        """Blanks by date are left in, since only a sweep knows which days it reads."""
        try:
            contents = table.contents(f"the table {name}", dims)
        except InputError as error:
            raise self.line.error(str(error)) from None
        except ValueError as error:
            raise self.line.error(f"the table {name}: {error}") from None
        for index in () if table.dated else contents.numbers.blanks()[:1]:
            raise self.line.error(contents.blank(index))
        return contents

    def equations(
        self, settings: Mapping[str, Any], dims: Dims, tables: Mapping[str, Table]
    ) -> tuple[Equations, list[str]]:
        """As they were first traced, and notices if tracing them again gives others."""
        read = {
            name: value for name, value in settings.items() if name not in ("integrator", *self.tolerances)
        }
        key = repr([read, dict(dims), {name: table.dims for name, table in tables.items()}])

        def trace() -> Equations:
            known = tracer.visible(self.parameters, settings, tables, dims)
            return Tracer(self.functions, settings.get("first_day", self.first_day), dims, known).equations()

        is_new, is_ours = key not in self._traced, is_shipped(self.line)
        if is_new:
            self._traced[key] = (trace(), False) if is_ours else repeats.first(trace)
        equations, draws = self._traced[key]
        states = equations.part("initial", False)
        for name in sorted(set(() if self.signed is True else self.signed) - states.keys(), key=str):
            raise self.line.error(f"signed lists {name}, which is not a state. {suggest(str(name), states)}")
        changed = not (is_new or is_ours or draws or repeats.is_same(trace, equations))
        return equations, [repeats.DRAWN] * draws + [repeats.CHANGED] * changed

    def __repr__(self) -> str:
        return f"<episweep.Model {self.name}>"

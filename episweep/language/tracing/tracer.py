"""From a model's functions to its equations."""

import contextlib
import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.errors import suggest
from episweep.ir import graph, ops
from episweep.ir.ops import Op
from episweep.language import constants, limits
from episweep.language.blame import Unsupported, blame
from episweep.language.equations import Equations, Key, Read
from episweep.language.event import Event
from episweep.language.names import spelling
from episweep.language.outputs import EXACT, Function, Measure
from episweep.language.parameter import Parameter, Setting, Tolerance
from episweep.language.table import Table
from episweep.language.tracing import algebra, bits, events, piecewise, random, scope, ways  # noqa: F401  (three teach NumPy)
from episweep.language.tracing.reproduction import so_far
from episweep.language.tracing.scope import Helper, LabelParameter, Scope
from episweep.language.tracing.symbol import Symbol, named
from episweep.language.tracing.trace import Dims, Named, Trace, fitted, joined

RESERVED = frozenset(
    {"day", "t", "days", "steps_per_day", "integrator", "date"}
    | {"axis", "wrt", "spec", "failure", "sample", "scenario", "draw", "statistic"}
)
_DAY, _TIME, _COUNTED = (graph.make(op) for op in (ops.DAY, ops.TIME, ops.COUNTED))
_ZERO = Named(graph.constant(0))


@dataclass(frozen=True)
class Functions:
    states: Mapping[str, Any] | Function
    inputs: Mapping[str, Any] | Function | None
    rates: Function | None
    update: Function | None
    outputs: Mapping[str, Measure]
    failures: Mapping[str, Function | str]
    shown: Mapping[str, Measure]
    has_history: bool
    events: Mapping[str, Event]

    @property
    def has_rates(self) -> bool:
        """Whether time flows within a day, as it does between events."""
        is_exact = any(measure.kind in EXACT for measure in self.outputs.values())
        return self.rates is not None or bool(self.events) or is_exact


def check_names(kind: str, names: Iterable[Any], taken: Iterable[str], function: Any = None) -> None:
    is_output, used = kind == "an output", RESERVED.union(taken)
    for name in names:
        if (
            not isinstance(name, str)
            or not name.isidentifier()
            or name.startswith("__" if is_output else "_")
        ):
            raise blame(
                f"{name!r} cannot name {kind}. Start with a letter, and use letters, digits and _.", function
            )
        if name in used or (is_output and name.endswith(("_slope", "_gradient"))):
            raise blame(f"{name} cannot name {kind}, since the name is in use. Choose another.", function)


def _leaves(op: Op, like: Mapping[str, Named]) -> dict[str, Named]:
    return {name: Named(graph.make(op, (), name, x.node.shape), x.names) for name, x in like.items()}


def _by_day(trace: Trace, value: object) -> Named:
    """In `inputs`, a list or a plain vector is a value a day, and so is what has dates."""
    if constants.is_dated(value, trace.dims):
        rows, names = constants.matched(value, trace.dims, trace.first_day)
        return _today(Named(named(trace, rows).node, names))
    series = named(trace, value)
    is_plain = not isinstance(value, Symbol) and getattr(value, "dtype", None) != np.dtype(object)
    is_vector = len(series.names) == 1 and (is_plain or series.node.op in (ops.TABLE, ops.CONSTANT))
    is_by_label = isinstance(value, Symbol) or constants.has_labels(value, trace.dims)
    return series if is_by_label or not (isinstance(value, Sequence) or is_vector) else _today(series)


def _today(series: Named) -> Named:
    if not series.node.size:
        raise Unsupported("an input is an empty list. Give it a value for at least the first day.")
    today = graph.apply(ops.MIN, _DAY, series.node.shape[0] - 1)
    return Named(graph.row(series.node, _DAY if series.node.op is ops.TABLE else today), series.names[1:])


class Tracer:
    def __init__(self, given: Functions, first_day: dt.date, dims: Dims, known: Mapping[str, Any]) -> None:
        """`known` is the parameters, settings and tables."""
        self.given, self.blank, self.dims, self.known = given, Trace(dims, first_day), dims, known
        self.traced: dict[Key, Named] = {}
        self.states: dict[str, Named] = {}
        self.events: dict[str, bool] = {}

    def _table(
        self, what: str, function: Any, visible: Mapping[str, Any]
    ) -> tuple[dict[str, Named], dict[str, Named]]:
        """The dict that `function` returns, or is, and the flows that it names on `m`."""

        def call(trace: Trace) -> dict[tuple[bool, str], Named]:
            m = Scope(trace, visible)
            returned = function(m) if callable(function) else {} if function is None else function
            if not isinstance(returned, Mapping):
                raise Unsupported(f"{what} must give a dict of names and values, not {returned!r:.40}.")
            values = {
                (False, spelling(name, self.states)): (_by_day if what == "inputs" else named)(trace, x)
                for name, x in returned.items()
            }
            for name, value in vars(m).items():
                if name not in visible and what in ("rates", "update"):
                    with contextlib.suppress(Unsupported, ValueError):  # What is no number is no flow.
                        values[True, name] = named(trace, value)
            return values

        def missing(key: tuple[bool, str]) -> Named | None:
            return (
                _ZERO
                if key[0]
                else visible.get(key[1])
                if what in ("update", "do") and key[1] in self.states
                else None
            )

        values = ways.follow(self.blank, call, function, what, missing)
        given, flows = (
            {name: x for (is_flow, name), x in values.items() if is_flow == k} for k in (False, True)
        )
        return given, flows

    def _value(self, what: str, of: Function | str, visible: Mapping[str, Any]) -> Named:
        of = of if callable(of) else spelling(of, visible)
        if not callable(of) and (not isinstance(of, str) or of not in visible):
            raise blame(f"{what} is of {of}, which is not known. {suggest(str(of), visible)}")
        function: Callable[[Any], Any] = of if callable(of) else lambda m: m[of]
        return ways.follow(
            self.blank, lambda trace: {0: named(trace, function(Scope(trace, visible)))}, of, what
        )[0]

    def _visible(
        self, started: bool, more: Mapping[str, Any], counted: graph.Node | None = None
    ) -> dict[str, Any]:
        """A model's own names hide the language's."""
        helpers = {
            "start": _ZERO,
            "dt": Named(graph.make(ops.DT)),
            "started": started,
            "zeros": Helper(scope.zeros),
            "random": random.NOT_HERE,
        }
        if counted:
            helpers["delayed"] = scope.delayed(self.states, counted)
            helpers[scope.LAGGED] = scope.lagged(self.states, more["t"].node, self.given.has_rates)
        return {**helpers, **self.known, **more}

    def _drawing(self, visible: Mapping[str, Any], function: int, step: graph.Node) -> dict[str, Any]:
        allowed = {"random": random.helper(function, step)} if visible["random"] is random.NOT_HERE else {}
        return {**visible, **allowed}

    def _keep(self, part: str, started: bool, values: Mapping[str, Named], event: str = "") -> None:
        self.traced |= {
            Key(part, name, started, event): Named(graph.number(x.node), x.names)
            for name, x in values.items()
        }

    def _of_states(
        self, part: str, function: Any, visible: Mapping[str, Any]
    ) -> tuple[dict[str, Named], dict[str, Named]]:
        """As `_table`, for a function that gives something for each of some states."""
        changes, flows = self._table(part, function, visible)
        for name, value in changes.items():
            if name not in self.states:
                raise blame(
                    f"{part} gives {name}, which is not a state. {suggest(str(name), self.states)}", function
                )
            try:
                changes[name] = fitted(value, self.states[name], f"the state {name}")
            except Unsupported as error:
                mend = "" if self.states[name].names else " Or start it as an array, with m.zeros."
                raise blame(f"in {part}, {error}{mend}", function) from None
            self.states[name] = self.states[name]._replace(names=changes[name].names)
        return changes, flows

    def _changes(self, part: str, started: bool, visible: Mapping[str, Any]) -> dict[str, Named]:
        """Trace `rates` or `update`, and return the flows that it names."""
        changes, flows = self._of_states(part, getattr(self.given, part), visible)
        self._keep(part, started, changes)
        self._keep("instant" if part == "rates" else "summed", started, flows)
        return flows

    def _event(self, name: str, started: bool, when: Named, changes: Mapping[str, Named], of: Any) -> None:
        rates = {key.name: x.node for key, x in self.traced.items() if key.part == "rates"}
        try:
            events.check(when, {x: self.states.get(x, y) for x, y in changes.items()}, rates)
        except Unsupported as error:
            raise blame(str(error), of) from None
        self._keep("when", started, {name: when})
        self._keep("do", started, changes, name)

    def _events(self, started: bool, visible: Mapping[str, Any]) -> None:
        for name, event in self.given.events.items():
            if not isinstance(event, Event) or not isinstance(name, str) or not name.isidentifier():
                raise blame(f"the event {name!r} must have a plain name, and be made by episweep.Event.")
            when = self._value(f"the condition of {name}", event.when, visible)
            self._event(name, started, when, self._of_states("do", event.do, visible)[0], event.when)
            self.events[name] = bool(event.at_first)

    def _time_when(self, output: str, condition: Named, of: Any) -> Named:
        """A hidden state, which an event of the same name sets once."""
        name = f"time of {output}"
        state = Named(graph.make(ops.STATE, (), name, condition.node.shape), condition.names)
        now = _TIME - self.known["start"].node if self.given.has_history else _TIME
        first = graph.where(graph.apply(ops.ISNAN, state.node), now, state.node)
        self._event(name, True, condition, {name: state._replace(node=first)}, of)
        self._keep("initial", False, {name: state._replace(node=graph.constant(np.nan, state.node.shape))})
        self.events[name] = True
        return state

    def _phase(self, started: bool) -> dict[str, Any]:
        """Returns what is visible in the evening."""
        given, clock = self.given, {"day": Named(_DAY), "t": Named(_DAY)}
        morning = self._visible(started, clock | _leaves(ops.MORNING, self.states), _DAY)
        inputs = self._table("inputs", given.inputs, self._drawing(morning, 1, _DAY))[0]
        check_names("an input", inputs, [*self.known, *self.states], given.inputs)
        self._keep("inputs", started, inputs)

        def now() -> dict[str, Any]:
            return self._visible(
                started, clock | inputs | _leaves(ops.STATE, self.states) | {"t": Named(_TIME)}, _COUNTED
            ) | so_far(self.traced, self.states, started)

        instant = self._changes("rates", started, now())
        self._events(started, instant | now())
        step = (
            _TIME
            if given.has_rates
            else graph.apply(ops.RINT, graph.apply(ops.DIV, _TIME, graph.make(ops.DT)))
        )
        summed = self._changes("update", started, self._drawing(now(), 2, step))
        for name in sorted(instant.keys() & summed.keys()):
            raise blame(f"rates and update both name the flow {name}. Rename one.", given.update)
        evening = instant | _leaves(ops.FLOW, summed) | now()
        for part, listed in (
            ("failures", given.failures),
            ("shown", {k: x.of for k, x in given.shown.items()}),
        ):
            self._keep(part, started, {name: self._value(name, of, evening) for name, of in listed.items()})
        return evening

    def _dims(self, value: Named) -> tuple[str | None, ...]:
        """An axis with no name takes the only dimension of its length."""
        fits = [[dim for dim, labels in self.dims.items() if len(labels) == n] for n in value.node.shape]
        return tuple(
            name or (one[0] if len(one) == 1 else None) for name, one in zip(value.names, fits, strict=True)
        )

    def _outputs(self, evening: dict[str, Any]) -> None:
        earlier: dict[str, Named] = {}
        own = {
            *self.known,
            *self.states,
            *(key.name for key in self.traced if key.part in ("inputs", "summed") and key.started),
        }
        for number, (name, measure) in enumerate(self.given.outputs.items(), 3):
            visible = evening
            if measure.kind == "final":
                visible = self._drawing(
                    evening | {k: x for k, x in earlier.items() if k not in own}, number, _TIME
                )
            value = self._value(f"the output {name}", measure.of, visible)
            if None in self._dims(value) and not name.startswith("_"):
                mend = "Sum over it, or name it by adding m.zeros(…) with its dims."
                raise blame(
                    f"the output {name} is {value}, and an axis of it is of no known dimension. {mend}",
                    measure.of,
                )
            dims = self._dims(value)
            for again in (f"{x}_{dims[:k].count(x) + 1}" for k, x in enumerate(dims) if x and x in dims[:k]):
                if again in self.dims or again in self.given.outputs:
                    problem = (
                        f"an axis of the output {name} is called {again}, which is in use. Rename the other."
                    )
                    raise blame(problem, measure.of)
            if measure.kind in EXACT and any(x.op is ops.FLOW for x in graph.order([value.node])):
                problem = f"{name} reads a flow of update, which has no time of day. Take exact=True out."
                raise blame(problem, measure.of)
            if measure.kind == "time_when":
                value = self._time_when(name, value, measure.of)
            self._keep("outputs", True, {name: value})
            earlier |= _leaves(ops.OUTPUT, {name: value})

    def _widen(self) -> None:
        """An input or a flow may be one number in one phase and an array in the other. `simulate` needs one shape."""
        read = {x.data for x in graph.order(x.node for x in self.traced.values()) if x.op is ops.FLOW}
        early = {
            x.data
            for x in graph.order(x.node for k, x in self.traced.items() if not k.started)
            if x.op is ops.FLOW
        }
        for key, own in list(self.traced.items()):
            other = self.traced.get(key._replace(started=not key.started))
            is_read = key.part == "summed" and key.name in (read if key.started else early)
            if other and key.part in ("inputs", "instant", "summed", "shown") and not is_read:
                with contextlib.suppress(Unsupported):
                    shape, names = joined([own, other])
                    self.traced[key] = Named(graph.broadcast(own.node, shape), names)

    def equations(self) -> Equations:
        given = self.given
        at_first = self._drawing(self._visible(False, {"day": _ZERO, "t": _ZERO}), 0, _ZERO.node)
        initial = self._table("states", given.states, at_first)[0]
        check_names("a state", initial, [*self.known, *self.dims], given.states)
        if (size := sum(x.node.size for x in initial.values())) > limits.SCENARIO_NUMBERS:
            problem = f"the states hold {size:,} numbers, past the limit of {limits.SCENARIO_NUMBERS:,}. Merge some."
            raise blame(problem, given.states)
        self.states = _leaves(ops.STATE, initial)
        if given.has_history:
            self._phase(False)
        evening = self._phase(True)
        changed = {key.name for key in self.traced if key.part in ("rates", "update", "do")}
        for name in sorted(initial.keys() - changed):
            parts = " and ".join(part for part in ("rates", "update") if getattr(given, part)) or "events"
            mend = "Add it, with 0 if it never changes." if given.rates else "Add it, or make it a table."
            raise blame(
                f"{parts} give{'s' * ('and' not in parts)} nothing for the state {name}. {mend}",
                given.rates or given.update,
            )
        self._keep(
            "initial", False, {name: x._replace(names=self.states[name].names) for name, x in initial.items()}
        )
        self._outputs(evening)
        self._widen()
        return Equations(
            {key: value.node for key, value in self.traced.items()},
            {name: measure.kind for name, measure in given.outputs.items()},
            {key: self._dims(value) for key, value in self.traced.items()},
            given.has_history,
            given.has_rates,
            tuple(self.blank.large),
            self.events,
        )


def visible(
    parameters: Mapping[str, Parameter], settings: Mapping[str, Any], tables: Mapping[str, Table], dims: Dims
) -> dict[str, Any]:
    """The parameters, settings and tables, as `m` holds them."""
    shown: dict[str, Any] = {}
    for name, p in parameters.items():
        if isinstance(p, Tolerance):
            continue
        shape = tuple(len(dims[dim]) for dim in p.dims)
        value = Named(graph.make(ops.PARAMETER, (), Read(name, p.kind != "number"), shape), p.dims)
        shown[name] = (
            settings[name]
            if isinstance(p, Setting)
            else LabelParameter(value, p.labels)
            if p.labels
            else value
        )
        if shown[name] is value and p.kind == "whole" and (p.low, p.high) == (0, 1) and not p.dims:
            shown[name] = scope.mask(value)  # a switch
    for name, table in tables.items():
        own = table.dims[table.dated :]
        node = graph.make(
            ops.DATED if table.dated else ops.DATA, (), name, tuple(len(dims[dim]) for dim in own)
        )
        shown[name] = scope.mask(Named(node, own)) if table.is_mask else Named(node, own)
    return shown

"""The public way to declare a compartment model."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from episweep.errors import InputError, suggest
from episweep.io.files import Folder
from episweep.kernels.program import STEPS, Program, Tally
from episweep.models import base
from episweep.models.base import Output, Request, Solver, Trajectory
from episweep.models.declared.tracing import Tracer, blame
from episweep.models.parameter import Parameter, Setting, as_date, check
from episweep.models.space import Space

Function = Callable[[Any], Any]
_RESERVED = (
    "day",
    "t",
    "days",
    "steps_per_day",
    "integrator",
    "date",
    "axis",
    "wrt",
    "spec",
    "failure",
    "sample",
    "scenario",
    "draw",
    "statistic",
)
_LONGEST = 100_000


@dataclass(frozen=True)
class Measure:
    kind: str
    of: Function | str
    unit: str
    about: str


def final(of: Function | str, unit: str = "1", about: str = "") -> Measure:
    """An output: a value on the last day. `of` is a name or a function of `m`, which also has earlier outputs."""
    return Measure("final", of, unit, about)


def peak(of: Function | str, unit: str = "1", about: str = "") -> Measure:
    """An output: the largest value at the start, or at the end of any day."""
    return Measure("peak", of, unit, about)


def peak_day(of: Function | str, about: str = "") -> Measure:
    """An output: the days from the start until the peak is first reached."""
    return Measure("peak_day", of, "day", about)


def total(of: Function | str, unit: str = "1", about: str = "") -> Measure:
    """An output: the integral over all days of an amount a day."""
    return Measure("total", of, unit, about)


def _check_names(kind: str, names: Mapping[str, Any], taken: Sequence[str], function: Any = None) -> None:
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise blame(
                f"{name!r} cannot name {kind}. Start with a letter, and use letters, digits and _.", function
            )
        if name in (*_RESERVED, *taken) or (kind == "an output" and name.endswith(("_slope", "_gradient"))):
            raise blame(f"{name} cannot name {kind}, since the name is in use. Choose another.", function)


def _parameters(given: Mapping[str, Any], days: int, integrator: str, steps: int) -> dict[str, Parameter]:
    _check_names("a parameter", given, ())
    found = {name: each if isinstance(each, Parameter) else Parameter(each) for name, each in given.items()}
    found["days"] = Parameter(days, "day", "length of the run", low=1, high=_LONGEST, whole=True)
    found["steps_per_day"] = Parameter(
        steps, about="steps of the integrator a day", low=1, high=10_000, whole=True
    )
    found["integrator"] = Setting(integrator, about="the method of each step", labels=("euler", "rk4"))
    for name, parameter in found.items():
        try:
            if parameter.kind in ("text", "flag"):
                raise ValueError(
                    "a parameter is a number, a date or one of `labels`. Use 0 and 1 for a switch."
                )
            found[name] = replace(
                parameter, default=check(parameter, parameter.default), labels=tuple(parameter.labels)
            )
        except (ValueError, TypeError) as error:
            raise blame(f"{name}: {error}") from None
    return found


class Model(base.Model):
    """A compartment model. Its functions take one argument, `m`, whose attributes are what they may read.

    parameters: a default or a `Parameter` for each name. A date reads as days since `first_day`.
    states: the states at the start, as a dict or a function of the parameters that returns one.
    rates: a function that returns each state's change a day. It may read states, inputs, `m.day` and `m.t`.
    inputs: a function that returns values held through each day. It sees `m.day` and that morning's states.
    outputs: a `final`, `peak`, `peak_day` or `total` for each name.

    The functions are called now, with symbols for numbers, and never again.
    """

    def __init__(
        self,
        name: str,
        *,
        parameters: Mapping[str, Any],
        states: Mapping[str, float] | Function,
        rates: Function,
        outputs: Mapping[str, Measure],
        inputs: Mapping[str, Any] | Function | None = None,
        days: int = 365,
        first_day: dt.date | str = "2020-01-01",
        integrator: Literal["euler", "rk4"] = "rk4",
        steps_per_day: int = 1,
        about: str = "",
    ) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
            raise blame(f"{name!r} cannot name a model. Use letters, digits, _ and -.")
        if not isinstance(parameters, Mapping) or not isinstance(outputs, Mapping) or not outputs:
            raise blame("parameters and outputs must be dicts, with at least one output.")
        try:
            self.first_day = as_date(first_day)
        except ValueError as error:
            raise blame(f"first_day: {error}") from None
        declared = _parameters(parameters, days, integrator, steps_per_day)
        self._trace(declared, states, inputs or {}, rates, outputs)
        described = {
            each: Output(m.unit, m.about or each, smooth="never" if self._steps_only(k) else "always")
            for k, (each, m) in enumerate(outputs.items())
        }
        super().__init__(name, about, declared, described)

    def _trace(
        self,
        parameters: Mapping[str, Parameter],
        states: Any,
        inputs: Any,
        rates: Any,
        outputs: Mapping[str, Measure],
    ) -> None:
        tracer = Tracer({name: parameter.labels for name, parameter in parameters.items()})
        graph = tracer.graph
        names = {name: graph.leaf("parameter", name) for name in parameters if name != "integrator"}
        initial = tracer.table(states, names, "states")
        _check_names("a state", initial, list(names), states)
        names |= {"day": graph.leaf("day"), "t": graph.leaf("day")}
        names |= {name: graph.leaf("morning", k) for k, name in enumerate(initial)}
        daily = tracer.table(inputs, names, "inputs", series=True)
        _check_names("an input", daily, list(names), inputs)
        now = {name: graph.leaf("state", k) for k, name in enumerate(initial)}
        names |= daily | now | {"t": graph.leaf("time")}
        changes = tracer.table(rates, names, "rates")
        for name in sorted(changes.keys() - initial.keys(), key=str):
            raise blame(f"rates gives {name}, which is not a state. {suggest(str(name), initial)}", rates)
        for name in sorted(initial.keys() - changes.keys()):
            raise blame(
                f"rates gives nothing for the state {name}. Add it, with 0 if it never changes.", rates
            )

        _check_names("an output", outputs, list(parameters))
        starts, slopes = (
            [graph.number(k) for k in initial.values()],
            [graph.number(changes[name]) for name in initial],
        )
        tallies, earlier = list[Tally](), dict[str, int]()
        for name, measure in outputs.items():
            if not isinstance(measure, Measure):
                raise blame(f"the output {name} must be made by episweep.final, peak, peak_day or total.")
            visible = (earlier if measure.kind == "final" else {}) | names
            if isinstance(measure.of, str) and measure.of not in visible:
                raise blame(
                    f"the output {name} is of {measure.of}, which is not known. {suggest(measure.of, visible)}"
                )
            node = (
                graph.number(visible[measure.of])
                if isinstance(measure.of, str)
                else tracer.value(measure.of, visible, name)
            )
            if measure.kind == "total":
                starts.append(graph.constant(0))
                slopes.append(node)
                node = graph.leaf("state", len(starts) - 1)
            earlier[name] = graph.leaf("output", len(tallies))
            tallies.append(Tally("final" if measure.kind == "total" else measure.kind, node))
        self.traced = now | {name: graph.number(node) for name, node in daily.items()}
        self.inputs, self.series = tuple(daily), tuple(graph.series)
        self.program = Program(tuple(graph.nodes), tuple(starts), tuple(slopes), tuple(tallies))

    def _reaching(self, tally: int) -> tuple[set[Any], set[Any], set[Any]]:
        """The parameters that an output depends on: at all, smoothly, and through a step."""
        program, (kind, node) = self.program, self.program.tallies[tally]
        every = program.sources([node])
        smooth = set() if kind == "peak_day" else program.sources([node], smooth=True)
        steps = program.sources(k for k in every if program.nodes[k].operation in STEPS)
        every_name, smooth_name, step_name = (
            set(program.leaves(each, "parameter")) for each in (every, smooth, steps)
        )
        return every_name, smooth_name, step_name

    def _steps_only(self, tally: int) -> bool:
        every, smooth, _ = self._reaching(tally)
        return self.program.tallies[tally].kind == "peak_day" or (bool(every) and not smooth)

    def steps_with(self, output: str) -> tuple[set[str], set[str]]:
        every, smooth, steps = self._reaching(list(self.outputs).index(output))
        return every - smooth, smooth & steps

    def on_date(self, output: str, date: dt.date) -> tuple[str, dict[str, Any]]:
        if date <= self.first_day:
            raise ValueError(f"it is not after the model's first day, {self.first_day}. Leave it out.")
        return output, {"days": (date - self.first_day).days}

    def _refuse(self, data: Folder | None) -> None:
        if data is not None:
            raise InputError(f"{data.path}: the model {self.name} reads no data. Leave the folder out.")

    def solver(self, space: Space, request: Request, data: Folder | None) -> Solver:
        from episweep.models.declared.solver import DeclaredSolver

        self._refuse(data)
        return DeclaredSolver(self, space, request)

    def simulate(self, space: Space, data: Folder | None) -> Trajectory:
        from episweep.models.declared.solver import DeclaredSolver

        self._refuse(data)
        return DeclaredSolver(self, space, Request(())).trajectory(space.columns(()))

    def __repr__(self) -> str:
        return f"<episweep.Model {self.name}>"

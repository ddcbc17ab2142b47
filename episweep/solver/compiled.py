"""The solver of every declared model: values, and derivatives by either way."""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.integrators.jacobian import TooLargeToFactor
from episweep.ir import graph
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.language import chance, equations, limits
from episweep.language.equations import Key
from episweep.solver.base import Answer, Lazy
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, Space, take
from episweep.solver.state import SaveAt, State
from episweep.transforms import driver, lags, stepping, watch
from episweep.transforms.fixed_steps import CROWD, WITHIN
from episweep.transforms.lowered import Form, Lowered
from episweep.transforms.tallies import FAILURE, STEPS_TRIED

if TYPE_CHECKING:
    from episweep.solver.runner import Runner

Made = TypeVar("Made")
_SECONDS_AN_INSTRUCTION, _OVERHEAD = 3e-11, 5e-8  # for each scenario
_WORTH_SHARING = 1000  # scenarios
_MORE_PIECES = 8  # times as many, for a scenario whose lag outran its ring
Solve = Callable[
    [Columns, int, Form, Ints | slice], Answer
]  # It is given some scenarios, their count, and which they are.


def label(what: str | Key) -> str:
    """The name under which an answer has an output, or an equation that is seen."""
    return f"{what.name} in {what.part}" if isinstance(what, Key) else what


@dataclass(eq=False)
class Compiled(Lazy):
    """A model's equations for one sweep. Kernels are made where and when they are first needed."""

    lowered: Lowered
    reader: Reader
    uniform: Set[str]  # the parameters on which the lanes of a tile must agree
    last_day: float | None  # where that takes the place of `days`
    tolerances: Columns  # of error control, as the columns that its program reads
    share_history: bool = False
    history_days: float = 0  # for each scenario, on average
    days: float = 0
    steps: float = 1
    swept: Set[str] = frozenset()  # in a sweep large enough to share the days before a policy
    latest: Columns = field(default_factory=dict)
    any_steps: bool = False  # One kernel gives the values for one step a day and more, to save compiling two.
    _remake: Callable[..., "Compiled"] = field(init=False, repr=False)  # only where it was made

    def remade(self, **changes: object) -> "Compiled":
        """For the same sweep, with the changes that `Bound.remade` takes."""
        return self._remake(**changes)

    def size_up(self, space: Space) -> None:
        histories = space.only(self.reader.columns(self.of_history)).size
        self.share_history = self.lowered.equations.has_history and 2 * histories <= max(space.size, 2)
        columns = {name: x for axis in space.axes if len(axis) > 1 for name, x in axis.columns.items()}
        if space.size >= _WORTH_SHARING and self.lowered.tableau and not self.lowered.lagged:
            self.swept = {name.partition("[")[0] for name in columns}
            self.swept |= {name for name, leader in space.leaders.items() if leader in columns}
            self.latest = space.follow(
                {**space.at(np.arange(1)), **{name: float(np.fmax.reduce(x)) for name, x in columns.items()}}
            )
        self.days = float(space.values("days").mean())
        if self.lowered.tableau and "steps_per_day" in self.reader.shapes:
            self.steps = float(space.values("steps_per_day").mean())
        if self.lowered.equations.has_history:
            self.history_days = float(space.values("start").mean()) - self.reader.first_day
        shared = histories / space.size if self.share_history else 1
        if self.merges_days and any(list(axis.columns) == ["days"] for axis in space.axes):
            self.days = float(space.values("days")[-1]) / len(space.values("days"))
        self.work = [
            self.steps * n * self.lowered.work(k) for k, n in ((False, self.history_days), (True, self.days))
        ]
        self.seconds = _OVERHEAD + _SECONDS_AN_INSTRUCTION * (self.work[0] * shared + self.work[1])

    @functools.cached_property
    def of_history(self) -> set[str]:
        """The parameters that the history reads."""
        lowered = self.lowered.equations
        read = equations.parameters(
            graph.order(node for key, node in lowered.nodes.items() if not key.started)
        )
        return read | ({"steps_per_day"} & self.reader.shapes.keys()) if lowered.has_history else set()

    @functools.cached_property
    def draws(self) -> bool:
        return chance.is_drawn(graph.order(self.lowered.equations.nodes.values()))

    @property
    def merges_days(self) -> bool:
        lowered = self.lowered.equations
        daily = (
            x
            for key, x in lowered.nodes.items()
            if key.part != "outputs" or lowered.kinds[key.name] != "final"
        )
        return "days" not in equations.parameters(graph.order(daily))

    def shares(self, column: str) -> int:
        name = column.partition("[")[0]
        if name == "days":
            return -1 if self.merges_days else 1
        return 2 if self.share_history and name in self.of_history else int(name in self.uniform)

    @functools.cached_property
    def _made(self) -> tuple[threading.RLock, dict[Hashable, object]]:
        return threading.RLock(), {}

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        lock, made = self._made
        with lock:
            if key not in made:
                made[key] = make()
            return made[key]  # type: ignore[return-value]

    def program(self, form: Form) -> Program:
        try:
            return self.once(form, lambda: driver.build(self.lowered, form))
        except TooLargeToFactor as error:
            raise InputError(
                f'integrator: "stiff" cannot take this model: {error}. Use "adaptive".'
            ) from None

    def runner(
        self, whole: Program, results: list[Node], share_history: bool = True, in_lanes: tuple[Node, ...] = ()
    ) -> "Runner":
        from episweep.solver.runner import Runner

        finished = driver.finish(whole, results)
        shared = share_history and self.share_history
        return Runner(finished, results, self.reader, self.uniform, shared, in_lanes, self.swept, self.latest)

    def result(self, what: str | Key) -> Node:
        return self.lowered.result(what)

    @functools.cached_property
    def _saved(self) -> dict[str, Node]:
        return {label(x): self.result(x) for x in self.lowered.saved}

    def answer(self, results: Mapping[Node, Floats]) -> Answer:
        return Answer(
            {name: results[x] for name, x in self._saved.items()},
            results[FAILURE].astype(np.int8),
            flags=results[watch.FLAGS].astype(np.int64),
            steps=int(results[STEPS_TRIED].max()) if STEPS_TRIED in results else 0,
        )

    def _completed(self, columns: Columns, save_at: SaveAt | None = None) -> Columns:
        completed = {
            **chance.FIRST,
            "steps_per_day": 1.0,
            WITHIN.data.name: 0.0,
            **self.tolerances,
            **columns,
        }
        if self.last_day is not None:
            completed["days"] = self.last_day
        if save_at:
            completed[CROWD.data.name] = float(save_at.crowd)
        return completed

    def form(self, save_at: SaveAt | None, columns: Columns) -> Form:
        """The simplest that may serve all of these scenarios."""
        early, between = (save_at.is_early, bool(save_at.crowd)) if save_at else (False, False)
        if not self.lowered.tableau:
            return Form(False, early, between, self.lowered.integrator)
        steps = columns.get("steps_per_day", 1)
        one_step = bool((steps == 1).all() if isinstance(steps, np.ndarray) else steps == 1)
        return Form(one_step and not (between or self.lowered.lagged), early, between)

    def _other_forms(self, form: Form) -> Iterator[tuple[list[str], Callable[[], Form]]]:
        """Reasons for failing that another form may cure, each with a way to get that form."""

        def stiff() -> Form:
            try:
                self.program(form._replace(integrator="stiff"))
            except InputError:
                return form._replace(integrator="adaptive")
            return form._replace(integrator="stiff")

        if form.integrator == "auto":
            yield [stepping.TOO_MANY, stepping.TOO_SHORT], stiff
        if 0 < self.lowered.lagged * form.pieces * _MORE_PIECES <= limits.SCENARIO_NUMBERS:
            yield [lags.TOO_LONG], lambda: form._replace(pieces=form.pieces * _MORE_PIECES)

    def _in_form(self, form: Form, columns: Columns, rows: Ints, solve: Solve) -> Answer:
        answer = solve(columns, len(rows), form, rows)
        for reasons, other in self._other_forms(form):
            has_failed = np.isin(answer.failures, [self.lowered.codes[x] for x in reasons])
            if len(again := np.flatnonzero(has_failed.reshape(len(rows), -1).any(axis=1))):
                better = self._in_form(other(), take(columns, again), rows[again], solve)
                if answer.flags is not None and better.flags is not None:
                    better.flags[...] |= answer.flags[again] & watch.STEERED
                answer = answer.with_rows(again, better)
        if form.integrator == "stiff" and answer.flags is not None:
            answer.flags[...] |= 1 << len(self.lowered.watches)
        return answer

    def by_form(self, columns: Columns, count: int, solve: Solve, save_at: SaveAt | None = None) -> Answer:
        """Each scenario in the simplest form of program that serves it, which no other scenario has a say in."""
        columns = self._completed(columns, save_at)
        form, steps = self.form(save_at, columns), columns["steps_per_day"]
        if form.integrator or self.lowered.lagged:
            return self._in_form(form, columns, np.arange(count), solve)
        if form.one_step or not isinstance(steps, np.ndarray) or not (steps == 1).any():
            return solve(columns, count, form, slice(None))
        groups = [np.flatnonzero((steps == 1) == each) for each in (False, True)]
        parts = [(take(columns, rows), rows) for rows in groups]
        answers = [solve(own, len(rows), self.form(save_at, own), rows) for own, rows in parts]
        return Answer.joined(answers).rows(np.argsort(np.concatenate(groups)))

    def values(self, columns: Columns, count: int, save_at: SaveAt | None = None) -> Answer:
        """At the end of each scenario's days; or else as `[scenario, time, ...]`."""

        def made(form: Form) -> "Runner":
            in_history = form.early and any(not key.started for key in self.lowered.seen)
            peaks = self.lowered.equations.of_instants("peak")
            within = bool(self.lowered.tableau and not form.one_step and peaks)
            return self.runner(
                self.program(form._replace(within=within)), self.lowered.results, not in_history
            )

        def solve(columns: Columns, count: int, form: Form, rows: object) -> Answer:
            form = form._replace(one_step=False) if self.any_steps else form
            runner = self.once(("values", form), lambda: made(form))
            return self.answer(runner.run(columns, count, save_at=save_at))

        return self.by_form(columns, count, solve, save_at)

    def _keeping(self, columns: Columns) -> tuple["Runner", Columns]:
        """A state suits only one form, so no other is tried for a scenario that fails."""

        def made() -> "Runner":
            runner = self.runner(self.program(form), self.lowered.results)
            return replace(runner, share_history=True, keeps_state=True, swept=frozenset())

        form = self.form(None, columns)
        form = form._replace(
            integrator="adaptive" if form.integrator == "auto" else form.integrator,
            pieces=form.pieces * _MORE_PIECES,
        )
        return self.once(("keeping", form), made), self._completed(columns)

    def init(self, columns: Columns, count: int) -> State:
        """At the start, after any history."""
        runner, columns = self._keeping(columns)
        return runner.init(columns, count, {})

    def advance(self, state: State, columns: Columns, save_at: SaveAt) -> tuple[State, Answer]:
        """The state at the last of these times, which all come after its own, and the values at each."""
        runner, columns = self._keeping(columns)
        state, results = runner.advance(state, columns, {}, save_at=save_at)
        return state, self.answer(results)

    def numbers(self, outputs: tuple[str, ...]) -> int:
        return sum(math.prod(self.result(name).shape[1:]) for name in outputs)

"""The solver of every declared model: values, and derivatives by either way."""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from episweep.arrays import Floats
from episweep.ir import graph
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.language import chance, equations
from episweep.language.equations import Key
from episweep.solver.base import Answer, Lazy
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, Space, take
from episweep.solver.state import SaveAt, State
from episweep.transforms import driver, watch
from episweep.transforms.days import Lowered
from episweep.transforms.tallies import FAILURE

if TYPE_CHECKING:
    from episweep.solver.runner import Runner

Made = TypeVar("Made")
_SECONDS_AN_INSTRUCTION, _OVERHEAD = 3e-11, 5e-8  # for each scenario
_WORTH_SHARING = 1000  # scenarios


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
    share_history: bool = False
    history_days: float = 0  # for each scenario, on average
    days: float = 0
    steps: float = 1
    swept: Set[str] = frozenset()  # in a sweep large enough to share the days before a policy
    latest: Columns = field(default_factory=dict)
    any_steps: bool = False  # One kernel serves one step a day and more, to save compiling two.

    def size_up(self, space: Space) -> None:
        histories = space.only(self.reader.columns(self.of_history)).size
        self.share_history = self.lowered.equations.has_history and 2 * histories <= max(space.size, 2)
        columns = {name: x for axis in space.axes if len(axis) > 1 for name, x in axis.columns.items()}
        if space.size >= _WORTH_SHARING:
            self.swept = {name.partition("[")[0] for name in columns}
            self.swept |= {name for name, leader in space.leaders.items() if leader in columns}
            self.latest = space.follow(
                {**space.at(np.arange(1)), **{name: float(np.fmax.reduce(x)) for name, x in columns.items()}}
            )
        self.days = float(space.values("days").mean())
        self.steps = (
            float(space.values("steps_per_day").mean()) if "steps_per_day" in self.reader.shapes else 1
        )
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

    def program(self, one_step: bool, early: bool = False) -> Program:
        return self.once((one_step, early), lambda: driver.build(self.lowered, one_step, early))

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
        )

    def _completed(self, columns: Columns) -> Columns:
        return {**chance.FIRST, **columns, **({} if self.last_day is None else {"days": self.last_day})}

    def by_steps(
        self, columns: Columns, count: int, solve: Callable[[Columns, int, bool, object], Answer]
    ) -> Answer:
        """One step a day has a kernel of its own. `solve` is also told that, and which rows it has."""
        columns = self._completed(columns)
        steps = columns.get("steps_per_day", 1)
        if self.any_steps or not isinstance(steps, np.ndarray):
            return solve(columns, count, not self.any_steps and bool(steps == 1), slice(None))
        single = np.broadcast_to(steps == 1, count)
        if single.all() or not single.any():
            return solve(columns, count, bool(single[0]), slice(None))
        groups = [np.flatnonzero(single == each) for each in (False, True)]
        answers = [solve(take(columns, rows), len(rows), bool(k), rows) for k, rows in enumerate(groups)]
        return Answer.joined(answers).rows(np.argsort(np.concatenate(groups)))

    def values(self, columns: Columns, count: int, save_at: SaveAt | None = None) -> Answer:
        """At the end of each scenario's days; or else as `[scenario, time, ...]`."""
        early = bool(save_at and save_at.is_early)

        def made(one_step: bool) -> "Runner":
            in_history = early and any(not key.started for key in self.lowered.seen)
            return self.runner(self.program(one_step, early), self.lowered.results, not in_history)

        def solve(columns: Columns, count: int, one_step: bool, rows: object) -> Answer:
            runner = self.once(("values", one_step, early), lambda: made(one_step))
            return self.answer(runner.run(columns, count, save_at=save_at))

        return self.by_steps(columns, count, solve)

    def _keeping(self, columns: Columns) -> tuple["Runner", Columns]:
        def made() -> "Runner":
            runner = self.runner(self.program(one_step), self.lowered.results)
            return replace(runner, share_history=True, keeps_state=True, swept=frozenset())

        one_step = bool(np.all(np.equal(columns.get("steps_per_day", 1), 1)))
        return self.once(("keeping", one_step), made), self._completed(columns)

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

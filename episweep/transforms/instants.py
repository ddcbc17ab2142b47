"""The variables of a run, and what the leaves of the equations mean at an instant of it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply
from episweep.ir.ops import Op
from episweep.ir.program import Role, variable
from episweep.language.equations import Equations
from episweep.transforms.lags import Past

START, STEPS = variable(Role.PARAMETER, "start"), variable(Role.PARAMETER, "steps_per_day")
DAY, STEP = variable(Role.STATE, "the day"), variable(Role.LOCAL, "step")
REASON = variable(Role.STATE, "the reason")  # for failing, as `tallies.FAILURE` gives it
Named: TypeAlias = dict[str, Node]


def variables(kind: str, like: Mapping[str, Node]) -> Named:
    return {name: variable(Role.STATE, f"{kind} {name}", node.shape) for name, node in like.items()}


def paired(targets: Named, values: Mapping[str, Node]) -> dict[Node, Node]:
    return {targets[name]: value for name, value in values.items()}


@dataclass(frozen=True)
class Instants:
    equations: Equations
    kept: Mapping[str, int]  # the days of each state that is delayed
    one_step: bool  # a day
    past: Past | None = None  # of the states that are lagged
    is_controlled: bool = False  # by its error, so that `steps_per_day` is not used

    @functools.cached_property
    def states(self) -> Named:
        first = self.equations.part("initial", False)
        return {name: variable(Role.STATE, name, node.shape) for name, node in first.items()}

    @functools.cached_property
    def mornings(self) -> Named:
        return variables("morning", self.states)

    @functools.cached_property
    def rings(self) -> Named:
        """The last mornings of each state that is delayed."""
        return {
            x: variable(Role.STATE, f"past {x}", (n, *self.states[x].shape)) for x, n in self.kept.items()
        }

    def flows(self, started: bool) -> Named:
        """What `update` named, on the day that has just ended."""
        return variables("flow", self.equations.part("summed", started))

    @property
    def step(self) -> Node:
        return graph.constant(1) if self.one_step or self.is_controlled else 1 / STEPS

    def elapsed(self, day: Node) -> Node:
        return apply(ops.SUB, day, START) if self.equations.has_history else day

    def _rewrite(
        self, leaves: Mapping[Op, Node | Named], tomorrow: Node | None = None, days: Node | None = None
    ) -> graph.Rewrite:
        """Delays that count from `tomorrow` do not yet find today's states in the rings. `days` is m.days."""
        morning = self.states if self.one_step else self.mornings
        given = {ops.MORNING: morning, ops.DAY: DAY, ops.COUNTED: DAY, ops.DT: self.step, **leaves}

        def leaf(op: Op, name: str) -> Node | None:
            return value[name] if isinstance(value := given.get(op), dict) else value

        def rule(node: Node) -> Node | None:
            if node.op is ops.PARAMETER:
                own = variable(Role.PARAMETER, node.data.name, node.shape)
                return days if days and node.data.name == "days" else own
            if node.op is ops.LAGGED and self.past:
                lag, time, *cursor = node.args
                return self.past.value(node.data, time - lag, *cursor)
            if node.op is not ops.DELAYED:
                return leaf(node.op, node.data)
            back, counted = node.args
            place = apply(ops.MOD, apply(ops.SUB, counted, back), self.kept[node.data])
            past = graph.row(self.rings[node.data], place)
            if counted is tomorrow:
                return apply(ops.WHERE, apply(ops.EQ, back, 0), leaf(ops.STATE, node.data) or 0, past)
            return past

        return graph.Rewrite(rule)

    def first(self) -> graph.Rewrite:
        """Before there are any states."""
        return self._rewrite({ops.TIME: graph.constant(0), ops.DAY: graph.constant(0)})

    def within_day(self, states: Named, time: Node) -> graph.Rewrite:
        return self._rewrite({ops.STATE: states, ops.TIME: time})

    def evening(self, states: Named, flows: Named) -> graph.Rewrite:
        """Within the assignment that ends the day."""
        tomorrow = apply(ops.ADD, DAY, 1)
        leaves = {ops.STATE: states, ops.TIME: tomorrow, ops.COUNTED: tomorrow, ops.FLOW: flows}
        return self._rewrite(leaves, tomorrow)  # type: ignore[arg-type]

    def night(self, started: bool, outputs: Named, days: Node | None = None) -> graph.Rewrite:
        """After that assignment, when DAY is already tomorrow."""
        yesterday = {
            ops.DAY: apply(ops.SUB, DAY, 1),
            ops.MORNING: self.mornings,
            ops.FLOW: self.flows(started),
        }
        now = {ops.STATE: self.states, ops.TIME: DAY, ops.OUTPUT: outputs}
        return self._rewrite({**yesterday, **now}, days=days)  # type: ignore[dict-item]

    def opening(self, started: bool, outputs: Named, days: Node | None = None) -> graph.Rewrite:
        """Before the first day of the history, or of the days after it."""
        flows = {name: graph.constant(0, x.shape) for name, x in self.flows(started).items()}
        now = {ops.STATE: self.states, ops.MORNING: self.states, ops.TIME: DAY, ops.OUTPUT: outputs}
        return self._rewrite({**now, ops.FLOW: flows}, days=days)  # type: ignore[dict-item]

    def between(self, time: Node, started: bool, outputs: Named, days: Node | None = None) -> graph.Rewrite:
        """Within a day, when the flows of `update` are still those of the evening before."""
        now = {ops.STATE: self.states, ops.TIME: time, ops.OUTPUT: outputs, ops.FLOW: self.flows(started)}
        return self._rewrite(now, days=days)  # type: ignore[arg-type]

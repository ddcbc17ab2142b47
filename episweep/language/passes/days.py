"""From equations to a program: the order of a day, the integrators, delays and the tallies of outputs.

With one step a day, the whole day is one assignment, so its loops fuse. Outputs are written on each of a list of
`STOPS`, so scenarios that differ only in their length are one run.
"""

import functools
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

from episweep.language import graph, program
from episweep.language.equations import Equations, Key
from episweep.language.graph import Node, apply
from episweep.language.passes import watch
from episweep.language.program import Block, Program, assign, rows, variable

DAY, STOP = variable("day"), variable("stop")
START, STEPS, LONGEST = variable("given:start"), variable("given:steps"), variable("given:longest")
STOPS, FAILURE = rows("given:stops"), rows("result:failure")
_STEP, _REASON = variable("step"), variable("reason")
Values = dict[str, Node]


def given(name: str, shape: graph.Shape = ()) -> Node:
    return variable(f"given {name}", shape)


def parameter_of(variable: Node) -> str | None:
    own = {START: "start", STEPS: "steps_per_day"}.get(variable)
    return own or (variable.data[6:] if variable.data.startswith("given ") else None)


def handed(state: Node) -> Node:
    """The input by which a shared history hands on a variable."""
    return variable(f"given:{state.data} at the start", state.shape)


def result(name: str, shape: graph.Shape) -> Node:
    return rows(f"result {name}", shape)


def _variables(kind: str, like: Mapping[str, Node]) -> Values:
    return {name: variable(f"{kind} {name}", node.shape) for name, node in like.items()}


def _pairs(targets: Values, values: Mapping[str, Node]) -> dict[Node, Node]:
    return {targets[name]: value for name, value in values.items()}


def _moved(y: Values, by: Node, slopes: Values) -> Values:
    return y | {name: apply("add", y[name], apply("mul", by, slope)) for name, slope in slopes.items()}


@dataclass(frozen=True)
class Calendar:
    equations: Equations
    kept: Mapping[str, int]  # the days of each state that is delayed
    outputs: tuple[str, ...]
    gaps: Set[str]  # the outputs and states that may be NaN
    reasons: tuple[str, ...]
    rk4: bool
    one_step: bool
    doubts: tuple[watch.Doubt, ...]
    seen: tuple[Key, ...] = ()  # to write for every day

    @functools.cached_property
    def states(self) -> Values:
        return _variables("state", self.equations.part("initial", False))

    @functools.cached_property
    def rings(self) -> Values:
        return {
            name: variable(f"past {name}", (n, *self.states[name].shape)) for name, n in self.kept.items()
        }

    @functools.cached_property
    def tallied(self) -> Values:
        return self.equations.part("outputs")

    @functools.cached_property
    def integrals(self) -> Values:
        """A total of what `update` names is a plain sum instead."""
        totals = {name: x for name, x in self.tallied.items() if self.equations.kinds[name] == "total"}
        return {name: x for name, x in totals.items() if all(y.op != "flow" for y in graph.order([x]))}

    @functools.cached_property
    def peaks(self) -> dict[Node, Node]:
        """A peak and its day share one running maximum."""
        return {node: variable(f"peak {name}", node.shape) for name, node in self.tallied.items()}

    @property
    def watched(self) -> Values:
        return {x: self.states[x] for kind, names in self.doubts if kind == "negative" for x in names}

    @property
    def step(self) -> Node:
        return graph.constant(1) if self.one_step else apply("div", 1, STEPS)

    def _elapsed(self, day: Node) -> Node:
        return apply("sub", day, START) if self.equations.has_history else day

    def _at(self, y: Values, time: Node, evening: bool = False, **others: Node | Values) -> graph.Rewrite:
        """Gives the leaves their values at one instant. In the `evening`, today's states are not yet in the rings."""
        morning = self.states if self.one_step else _variables("morning", self.states)
        leaves: dict[str, Any] = {
            "state": y,
            "morning": morning,
            "time": time,
            "day": DAY,
            "counted": time if evening else DAY,
        }
        leaves |= {"dt": self.step, **others}

        def rule(node: Node) -> Node | None:
            if node.op == "parameter":
                return (
                    found
                    if isinstance(found := others.get(node.data.name + "_"), Node)
                    else given(node.data.name, node.shape)
                )
            if node.op == "delayed":
                back, counted = node.args
                past = graph.row(
                    self.rings[node.data], apply("mod", apply("sub", counted, back), self.kept[node.data])
                )
                return (
                    apply("where", apply("eq", back, 0), y[node.data], past)
                    if evening and counted is time
                    else past
                )
            return leaf[node.data] if isinstance(leaf := leaves.get(node.op), dict) else leaf

        return graph.Rewrite(rule)

    def _integrated(self, time: Node, started: bool) -> dict[Node, Node]:
        """The states and the integrals after one step."""
        integrals = self.integrals if started else {}
        slopes = self.equations.part("rates", started) | {f":{name}": x for name, x in integrals.items()}
        y, h = self.states | {f":{name}": x for name, x in _variables("tally", integrals).items()}, self.step

        def k(z: Values, t: Node) -> Values:
            at = self._at(z, t)
            return {name: apply("same", at(slope)) for name, slope in slopes.items()}

        k1 = k(y, time)
        if not self.rk4:
            return _pairs(y, _moved(y, h, k1))
        half = apply("mul", h, 0.5)
        k2 = k(_moved(y, half, k1), apply("add", time, half))
        k3 = k(_moved(y, half, k2), apply("add", time, half))
        k4 = k(_moved(y, h, k3), apply("add", time, h))
        inner, outer = (
            {name: apply("add", a[name], b[name]) for name in slopes} for a, b in ((k2, k3), (k1, k4))
        )
        return _pairs(y, _moved(_moved(y, apply("div", h, 3), inner), apply("div", h, 6), outer))

    def _updated(
        self, after: Mapping[Node, Node], time: Node, started: bool
    ) -> tuple[dict[Node, Node], Values]:
        """The writes once `update` has seen those in `after`, and its flows."""
        at = self._at({name: after.get(x, x) for name, x in self.states.items()}, time)
        new, flows = (
            {k: at(x) for k, x in self.equations.part(part, started).items()} for part in ("update", "summed")
        )
        return {**after, **_pairs(self.states, new)}, flows

    def _tallies(self, at: graph.Rewrite, elapsed: Node | None) -> dict[Node, Node]:
        """At the start if nothing has `elapsed`, or else in the evening."""
        writes, tallies = {}, _variables("tally", self.tallied)
        for name, node in self.tallied.items():
            kind, so_far = self.equations.kinds[name], tallies[name]
            if kind == "final" or (elapsed and (kind == "at_start" or name in self.integrals)):
                continue
            value, best = at(node), self.peaks[node]
            if kind in ("peak", "peak_day"):
                writes[best], writes[watch.before(best)] = (
                    apply("max", best, value) if elapsed else value,
                    best if elapsed else value,
                )
                day = (
                    apply("where", apply("lt", best, value), elapsed, so_far)
                    if elapsed
                    else graph.constant(0)
                )
                writes[so_far] = day if kind == "peak_day" else writes[best]
            elif kind == "day_when":
                first = apply("and", apply("isnan", so_far), value) if elapsed else value
                writes[so_far] = apply("where", first, elapsed or 0, so_far if elapsed else math.nan)
            else:
                writes[so_far] = (
                    apply("add", so_far, value)
                    if elapsed
                    else graph.constant(0)
                    if kind == "total"
                    else value
                )
        return writes

    def _shown(self, at: graph.Rewrite, started: bool, day: Node, inputs: bool) -> dict[Node, Node]:
        writes = {}
        for key in self.seen:
            if (key.part == "inputs") == inputs and (key.part == "initial" or key.started == started):
                node, leaf = self.equations.nodes[key], {"initial": "state", "summed": "flow"}.get(key.part)
                target = result(key.name, node.shape)
                writes[target] = graph.with_row(
                    target, day, at(graph.make(leaf, (), key.name, node.shape) if leaf else node)
                )
        return writes

    def _evening(self, writes: dict[Node, Node], flows: Values, started: bool) -> program.Set:
        y, tomorrow = {name: writes.get(x, x) for name, x in self.states.items()}, apply("add", DAY, 1)
        at, reason = self._at(y, tomorrow, evening=True, flow=flows), graph.constant(0)
        for name, holds in reversed(self.equations.part("failures", started).items()):
            reason = apply("where", graph.reduce("or", at(holds)), 2 + self.reasons.index(name), reason)
        writes[_REASON] = (
            _REASON
            if reason.op == "constant" and not reason.data
            else apply("where", _REASON, _REASON, reason)
        )
        for name, ring in self.rings.items():
            writes[ring] = graph.with_row(ring, apply("mod", tomorrow, self.kept[name]), y[name])
        writes |= self._shown(at, started, tomorrow, inputs=False) | self._shown(
            at, started, DAY, inputs=True
        )
        if started:
            writes |= self._tallies(at, self._elapsed(tomorrow)) | _pairs(_variables("flow", flows), flows)
        alarm = watch.alarm({state: y[name] for name, state in self.watched.items()})
        return assign(writes | alarm | {DAY: tomorrow})

    def _day(self, started: bool) -> Program:
        tomorrow, mornings = apply("add", DAY, 1), _pairs(_variables("morning", self.states), self.states)
        if self.one_step:
            writes, flows = self._updated(self._integrated(DAY, started), tomorrow, started)
            return (self._evening(writes | (mornings if started else {}), flows, started),)
        time, sums = (
            apply("add", DAY, apply("mul", _STEP, self.step)),
            _variables("sum", self.equations.part("summed", started)),
        )
        sums = {name: variable(f"{x.data} {started}", x.shape) for name, x in sums.items()}
        writes, later = self._integrated(time, started), apply("add", _STEP, 1)
        if self.equations.has_rates:
            evening = self._evening(*self._updated({}, tomorrow, started), started)
        else:
            writes, flows = self._updated(writes, apply("add", DAY, apply("div", later, STEPS)), started)
            writes |= {sums[name]: apply("add", sums[name], flow) for name, flow in flows.items()}
            evening = self._evening({}, sums, started)
        morning = assign({**mornings, _STEP: 0, **dict.fromkeys(sums.values(), 0)})
        return morning, Block(STEPS, (assign(writes | {_STEP: later}),), "steps"), evening

    def _finish(self) -> program.Set:
        outputs, check = _variables("tally", self.tallied), graph.constant(0)
        at = self._at(
            self.states,
            DAY,
            day=apply("sub", DAY, 1),
            morning=_variables("morning", self.states),
            flow=_variables("flow", self.equations.part("summed")),
            output=outputs,
            days_=self._elapsed(DAY),
        )
        checked = [x for name, x in self.states.items() if f"state {name}" not in self.gaps]
        for name, node in self.tallied.items():
            kind = self.equations.kinds[name]
            outputs[name] = value = at(node) if kind == "final" else outputs[name]
            if kind == "peak_day":
                value = self.peaks[node]
            checked.append(apply("where", apply("isnan", value), 0, value) if name in self.gaps else value)
        for each in checked:
            check = apply("add", check, graph.reduce("add", apply("mul", each, 0)))
        writes = {
            FAILURE: graph.with_row(FAILURE, STOP, apply("where", _REASON, _REASON, apply("isnan", check)))
        }
        peaks = {name: self.peaks[node] for name, node in self.tallied.items()}
        writes[watch.MARKS] = graph.with_row(watch.MARKS, STOP, watch.marks(self.doubts, self.states, peaks))
        for name in self.outputs:
            target = result(name, outputs[name].shape)
            writes[target] = graph.with_row(target, STOP, outputs[name])
        return assign(writes | {STOP: apply("add", STOP, 1)})

    def _now(self, started: bool) -> graph.Rewrite:
        """The leaves before a phase's first day."""
        flows = {
            name: graph.constant(0, x.shape) for name, x in self.equations.part("summed", started).items()
        }
        return self._at(self.states, DAY, morning=self.states, flow=flows)

    def build(self) -> Program:
        has_history, at = self.equations.has_history, self._at({}, graph.constant(0), day=graph.constant(0))
        first = {name: at(x) for name, x in self.equations.part("initial", False).items()}
        writes = _pairs(self.states, first) | {ring: first[name] for name, ring in self.rings.items()}
        watched = list(self.watched.values())
        flags = assign(watch.flags(watched))
        return (
            assign({**writes, DAY: 0, _REASON: 0}),
            assign(watch.begin(watched)),
            assign(self._shown(self._now(not has_history), not has_history, DAY, inputs=False)),
            *[Block(START, (*self._day(False), flags), "history") for _ in range(has_history)],
            assign({**self._tallies(self._now(True), None), STOP: 0}),
            Block(
                LONGEST,
                (
                    *self._day(True),
                    flags,
                    program.when(apply("eq", self._elapsed(DAY), graph.row(STOPS, STOP)), self._finish()),
                ),
                "days",
            ),
        )


def split(whole: Program) -> tuple[Program, Program, list[Node]]:
    """The history alone, the rest alone, and the variables that the first hands to the second.

    The history writes them as results, on each of its own STOPS, of which it makes LONGEST.
    """
    end = next(
        (k + 1 for k, each in enumerate(whole) if isinstance(each, Block) and each.name == "history"), 0
    )
    if not end:
        return (), whole, []
    *before, loop = whole[:end]
    assert isinstance(loop, Block)
    needed = set(program.read(whole[end:]))
    passed = [x for x in program.assigned(whole[:end]) if x in needed and x not in (DAY, _STEP)]
    results = {x: result(x.data, x.shape) for x in passed}
    stop = assign(
        {**{y: graph.with_row(y, STOP, x) for x, y in results.items()}, STOP: apply("add", STOP, 1)}
    )
    stretch = Block(apply("sub", graph.row(STOPS, STOP), DAY), loop.body, loop.name)
    history = (*before, assign({STOP: 0}), Block(LONGEST, (stretch, stop)))
    rest = (assign({**{x: handed(x) for x in passed}, DAY: START}), *whole[end:])
    return program.pruned(history, results.values()), rest, passed

"""The kernel of every declared model: fixed steps of Euler's method or the classical Runge–Kutta.

Each node is computed as seldom as it changes, and states that no wanted output depends on are dropped.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from episweep.kernels.program import DAY, SCENARIO, Program
from episweep.kernels.stage import Index, Record, Stage
from episweep.kernels.staged import Lane, where

DAYS, STEPS_A_DAY = range(2)  # the kernel's integers
States = Mapping[Any, Lane]
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(operator, name)
        for name in ("add", "sub", "mul", "truediv", "pow", "neg", "abs", "lt", "le")
    },
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "eq": Lane.equals,
    "min": Lane.at_most,
    "max": Lane.at_least,
    "where": where,
}


class _Values:
    """The values of nodes at one instant."""

    def __init__(self, stage: Stage, program: Program, known: dict[int, Any], **leaves: Any) -> None:
        self.stage, self.program, self.known, self.leaves = stage, program, known, leaves

    def later(self, **leaves: Any) -> "_Values":
        return _Values(self.stage, self.program, dict(self.known), **self.leaves | leaves)

    def _compute(self, k: int) -> Any:
        operation, arguments, payload, _ = self.program.nodes[k]
        stage, given = self.stage, [self.known[argument] for argument in arguments]
        if arguments:
            return _OPERATIONS[operation](*given) if operation in _OPERATIONS else given[0].apply(operation)
        if operation in ("constant", "parameter"):
            return getattr(stage, operation)(payload)
        if isinstance(payload, tuple):  # A series holds its last value.
            day, last = self.leaves["day"], stage.index(payload[1] - 1)
            return stage.table(
                payload[0], stage.builder.select(stage.builder.icmp_signed("<", day, last), day, last)
            )
        leaf = self.leaves[operation]
        return stage.number(leaf) if operation == "day" else leaf if payload is None else leaf[payload]

    def __getitem__(self, k: int) -> Any:
        needed, waiting = set(), [k]
        while waiting:
            if (node := waiting.pop()) not in self.known and node not in needed:
                needed.add(node)
                waiting += self.program.nodes[node].arguments
        for node in sorted(needed):
            self.known[node] = self._compute(node)
        return self.known[k]

    def hoist(self, nodes: list[int], changes: int) -> "_Values":
        for k in nodes:
            if self.program.nodes[k].changes == changes:
                self[k]
        return self


def _step(today: _Values, y: States, time: Lane, h: Lane, rk4: bool) -> States:
    """States that feed each other go through all the stages together, before any that only follow from them.

    The arithmetic is that of taking all states through each stage, but fewer values are held at once.
    """
    half, third, sixth = h * 0.5, h / 3.0, h / 6.0
    ahead = [None, half, half, h] if rk4 else [None]  # how far each stage looks, along the slope before it
    stages, after = [today.later(state={}, time=time if by is None else time + by) for by in ahead], {}
    for group in today.program.groups(y):
        k: list[States] = []
        for now, by in zip(stages, ahead, strict=True):
            now.leaves["state"].update({i: y[i] if by is None else y[i] + by * k[-1][i] for i in group})
            k.append({i: now[today.program.rates[i]].rounded for i in group})
        for i in group:
            after[i] = (
                y[i] + third * (k[1][i] + k[2][i]) + sixth * (k[0][i] + k[3][i])
                if rk4
                else y[i] + h * k[0][i]
            )
    return after


def _read(record: Record, states: list[Any]) -> States:
    return {i: getattr(record, str(i)) for i in states}


def _write(record: Record, y: States) -> None:
    for i, value in y.items():
        setattr(record, str(i), value)


@dataclass(frozen=True)
class Integration:
    """Emits a number that is NaN if the scenario failed, the `wanted` tallies, then each day's `traced` nodes."""

    program: Program
    rk4: bool
    wanted: tuple[int, ...]
    traced: tuple[int, ...] = ()
    one_step: bool = False  # a day, known now: a whole day is then one run of instructions

    @functools.cached_property
    def live(self) -> list[int]:
        return sorted(
            self.program.sources([*(self.program.tallies[k].node for k in self.wanted), *self.traced])
        )

    @functools.cached_property
    def fields(self) -> list[str]:
        return [str(name) for name in self.program.leaves(self.live, "parameter")]

    def _observe(self, now: _Values, peaks: Record, tallies: list[int], day: Index, first: bool) -> None:
        stage = now.stage
        for k in tallies:
            kind, node = self.program.tallies[k]
            if kind != "final":
                value, best = now[node], getattr(peaks, f"value {k}")
                setattr(peaks, f"value {k}", value if first else best.at_least(value))
                if kind == "peak_day" and not first:
                    setattr(
                        peaks, f"day {k}", where(value > best, stage.number(day), getattr(peaks, f"day {k}"))
                    )
        for k, node in enumerate(self.traced):
            stage.emit(stage.index(1 + len(self.wanted) + k, (day, len(self.traced))), now[node])

    def __call__(self, stage: Stage) -> None:
        program, live = self.program, self.live
        states = program.leaves(live, "state", "morning")
        tallies = sorted({*self.wanted, *map(int, program.leaves(live, "output"))})
        days, steps = stage.integer(DAYS), stage.index(1) if self.one_step else stage.integer(STEPS_A_DAY)
        state, morning, peaks = stage.record("state"), stage.record("morning"), stage.record("peaks")
        always, h = _Values(stage, program, {}).hoist(live, SCENARIO), 1.0 / stage.number(steps)

        y: States = {i: always[program.initial[int(i)]] for i in states}
        _write(state, y)
        start = always.later(day=stage.index(0), morning=y, state=y, time=stage.constant(0))
        self._observe(start, peaks, tallies, stage.index(0), first=True)
        with stage.loop(days) as day:
            _write(morning, y := _read(state, states))
            today, tomorrow = always.later(day=day, morning=y).hoist(live, DAY), stage.index(day, 1)
            with stage.loop(steps) as step:
                time = stage.number(day) + stage.number(step) * h
                _write(state, _step(today, _read(state, states), time, h, self.rk4))
            evening = today.later(state=_read(state, states), time=stage.number(tomorrow))
            self._observe(evening, peaks, tallies, tomorrow, first=False)

        y, outputs = _read(state, states), dict[int, Lane]()
        end = always.later(day=stage.index(days, -1), morning=_read(morning, states), output=outputs)
        end = end.later(state=y, time=stage.number(days))
        check = sum((0.0 * value.value for value in y.values()), stage.constant(0))
        for k in tallies:
            kind, node = program.tallies[k]
            value = end[node] if kind == "final" else getattr(peaks, f"value {k}")
            outputs[k] = getattr(peaks, f"day {k}") if kind == "peak_day" else value
            check += 0.0 * value.value
        for slot, value in enumerate([check, *(outputs[k] for k in self.wanted)]):
            stage.emit(slot, value)

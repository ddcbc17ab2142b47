"""Gradients that can be trusted: the cheaper way, the allowed side of a bound, and no needless NaN."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episweep.arrays import Bools, Floats, Ints
from episweep.language.parameter import Parameter
from episweep.solver import backward, forward
from episweep.solver.base import Answer
from episweep.solver.compiled import Compiled
from episweep.solver.forward import Wrt
from episweep.solver.space import Columns, take
from episweep.solver.state import SaveAt
from episweep.transforms import watch

_A_REVERSE_PASS = 4.0  # plain runs
_INSIDE = 2.0**-42  # of a parameter's scale: enough to survive a sum, and too little to show in a derivative
_JUST_INSIDE = 1e-150  # of a bound at 0, where growth has made even that much show


@dataclass(frozen=True)
class Bounds:
    low: float
    high: float
    step: float

    @classmethod
    def of(cls, parameter: Parameter) -> "Bounds":
        sizes = [abs(x) for x in (parameter.low, parameter.high, parameter.default) if math.isfinite(x)]
        return cls(
            parameter.low, parameter.high, _INSIDE * min(max(sizes) or 1, parameter.high - parameter.low)
        )


def _spoilt(answer: Answer) -> Bools:
    """The scenarios that did not fail, but in which a finite value has a derivative that is not."""
    spoilt = np.zeros(len(answer.failures), bool)
    for name in filter(_is_gradient, answer.values):
        has_value = np.isfinite(answer.values[name.removesuffix("_gradient")])
        is_lost = has_value & ~np.isfinite(answer.values[name]).all(axis=-1)
        spoilt |= is_lost.reshape(len(spoilt), -1).any(axis=1)
    return spoilt & (answer.failures == 0)  # type: ignore[no-any-return]


def _is_gradient(name: str) -> bool:
    return name == "gradient" or name.endswith("_gradient")


def _replace(answer: Answer, rows: Ints, new: Answer, gradients: bool) -> None:
    for name, values in new.values.items():
        if _is_gradient(name) == gradients:
            answer.values[name][rows] = values
    if not gradients:
        answer.failures[rows] = new.failures


def _finite(
    solve: Callable[[Any, int, bool], Answer], count: int, spoilt: Callable[[Answer], Bools] = _spoilt
) -> Answer:
    """Zero times an overflow is NaN. So the rows that this spoils are solved again, by the slower NaN-safe rules."""
    answer = solve(slice(None), count, False)
    if len(rows := np.flatnonzero(spoilt(answer))):
        _replace(answer, rows, solve(rows, len(rows), True), gradients=True)
    return answer


def vjp(
    compiled: Compiled,
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    weights: Mapping[Any, Floats],
    save_at: SaveAt | None = None,
) -> Answer:
    """`compiled.values`, and as "gradient" the derivative `[scenario, wrt]` of its values times their `weights`."""

    def solve(rows: Any, count: int, nan_safe: bool) -> Answer:
        own = {name: x if len(x) == 1 else x[rows] for name, x in weights.items()}
        return backward.weighted(compiled, take(columns, rows), count, wrt, own, nan_safe, save_at=save_at)

    def spoilt(answer: Answer) -> Bools:
        """A run may fail after its last weight. One with no weight at all has no gradient to mend."""
        is_lost = ~np.isfinite(answer.values["gradient"]).all(axis=1)
        has_weight = sum(x.reshape(len(x), -1).any(axis=1) for x in weights.values()) > 0
        return np.asarray(is_lost & has_weight)

    return _finite(solve, count, spoilt)


@dataclass(frozen=True)
class Gradients:
    compiled: Compiled
    wrt: Sequence[Wrt]
    bounds: Sequence[Bounds]
    outputs: tuple[str, ...]
    way: str  # forward or reverse
    runs: float  # what it costs, in plain runs

    @classmethod
    def choose(
        cls,
        compiled: Compiled,
        wrt: Sequence[Wrt],
        bounds: Sequence[Bounds],
        outputs: tuple[str, ...],
        steps: int,
    ) -> "Gradients":
        """From the counts of parameters and outputs. Going backwards, no scenario can share its history."""
        ahead = forward.runs(len(wrt))
        unshared = compiled.share_history and any(each.parameter in compiled.of_history for each in wrt)
        back = (
            _A_REVERSE_PASS
            * compiled.numbers(outputs)
            * (1 + unshared * compiled.work[0] / max(compiled.work[1], 1))
        )
        if back < ahead and backward.fits(compiled, wrt, outputs, steps):
            return cls(compiled, wrt, bounds, outputs, "reverse", back)
        return cls(compiled, wrt, bounds, outputs, "forward", ahead)

    def forwards(self) -> "Gradients":
        return replace(self, way="forward", runs=forward.runs(len(self.wrt)))

    def _inside(self, columns: Columns, least: bool) -> tuple[Columns, Floats | float]:
        """With each parameter that is at a bound moved off it, and whether any was in each scenario."""
        moved, any_moved = dict(columns), np.zeros(1, bool)
        for each, bounds in zip(self.wrt, self.bounds, strict=True):
            column = columns[each.column if each.column in columns else each.parameter]
            side = np.equal(column, bounds.low) * 1.0 - np.equal(column, bounds.high)
            if side.any():
                inside = column + side * (
                    np.where(np.equal(column, 0), _JUST_INSIDE, bounds.step) if least else bounds.step
                )
                moved[each.column if each.column in columns else each.parameter] = (
                    inside if np.ndim(inside) else float(inside)
                )
                any_moved = any_moved | (side != 0)
        return moved, any_moved

    def trusted(
        self,
        columns: Columns,
        count: int,
        solve: Callable[[Columns, int, bool], Answer],
        values: Callable[[Columns, int], Answer],
    ) -> Answer:
        """`solve` gives values and gradients, and is told whether to be nan_safe."""

        def finite(columns: Columns, count: int) -> Answer:
            return _finite(lambda rows, count, nan_safe: solve(take(columns, rows), count, nan_safe), count)

        inside, moved = self._inside(columns, least=False)
        answer = finite(inside, count)
        if len(rows := np.flatnonzero(np.broadcast_to(moved, count))):
            near, exact = answer.rows(rows), values(take(columns, rows), len(rows))
            _replace(answer, rows, exact, gradients=False)
            if len(rows := rows[self._bent(near, exact)]):
                _replace(
                    answer,
                    rows,
                    finite(self._inside(take(columns, rows), least=True)[0], len(rows)),
                    gradients=True,
                )
        assert answer.flags is not None
        if len(rows := np.flatnonzero(answer.flags & watch.STEERED)):
            for name in self.outputs:
                answer.values[f"{name}_gradient"][rows[answer.failures[rows] != 0]] = np.nan
            _replace(answer, rows, values(take(columns, rows), len(rows)), gradients=False)
        for name in self.outputs:
            answer.values[f"{name}_gradient"][np.isnan(answer.values[name])] = np.nan
        return answer

    def _bent(self, near: Answer, exact: Answer) -> Bools:
        """Where the step inside changed a value by more than its derivatives allow, or by far more than rounding."""
        bent, steps = near.failures != exact.failures, np.array([each.step for each in self.bounds])
        for name in self.outputs:
            with np.errstate(all="ignore"):
                change, size = abs(near.values[name] - exact.values[name]), abs(exact.values[name])
                allowed = 1.001 * (abs(near.values[f"{name}_gradient"]) * steps).sum(axis=-1) + 1e-9 * size
            bent |= (change > allowed).reshape(len(bent), -1).any(axis=1)
        return bent  # type: ignore[no-any-return]

    def evaluate(self, columns: Columns, count: int) -> Answer:
        way = backward if self.way == "reverse" else forward
        return self.trusted(
            columns,
            count,
            lambda some, number, nan_safe: way.evaluate(
                self.compiled, some, number, self.wrt, self.outputs, nan_safe
            ),
            self.compiled.values,
        )

    def weighted(self, columns: Columns, count: int, weights: Mapping[str, Floats]) -> Answer:
        """As `vjp`, just inside any bound."""
        return vjp(self.compiled, self._inside(columns, least=False)[0], count, self.wrt, weights)

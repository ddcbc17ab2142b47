"""The search from one start: the method of multipliers, with SciPy's L-BFGS-B for each round.

Constraints enter an augmented Lagrangian (Nocedal and Wright, Numerical Optimization, chapter 17). A peak is the
largest of its days, and has a kink just where it is least, so it is treated in the same way: it is the greatest
mean of its days over all weights, less a penalty on moving the weights from those of the round before. That is
smooth, and becomes the peak itself as the weights settle, with no need for the penalty to grow without end.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import optimize

from episweep.arrays import Floats
from episweep.optimising.goals import Goal
from episweep.optimising.lockstep import Ask
from episweep.solver.peaks import Arrays

TOLERANCE = 1e-3  # of the objective's size: what a converged point may still gain, to first order
_AIM = 1e-5  # the same, at which a search does not try for more
_MARGIN = 1e-6  # of a limit's size: how far inside it to aim, so that the constraint holds exactly
_ROUNDS, _STEPS, _MEMORY = 40, 150, 30
_GROWTH, _STIFFEST = 4.0, 1e9


class Question(NamedTuple):
    search: "Search"
    shares: Floats
    exact: bool = False  # with peaks as they are


class Reply(NamedTuple):
    values: Arrays  # [element] of the goal's outputs, as means over draws
    daily: Arrays  # [draw, element, day] of each peak
    merit: float  # NaN if the model failed
    gradient: Floats
    failure: int


@dataclass(frozen=True)
class Sizes:
    """What counts as large, from the first look at the range of the controls."""

    spread: float  # of the objective
    limits: tuple[float, ...]  # each constraint's limit, or its output's spread if that is less

    def of(self, loss: float, floor: float) -> float:
        """The objective's own size, unless that is mostly a constant, or is next to nothing."""
        return min(max(abs(loss), floor * self.spread), self.spread)


def _on_simplex(points: Floats) -> Floats:
    """The nearest weights that sum to 1, along the last axis."""
    falling = -np.sort(-points, axis=-1)
    levels = (falling.cumsum(axis=-1) - 1) / np.arange(1, points.shape[-1] + 1)
    return np.maximum(points - levels.max(axis=-1, keepdims=True), 0)  # type: ignore[no-any-return]


@dataclass(eq=False)
class Search:
    goal: Goal
    sizes: Sizes
    shares: Floats  # of each control's range
    best: Floats | None = None  # that met the constraints
    loss: float = np.inf  # there
    error: float = np.inf  # there: what is still to gain
    size: float = 1.0
    penalty: float = 10.0
    sharpness: float = 1.0
    multipliers: list[Floats] = field(default_factory=list)
    weights: Arrays = field(default_factory=dict)  # of each peak's days
    heights: Arrays = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return self.error <= TOLERANCE * self.sizes.of(self.loss, 1e-4)

    def smoothed(self, name: str, daily: Floats) -> tuple[Floats, Floats]:
        """A peak, and its derivative by each day."""
        top, old = daily.max(axis=-1, keepdims=True), self.weights[name]
        slope = self.sharpness / self.heights[name]
        new = _on_simplex(old + slope * (daily - top))
        return top[..., 0] + (new * (daily - top) - (new - old) ** 2 / (2 * slope)).sum(axis=-1), new

    def _excesses(self, values: Mapping[str, Floats]) -> list[tuple[Floats, Floats, Floats]]:
        """For each constraint: how far it is passed, the derivative of that, and its next multiplier."""
        found = []
        for each, size, old in zip(self.goal.constraints, self.sizes.limits, self.multipliers, strict=True):
            # An epidemic can pass a limit a thousandfold, so far from it the measure is a logarithm.
            raw, equal = each.excess(values) / size, each.test == "=="
            excess = np.arcsinh(raw) + _MARGIN * (not equal)
            new = np.maximum(old + self.penalty * excess, -np.inf if equal else 0)
            found.append((excess, each.sign / size / np.hypot(1, raw), new))
        return found

    def merit(self, values: Mapping[str, Floats]) -> tuple[float, Arrays]:
        """What a round makes least, and its derivative by each output."""
        found = self.goal.loss(values) / self.size
        slopes = {name: np.zeros_like(x) for name, x in values.items()}
        self.goal.quantity.of(slopes)[:] += self.goal.sign / self.size
        for each, old, (_, slope, new) in zip(
            self.goal.constraints, self.multipliers, self._excesses(values), strict=True
        ):
            found += ((new - old) * (new + old)).sum() / (2 * self.penalty)
            each.quantity.of(slopes)[:] += new * slope
        return found, slopes

    def _round(self, ask: Ask, steps: int, tolerance: float) -> Reply:
        first: Reply = ask(Question(self, self.shares))
        best, where = first, self.shares

        def merit(shares: Floats) -> tuple[float, Floats]:
            nonlocal best, where
            reply: Reply = ask(Question(self, shares)) if (shares != self.shares).any() else first
            if np.isnan(reply.merit):  # L-BFGS-B would stop. Told of a rise, it shortens the step.
                return first.merit + 1, np.zeros_like(shares)
            if reply.merit <= best.merit:
                best, where = reply, shares.copy()
            return reply.merit, reply.gradient

        def enough(_: Floats) -> None:
            if _gain(where, best.gradient) <= tolerance:
                raise StopIteration

        if not np.isnan(first.merit):
            options = {
                "maxiter": steps,
                "maxfun": 2 * steps,
                "maxcor": _MEMORY,
                "ftol": 0,
                "gtol": 0,
                "maxls": 30,
            }
            bounds = optimize.Bounds(0, 1)
            optimize.minimize(
                merit, self.shares, (), "L-BFGS-B", True, bounds=bounds, callback=enough, options=options
            )
        self.shares = where
        return best

    def _rescale(self, exact: Reply) -> None:
        """Doing nothing often costs nothing. So until the constraints hold, the size falls more slowly than their
        penalty grows."""
        slowest = self.size / (1e3 if self.feasible(exact.values) else 2)
        size = max(self.sizes.of(self.goal.loss(exact.values), 1e-9), slowest)
        self.multipliers = [each * self.size / size for each in self.multipliers]
        self.size = size
        for name, daily in exact.daily.items():
            height = np.ptp(daily, axis=-1, keepdims=True)
            self.heights[name] = np.where(height > 0, height, 1)

    def feasible(self, values: Mapping[str, Floats]) -> bool:
        return all(
            x.holds(values, size) for x, size in zip(self.goal.constraints, self.sizes.limits, strict=True)
        )

    def _note(self, exact: Reply, error: float) -> None:
        """Keep this point if it is the best: by its loss with what doubt there is of it, or clearly by its loss."""
        loss = self.goal.loss(exact.values)
        noise = TOLERANCE * self.sizes.of(loss, 1e-9)
        close = loss <= self.loss + noise
        if self.feasible(exact.values) and (
            loss < self.loss - noise or (close and loss + error <= self.loss + self.error)
        ):
            self.best, self.loss, self.error = self.shares, loss, error

    def run(self, ask: Ask) -> None:
        exact: Reply = ask(Question(self, self.shares, exact=True))
        self.multipliers = [np.zeros_like(each.excess(exact.values)) for each in self.goal.constraints]
        self.weights = {name: np.full_like(x, 1 / x.shape[-1]) for name, x in exact.daily.items()}
        self.size = self.sizes.spread / 10
        self._rescale(exact)
        self._note(exact, np.inf)
        unmet, blur, idle = np.inf, np.inf, 0
        for turn in range(_ROUNDS):
            before, settled = self.shares, min(unmet + blur, 1)
            reply = self._round(ask, _STEPS + len(before) + 10 * turn, max(0.03 * settled, _AIM / 2))
            exact = ask(Question(self, self.shares, exact=True))
            if np.isnan(reply.merit) or exact.failure:
                return
            was = unmet, blur
            unmet, blur, slack = self._update(reply, exact)
            error = _gain(self.shares, reply.gradient) + slack
            self._note(exact, error * self.size)
            idle = idle + 1 if abs(self.shares - before).max() < 1e-12 else 0
            if (
                self.error <= _AIM * self.sizes.of(self.loss, 1e-9)
                or (idle >= 6 and (self.best is not None or self.penalty == _STIFFEST))
                or (self.converged and (idle or turn >= _ROUNDS // 2))
            ):
                return
            if unmet > max(was[0] / 2, _MARGIN / 2):
                self.penalty = min(self.penalty * _GROWTH, _STIFFEST)
            if blur > max(was[1] / 2, _MARGIN / 2):
                self.sharpness = min(self.sharpness * _GROWTH, _STIFFEST)
            self._rescale(exact)

    def _update(self, reply: Reply, exact: Reply) -> tuple[float, float, float]:
        """Take the next multipliers and weights.

        Returns how far the constraints are from settled, how far the peaks are, and what both are worth.
        """
        blur = slack = abs(self.goal.loss(exact.values) - self.goal.loss(reply.values)) / self.size
        unmet, pairs = 0.0, zip(self._excesses(reply.values), self._excesses(exact.values), strict=True)
        for k, ((excess, _, new), (real, _, pressed)) in enumerate(pairs):
            unmet = max(unmet, abs(new - self.multipliers[k]).max() / self.penalty)
            blur = max(blur, (abs(real - excess) * (pressed != 0)).max())
            slack += (abs(new) * (abs(excess) + abs(real - excess))).sum()
            self.multipliers[k] = new
        self.weights = {name: self.smoothed(name, daily)[1] for name, daily in reply.daily.items()}
        return unmet, blur, slack


def _gain(shares: Floats, gradient: Floats) -> float:
    """The most that any move within the bounds would gain, to first order."""
    return float(np.maximum(gradient * shares, gradient * (shares - 1)).sum())

"""The optimum at one point of the grid: several starts, side by side in a kernel's lanes, each over every draw."""

from dataclasses import dataclass

import numpy as np

from episweep.arrays import Floats
from episweep.optimising import lockstep
from episweep.optimising.controls import Controls
from episweep.optimising.goals import Goal, Quantity
from episweep.optimising.search import TOLERANCE, Question, Reply, Search, Sizes
from episweep.solver.peaks import Arrays, OpenPeaks
from episweep.solver.space import Columns, take

_INSIDE = 2.0**-36  # of a range: a derivative at a bound is that from the allowed side
_CANDIDATES = 3  # for each start, since the model may fail at some


@dataclass(frozen=True)
class Point:
    model: OpenPeaks
    controls: Controls
    goal: Goal
    columns: Columns  # of the draws, whatever their controls
    draws: int

    def runs(self, shares: Floats) -> Columns:
        """Each row of `shares` with each draw."""
        controls = np.repeat(self.controls.at(shares).T, self.draws, axis=1)
        draws = take(self.columns, np.tile(np.arange(self.draws), len(shares)))
        return {**draws, **dict(zip(self.controls.columns, controls, strict=True))}

    def _peaks(self, questions: list[Question], daily: Arrays) -> tuple[Arrays, Arrays]:
        """Each peak as its question wants it, and its derivative by each day."""
        peaks = {name: x.max(axis=-1) for name, x in daily.items()}
        shares = {name: np.zeros(x.shape) for name, x in daily.items()}
        for k, question in enumerate(questions):
            rows = self._rows(k)
            for name, x in () if question.exact else daily.items():
                peaks[name][rows], shares[name][rows] = question.search.smoothed(name, x[rows])
        return peaks, shares

    def _rows(self, question: int) -> slice:
        return slice(question * self.draws, (question + 1) * self.draws)

    @np.errstate(all="ignore")
    def answer(self, questions: list[Question]) -> list[Reply]:
        count, draws = len(questions), self.draws
        inside = np.clip([each.shares for each in questions], _INSIDE, 1 - _INSIDE)
        asked = [each.shares if each.exact else x for each, x in zip(questions, inside, strict=True)]
        runs = self.runs(np.array(asked))
        values, daily, failures = self.model.values(runs, count * draws)
        peaks, shares = self._peaks(questions, daily)
        if self.model.read:
            runs = self.model.given(runs, peaks)
            values, _, failures = self.model.values(runs, count * draws, every_day=False)
        means = {x: (values | peaks)[x].reshape(count, draws, -1).mean(axis=1) for x in self.goal.names}
        failures = failures.reshape(count, draws).max(axis=1)
        for each in means.values():
            failures = np.maximum(failures, ~np.isfinite(each).all(axis=1))

        merits, gradients = np.full(count, np.nan), np.zeros(inside.shape)
        weights = {name: np.zeros((count * draws, x.shape[1])) for name, x in means.items()}
        for k, question in enumerate(questions):
            if not (question.exact or failures[k]):
                merits[k], slopes = question.search.merit({name: x[k] for name, x in means.items()})
                for name, slope in slopes.items():
                    weights[name][self._rows(k)] = slope / draws
        if not np.isnan(merits).all():
            gradients = self.model.gradient(runs, count * draws, weights, shares)
            widths = self.controls.high - self.controls.low
            gradients = gradients.reshape(count, draws, -1).sum(axis=1) * widths
            merits[~np.isfinite(merits + gradients.sum(axis=1))] = np.nan
        return [
            Reply(
                {name: x[k] for name, x in means.items()},
                {name: x[self._rows(k)] for name, x in daily.items()},
                merits[k],
                gradients[k],
                int(failures[k]),
            )
            for k in range(count)
        ]

    def _sizes(self, seen: list[Reply]) -> Sizes:
        def spread(quantity: Quantity) -> float:
            values = np.array([quantity.of(each.values) for each in seen])
            width, largest = np.ptp(values, axis=0).max(), abs(values).max()
            return float(width if width > 1e-11 * largest else largest or 1)

        limits = (min(abs(each.limit) or np.inf, spread(each.quantity)) for each in self.goal.constraints)
        return Sizes(spread(self.goal.quantity), tuple(limits))

    def _look(self, candidates: Floats) -> list[Reply]:
        return self.answer([Question(Search(self.goal, Sizes(1, ()), x), x, exact=True) for x in candidates])

    def run(self, searches: list[Search]) -> None:
        lockstep.run([each.run for each in searches], self.answer)

    def best(self, starts: int) -> Search | int:
        """The search that did best; or, if the model fails at every start, why."""
        candidates = self.controls.starts(_CANDIDATES * max(starts, 8))
        seen = self._look(candidates)
        if not (sound := [k for k, each in enumerate(seen) if not each.failure]):
            return seen[0].failure
        sizes = self._sizes([seen[k] for k in sound])
        searches = [Search(self.goal, sizes, candidates[k]) for k in sound[:starts]]
        self.run(searches)
        least = min(searches, key=lambda each: each.loss)
        near = least.loss + TOLERANCE * sizes.of(least.loss, 1e-9)
        return min(
            (x for x in searches if x.converged and x.loss <= near), key=lambda x: x.loss, default=least
        )

    def warm(self) -> None:
        """Compile the kernels."""
        runs = self.runs(self.controls.starts(2)[1:])
        values, daily, _ = self.model.values(runs, self.draws)
        self.model.gradient(runs, self.draws, values, daily)

"""Searching parameters that have no derivative: dates, whole numbers, lists, and numbers that only a condition reads.

Each has a ladder of values. At every rung that is tried, the other parameters are fitted afresh, since a later
lockdown fits only if it is also a stronger one.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from episweep.arrays import Floats
from episweep.fitting.priors import REACH
from episweep.sweeps.specs.distributions import Distribution

Rungs = tuple[int, ...]  # one of each ladder
Refit = Callable[[Floats], tuple[Floats, Floats]]  # from points to the best on their rungs, and their costs
_FINE, _MOST_ROUNDS, _MOST_PAIRED = 1 << 16, 50, 6


@dataclass(frozen=True)
class Ladder:
    prior: Distribution

    def __len__(self) -> int:
        return int(self.prior.high - self.prior.low) + 1 if self.prior.whole else _FINE

    def _shares(self, rung: int) -> Floats:
        """Of the prior below a rung, and below the next."""
        edges = np.array([rung, rung + 1, 0, len(self)])
        if not self.prior.whole:
            return np.asarray(ndtr(REACH * (2 * edges[:2] / _FINE - 1)))
        *own, first, last = (self.prior.law.cdf(self.prior.low + edge) for edge in edges)
        return np.asarray((np.array(own) - first) / (last - first))

    def score(self, rung: int) -> float:
        return float(ndtri(self._shares(rung).mean()))

    def log_prior(self, rung: int) -> float:
        return float(np.log(np.diff(self._shares(rung))[0]))

    def rung(self, score: float) -> int:
        if not self.prior.whole:
            return int(np.clip((score / REACH + 1) / 2 * _FINE, 0, _FINE - 1))
        value, choices = self.prior.quantile(ndtr([score]))[0], self.prior.choices
        return int(value - self.prior.low if choices is None else np.searchsorted(choices, value))


@dataclass
class Search:
    ladders: Mapping[int, Ladder]  # by the coordinate of each
    seen: dict[Rungs, tuple[float, Floats]] = field(default_factory=dict)  # a cost and its point

    def cost(self, rungs: Rungs) -> float:
        return self.seen[rungs][0]

    @property
    def best(self) -> Rungs:
        return min(self.seen, key=self.cost)

    def rungs(self, point: Floats) -> Rungs:
        return tuple(ladder.rung(point[k]) for k, ladder in self.ladders.items())

    def log_prior(self, rungs: Rungs) -> float:
        return sum(map(Ladder.log_prior, self.ladders.values(), rungs))

    def _visit(self, refit: Refit, here: Rungs, moves: Iterable[Mapping[int, int]]) -> list[Rungs]:
        """Those rungs that exist, this far from `here` on some ladders."""
        every = (tuple(rung + move.get(k, 0) for k, rung in enumerate(here)) for move in moves)
        ladders = list(self.ladders.values())
        found = [x for x in every if all(0 <= rung < len(ladders[k]) for k, rung in enumerate(x))]
        if new := [x for x in found if x not in self.seen]:
            points = np.tile(self.seen[here][1], (len(new), 1))
            points[:, list(self.ladders)] = [list(map(Ladder.score, ladders, x)) for x in new]
            points, costs = refit(points)
            self.seen.update(zip(new, zip(costs.tolist(), points, strict=True), strict=True))
        return found

    def _together(self) -> list[dict[int, int]]:
        """A rung on each of two ladders, for a valley that runs across both."""
        pairs = itertools.combinations(range(len(self.ladders) * (len(self.ladders) <= _MOST_PAIRED)), 2)
        return [{a: up, b: over} for a, b in pairs for up in (-1, 1) for over in (-1, 1)]

    def descend(self, refit: Refit, point: Floats, cost: float) -> bool:
        """By strides that double, on each ladder in turn. Returns whether it came to rest."""
        if (here := self.rungs(point)) not in self.seen or cost < self.cost(here):
            self.seen[here] = cost, point
        strides = [
            [{k: way << power} for power in range(len(ladder).bit_length()) for way in (-1, 1)]
            for k, ladder in enumerate(self.ladders.values())
        ]
        for _ in range(_MOST_ROUNDS):
            before = here
            for moves in [*strides, self._together()]:
                there = min(self._visit(refit, here, moves), key=self.cost, default=here)
                here = there if self.cost(there) < self.cost(here) - 1e-6 else here
            if here == before:
                return True
        return False

    def within(self, refit: Refit, margin: float, most: int) -> list[Rungs]:
        """Those that cost little more than the best, found by spreading from such. It stops once past `most`."""
        moves = [*({k: way} for k in range(len(self.ladders)) for way in (-1, 1)), *self._together()]
        done = set[Rungs]()
        while True:
            limit = self.cost(self.best) + margin
            found = sorted((x for x in self.seen if self.cost(x) <= limit), key=self.cost)
            if len(found) > most or done.issuperset(found):
                return found
            done.add(here := next(x for x in found if x not in done))
            self._visit(refit, here, moves)

"""The posterior as the Gaussian that has its mode and its curvature there, in the priors' normal scores.

With dates or whole numbers it is a mixture: a Gaussian for each of their likely values, weighted by its volume.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from episweep.arrays import Floats
from episweep.fitting import modes
from episweep.fitting.fitter import Fitter
from episweep.fitting.ladders import Ladder, Search
from episweep.fitting.stages import Found, Impossible, Refused, Stages
from episweep.printing import log

_STARTS, _TRIED = 12, 480  # The narrowest tile of a large model on x86 has 12 lanes.
_STEPS, _SETTLING, _MOST_ROUNDS = 100, 10, 10
_NEAR, _SMALL = 0.01, 0.1  # gradients, in standard deviations: to stop at, and to count as converged
_UNLIKELY, _MOST_GAUSSIANS = 8.0, 300  # a fall in the log posterior
_A_GRADIENT = 5  # plain runs


class _Gaussian(NamedTuple):
    mode: Floats
    root: Floats  # of its covariance
    cost: float  # at the mode
    gradient: float  # its length there

    @property
    def square(self) -> Floats:
        return self.root[self.root.any(axis=1)]

    def predicted(self, points: Floats) -> Floats:
        """How far the log posterior should be below the mode's."""
        offsets = (points - self.mode)[:, self.root.any(axis=1)]
        return (np.linalg.solve(self.square, offsets.T) ** 2).sum(axis=0) / 2  # type: ignore[no-any-return]


def _descend(root: Floats, fitter: Fitter, starts: Floats) -> Floats:
    ends = modes.descend(fitter.cost_and_gradient, starts, root, _STEPS) if root.size else starts
    return np.column_stack([fitter.cost(ends), ends])


def _settle(root: Floats, fitter: Fitter, start: Floats) -> Floats:
    end, gradient = modes.settle(fitter.cost_and_gradient, start[0], root, _SETTLING, _NEAR)
    return np.array([[*fitter.cost(end[None]), gradient, *end]])


class _Posterior:
    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        priors = enumerate(stages.fitter.priors.values())
        self.search = Search({k: Ladder(each) for k, each in priors if each.whole})

    def cost(self, points: Floats) -> Floats:
        return self.stages.run(Fitter.cost, points)[:, 0]

    def _of_rungs(self, points: Floats) -> Floats:
        return -np.array([self.search.log_prior(self.search.rungs(point)) for point in points])

    def descend(self, root: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """The ends, and their costs."""
        found = self.stages.run(partial(_descend, root), starts, _A_GRADIENT * _STEPS, _STARTS)
        return found[:, 1:], found[:, 0] + self._of_rungs(starts)

    def gaussian(self, point: Floats, cost: float, root: Floats) -> _Gaussian:
        if not root.size:
            return _Gaussian(point, root, cost, 0.0)
        measure = partial(self.stages.run, Fitter.cost_and_gradient, runs_each=_A_GRADIENT, together=_STARTS)
        root = modes.curvature(measure, point, root)
        found = self.stages.run(partial(_settle, root), point[None])[0]
        return _Gaussian(found[2:], root, found[0] + self._of_rungs(point[None])[0], found[1])

    def starts(self, random: np.random.RandomState) -> Floats:
        """The priors' medians, and the likeliest of many draws."""
        points = random.standard_normal((_TRIED, len(self.stages.fitter.priors)))
        points[0] = 0
        if not np.isfinite(costs := self.cost(points)).any():
            raise Impossible
        order = np.argsort(np.r_[-np.inf, costs[1:]], kind="stable")
        return points[order[np.isfinite(costs[order])][:_STARTS]]

    def climb(self, points: Floats, root: Floats) -> tuple[_Gaussian, Floats, Floats]:
        """In rounds, each scaled by the curvature at the best point. Also returns the starts' ends and costs."""
        before = np.full(len(points), np.inf)
        for count in range(1, _MOST_ROUNDS + 1):
            points, costs = self.descend(root, points)
            best = self.gaussian(points[k := costs.argmin()], costs[k], root)
            points[k], costs[k], root = best.mode, best.cost, best.root
            log.info(f"Round {count}: log posterior {-best.cost:,.2f}, gradient {best.gradient:.2g}.")
            if before.min() - best.cost < _NEAR:
                break
            hopeful = costs - 2 * (before - costs) <= best.cost + _UNLIKELY  # It may yet catch up.
            points, before = points[hopeful], (costs := costs[hopeful])
        return best, points, costs

    def mixture(self, best: _Gaussian, ends: Floats, costs: Floats) -> list[_Gaussian]:
        """The best first."""
        search, refit = self.search, partial(self.descend, best.root)
        for k in np.argsort(costs, kind="stable")[:3]:
            search.descend(refit, ends[k], costs[k])
        if len(likely := search.within(refit, _UNLIKELY, _MOST_GAUSSIANS)) > _MOST_GAUSSIANS:
            names = list(self.stages.fitter.priors)
            raise Refused(
                f"more than {_MOST_GAUSSIANS} values of {', '.join(names[k] for k in search.ladders)} are likely, "
                'and laplace needs a Gaussian for each. Use method = "imis", or narrower priors.'
            )
        if likely[0] != search.rungs(best.mode):
            best = self.climb(search.seen[likely[0]][1][None], best.root)[0]
        others = (self.gaussian(point, cost, best.root) for cost, point in map(search.seen.get, likely[1:]))  # type: ignore[misc]
        return [best, *others]

    def draws(
        self, parts: list[_Gaussian], count: int, random: np.random.RandomState
    ) -> tuple[Floats, Floats]:
        """With how far the log posterior of each is below what its Gaussian gives it."""
        shares = softmax([np.linalg.slogdet(each.square)[1] - each.cost for each in parts])
        which = random.choice(len(parts), count, p=shares)
        scores = random.standard_normal((count, parts[0].root.shape[1]))
        points = np.array([each.mode for each in parts])[which]
        for k, each in enumerate(parts):
            points[which == k] += np.einsum("ij,nj->ni", each.root, scores[which == k])
        at_modes = self.cost(np.array([each.mode for each in parts]))
        return points, self.cost(points) - at_modes[which] - (scores**2).sum(axis=1) / 2


def _doubts(best: _Gaussian, ends: Floats, costs: Floats, excess: Floats) -> list[str]:
    found, instead = [], 'With a few parameters, use method = "imis".'
    if ((costs < best.cost + 3) & (best.predicted(ends) > 4 * (costs - best.cost) + _UNLIKELY)).any():
        found.append(
            "A start ended far from the mode, at a point that is nearly as likely. The draws leave that one out. "
            f"Narrow the priors to choose between them. {instead}"
        )
    if (failed := np.mean(~np.isfinite(excess))) > 0.01:
        found.append(
            f"At {failed:.0%} of the Gaussian's draws the model fails or a target is impossible. They were drawn "
            f"again, so the intervals are rough. {instead}"
        )
    allowed = 1 + min(len(best.square) / 4, len(best.square) ** 0.5)
    if (typical := np.quantile(abs(excess[np.isfinite(excess)]), 0.75)) > allowed:
        found.append(
            f"The posterior is not near a Gaussian: a quarter of the draws differ from it by {typical:.3g} or more in "
            f"log density, so the intervals are rough. {instead}"
        )
    return found


def sample(stages: Stages, draws: int, seed: int) -> Found:
    """The first draw is the mode."""
    posterior, random = _Posterior(stages), np.random.RandomState(seed)
    free = stages.fitter.priors.continuous
    best, ends, costs = posterior.climb(posterior.starts(random), np.eye(len(free))[:, free])
    parts = [best] if free.all() else posterior.mixture(best, ends, costs)
    points, excess = parts[0].mode[None], np.zeros(1)
    while (lacking := draws - len(points)) and len(excess) < 20 * draws:
        more, theirs = posterior.draws(parts, lacking, random)
        points, excess = np.vstack([points, more[np.isfinite(theirs)]]), np.r_[excess, theirs]
    if lacking:
        raise Refused('the model fails at nearly every point around the mode. Use method = "imis".')
    alike = [posterior.search.rungs(end) == posterior.search.rungs(parts[0].mode) for end in ends]
    doubts, gradient = _doubts(parts[0], ends[alike], costs[alike], excess), parts[0].gradient
    if not gradient <= _SMALL:
        doubts.insert(
            0,
            f"It has NOT converged: the gradient at the best point is {gradient:.3g} in standard deviations, so the "
            "draws are not to be trusted. Narrow the priors, or check that the model can meet the targets.",
        )
    return Found(points, {"gradient_length": gradient, "converged": int(gradient <= _SMALL)}, doubts)

"""The one most likely point within the priors: a Sobol search, then least squares from its best few."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri

from episweep.arrays import Bools, Floats
from episweep.fitting.fitter import Fitter
from episweep.fitting.ladders import Ladder, Search
from episweep.fitting.priors import REACH
from episweep.fitting.stages import Found, Impossible, Stages
from episweep.sweeps.specs.samples import unit_points

_A_PARAMETER, _STARTS, _MOST_STEPS, _MOST_ROUNDS = 256, 6, 100, 6
_DIFFERENCE, _FAILED = 1e-6, 1e8
_NO_GAIN = 0.01  # in log-likelihood


def first_points(parameters: int) -> int:
    return _A_PARAMETER * parameters


def _reach(fitter: Fitter) -> Floats:
    """A range has ends, and `Fitter.residuals` gives them to a fitted sd or dispersion."""
    spreads = [part.spread for part in fitter.likelihood.parts]
    ends = [name in spreads or prior.whole or "from" in prior.stored for name, prior in fitter.priors.items()]
    return np.where(ends, REACH, np.inf)


def least(residuals: Callable[[Floats], Floats], first: Floats, bounds: Any = (-np.inf, np.inf)) -> Any:
    """SciPy's result. Differences serve for derivatives: the lanes run them for nothing, and any output has them."""

    def finite(points: Floats) -> Floats:
        found = residuals(points)
        return np.where(np.isfinite(found), found, _FAILED)

    def jacobian(x: Floats) -> Floats:
        steps = np.where(x < 0.5, _DIFFERENCE, -_DIFFERENCE)
        here, *moved = finite(np.vstack([x, x + np.diag(steps)]))
        return np.transpose(moved - here) / steps  # type: ignore[no-any-return]

    with np.errstate(all="ignore"):
        return least_squares(lambda x: finite(x[None])[0], first, jacobian, bounds, max_nfev=_MOST_STEPS)


def _polished(fitter: Fitter, free: Bools, start: Floats) -> Floats:
    """A prior with ends is searched by its shares, which can reach them, and any other by its scores."""
    reach = _reach(fitter)[free]
    has_ends = np.isfinite(reach)

    def points(x: Floats) -> Floats:
        found = np.tile(start, (len(x), 1))
        found[:, free] = np.where(has_ends, ndtri(x), x)
        return found

    low, first, high = (np.where(has_ends, ndtr(x), x) for x in (-reach, start[free], reach))
    end = least(lambda x: fitter.residuals(points(x)), first.clip(low, high), (low, high)).x
    return points(end[None])[0]  # type: ignore[no-any-return]


def _polish(free: Bools, fitter: Fitter, starts: Floats) -> Floats:
    """`[start, 1 + parameter]`: minus the log-likelihood, and where."""
    both = np.vstack([[_polished(fitter, free, x) for x in starts] if free.any() else starts, starts])
    costs = -fitter.log_likelihood(both)
    better = np.arange(len(starts)) + len(starts) * costs.reshape(2, -1).argmin(axis=0)
    return np.asarray(np.column_stack([costs, both])[better])


def _pressed(fitter: Fitter, point: Floats) -> list[str]:
    """The parameters that are far out in their priors, with no room to go further."""
    further = (point + np.sign(point)).clip(-_reach(fitter), _reach(fitter))
    here, beyond, low, high = fitter.priors.at(np.array([point, further, 0 * point - 1, 0 * point + 1]))[0]
    at_end = (ndtr(-abs(point)) < 1e-4) & (abs(beyond - here) < 1e-3 * (high - low))
    for k, prior in enumerate(fitter.priors.values()):
        if prior.whole:
            at_end[k] = (
                prior.choices is None and prior.high > prior.low + 1 and here[k] in (prior.low, prior.high)
            )
    return [name for name, is_pressed in zip(fitter.priors, at_end, strict=True) if is_pressed]


def best(stages: Stages, stepped: Collection[str], seed: int) -> Found:
    """`stepped` has the continuous parameters that move no target smoothly."""
    priors = stages.fitter.priors
    search = Search(
        {k: Ladder(x) for k, (name, x) in enumerate(priors.items()) if x.whole or name in stepped}
    )
    free = np.array([k not in search.ladders for k in range(len(priors))])
    runs = 24 * _MOST_STEPS if free.any() else 2

    def refit(starts: Floats) -> tuple[Floats, Floats]:
        found = stages.run(partial(_polish, free), starts, runs, together=1)
        return found[:, 1:], found[:, 0]

    points = ndtri(unit_points("sobol", first_points(len(priors)), list(priors), seed)).clip(-REACH, REACH)
    scores = stages.run(Fitter.log_likelihood, points)[:, 0]
    if not np.isfinite(scores).any():
        raise Impossible
    ends, costs = refit(points[np.argsort(-scores, kind="stable")[:_STARTS]])
    for k in np.argsort(costs, kind="stable")[: _STARTS // 2]:
        search.descend(refit, ends[k], costs[k])
    for _ in range(_MOST_ROUNDS):
        before, point = search.seen[search.best]
        (point,), (cost,) = refit(point[None])
        if converged := search.descend(refit, point, cost) and search.cost(search.best) > before - _NO_GAIN:
            break
    point, doubts = search.seen[search.best][1], []
    if not converged:
        doubts.append(
            "It has NOT converged: the fit was still improving when the search stopped. Narrow the priors, or use "
            'method = "laplace".'
        )
    if pressed := _pressed(stages.fitter, point):
        doubts.append(
            f"The best fit lies at an end of the prior of {', '.join(pressed)}. A better one may lie beyond."
        )
    return Found(point[None], {"converged": int(converged)}, doubts)

"""The one most likely point within the priors: a Sobol search, then least squares from its best few."""

import logging

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri

from episweep.analysis.calibration.fitter import Fitter
from episweep.analysis.calibration.imis import Impossible
from episweep.analysis.calibration.priors import REACH
from episweep.analysis.calibration.stages import Stages
from episweep.arrays import Floats
from episweep.sweeps.specs.samples import unit_points

log = logging.getLogger("episweep")
_A_PARAMETER, _STARTS, _MOST_STEPS = 256, 6, 100
_EDGE, _DIFFERENCE, _FAILED = float(ndtr(-REACH)), 1e-6, 1e8


def _polish(fitter: Fitter, starts: Floats) -> Floats:
    """Differences serve for derivatives, since the lanes run them for nothing, and any output has them."""

    def residuals(shares: Floats) -> Floats:
        found = fitter.residuals(ndtri(shares))
        return np.where(np.isfinite(found), found, _FAILED)

    def jacobian(shares: Floats) -> Floats:
        steps = np.where(shares < 0.5, _DIFFERENCE, -_DIFFERENCE)
        here, *moved = residuals(np.vstack([shares, shares + np.diag(steps)]))
        return np.transpose(moved - here) / steps  # type: ignore[no-any-return]

    bounds = (_EDGE, 1 - _EDGE)
    ends = [
        least_squares(lambda x: residuals(x[None])[0], start, jacobian, bounds, max_nfev=_MOST_STEPS).x
        for start in ndtr(starts).clip(*bounds)
    ]
    return np.asarray(ndtri(ends))


def best(stages: Stages, seed: int) -> Floats:
    """`[1, parameter]`."""
    names = list(stages.fitter.priors)
    points = ndtri(unit_points("sobol", _A_PARAMETER * len(names), names, seed)).clip(-REACH, REACH)
    scores = stages.run(Fitter.log_likelihood, points)[:, 0]
    if not np.isfinite(scores).any():
        raise Impossible
    starts = points[np.argsort(-scores, kind="stable")[:_STARTS]]
    ends = np.vstack([stages.run(_polish, starts, runs_a_point=24 * _MOST_STEPS), starts[:1]])
    found = ends[stages.run(Fitter.log_likelihood, ends).argmax()]
    if pressed := [name for name, score in zip(names, found, strict=True) if ndtr(-abs(score)) < 1e-4]:
        log.warning(
            f"The best fit lies at an end of the prior of {', '.join(pressed)}. A better one may lie beyond."
        )
    return np.array([found])

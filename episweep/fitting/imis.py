"""Incremental mixture importance sampling (Raftery and Bao 2010, doi 10.1111/j.1541-0420.2010.01399.x).

Each stage adds a Gaussian where the weights are largest, until they are even. It works on normal scores of the
priors' quantiles, in which the prior is a standard normal and no point is out of bounds. Stages only creep towards a
posterior that is far from there, so one of them may instead be put on a mode that least squares finds.
"""

import numpy as np
from scipy.special import logsumexp

from episweep.arrays import Floats
from episweep.fitting import fit
from episweep.fitting.fitter import Fitter
from episweep.fitting.stages import Found, Impossible, Stages
from episweep.printing import log

_A_STAGE, _MOST_STAGES = 100, 400  # points a parameter; the first stage has ten times as many
_FAR, _PATIENCE = 4.0, 30  # the score of the heaviest point, or the stage, at which a mode is searched for
_WIDER = 2.0  # A Gaussian as narrow as its neighbours leaves the tails to a few heavy points.


class _Gaussian:
    def __init__(self, centre: Floats, covariance: Floats) -> None:
        self.centre = centre
        self.root = np.linalg.cholesky(covariance + 1e-14 * np.diag(np.diag(covariance) + 1e-14))
        self.inverse = np.linalg.inv(self.root)

    def sample(self, random: np.random.RandomState, count: int) -> Floats:
        scores = random.standard_normal((count, len(self.centre)))
        return np.asarray(self.centre + np.einsum("ij,nj->ni", self.root, scores))

    def log_density(self, points: Floats) -> Floats:
        """But for a constant that all share."""
        scores = np.einsum("ij,nj->ni", self.inverse, points - self.centre)
        return -0.5 * np.einsum("ni,ni->n", scores, scores) - np.log(np.diag(self.root)).sum()  # type: ignore[no-any-return]


def _around_heaviest(points: Floats, weights: Floats, count: int) -> _Gaussian:
    centre = points[weights.argmax()]
    near = np.sort(np.argpartition(((points - centre) ** 2).sum(axis=1), count)[:count])
    offsets, shares = points[near] - centre, weights[near] + 1 / len(points)
    return _Gaussian(centre, _WIDER * np.einsum("n,ni,nj->ij", shares / shares.sum(), offsets, offsets))


def _mode(fitter: Fitter, start: Floats) -> Floats:
    """The nearest, and then the covariance there. Whole numbers are held, and keep the prior's spread."""
    free, covariance = fitter.priors.continuous, np.eye(start.shape[1])
    end = start[0].copy()

    def residuals(x: Floats) -> Floats:
        points = np.tile(start, (len(x), 1))
        points[:, free] = x
        return np.column_stack([fitter.residuals(points), x])

    if free.any():
        found = fit.least(residuals, end[free])
        _, sizes, axes = np.linalg.svd(found.jac, full_matrices=False)
        end[free] = found.x
        covariance[np.ix_(free, free)] = axes.T / sizes.clip(1, 1e6 * sizes.min()) ** 2 @ axes
    return np.vstack([end, _WIDER * covariance]).reshape(1, -1)


def first_points(parameters: int) -> int:
    return 10 * _A_STAGE * parameters


def sample(stages: Stages, draws: int, seed: int) -> Found:
    """The draws are equally weighted."""

    def log_posterior(points: Floats) -> Floats:
        return stages.run(Fitter.log_likelihood, points)[:, 0] + prior.log_density(points)

    # Least squares has no slope to follow through random draws.
    dimensions, has_searched = len(stages.fitter.priors), bool(stages.fitter.replicates)
    random, batch = np.random.RandomState(seed), max(_A_STAGE * dimensions, draws // 10)
    prior = _Gaussian(np.zeros(dimensions), np.eye(dimensions))
    points = prior.sample(random, 10 * batch)
    parts, mixture = [(np.log(10 * batch), prior)], np.log(10 * batch) + prior.log_density(points)
    posterior = log_posterior(points)
    if not np.isfinite(posterior).any():
        raise Impossible
    for stage in range(_MOST_STAGES + 1):
        weights = np.exp(posterior - mixture - logsumexp(posterior - mixture))
        size = float(1 / (weights**2).sum())
        if stage % 10 == 0:
            log.info(f"Stage {stage}: {len(points):,} runs, effective sample size {size:,.0f} of {draws:,}.")
        if size >= draws or stage == _MOST_STAGES:
            break
        new = _around_heaviest(points, weights, batch)
        if not has_searched and (abs(new.centre).max() > _FAR or stage == _PATIENCE):
            found = stages.run(_mode, new.centre[None]).reshape(-1, dimensions)
            new, has_searched = _Gaussian(found[0], found[1:]), True
        parts.append((np.log(batch), new))
        more = new.sample(random, batch)
        mixture = np.logaddexp(mixture, np.log(batch) + new.log_density(points))
        at_more = logsumexp([count + part.log_density(more) for count, part in parts], axis=0)
        mixture = np.append(mixture, at_more)
        points = np.vstack([points, more])
        posterior = np.append(posterior, log_posterior(more))
    doubt = (
        f"It has NOT converged: the effective sample size is {size:,.0f} after {_MOST_STAGES} stages, so the "
        "intervals are not to be trusted. Narrow the priors, or check that the model can meet the targets. With many "
        'parameters, use method = "laplace".'
    )
    chosen = points[random.choice(len(points), draws, p=weights / weights.sum())]
    return Found(
        chosen, {"effective_sample_size": size, "converged": int(size >= draws)}, [doubt] * (size < draws)
    )

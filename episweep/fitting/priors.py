"""The coordinates that every method works in: each parameter's normal score under its prior.

There the prior is a standard normal, and no point is out of bounds. Each tail is worked out from its own end, so a
posterior may lie as far out as its data put it.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy.special import exprel, inv_boxcox, log_ndtr, ndtr, ndtri_exp

from episweep.arrays import Floats
from episweep.language.parameter import Parameter
from episweep.sweeps.specs import distributions
from episweep.sweeps.specs.distributions import Distribution
from episweep.sweeps.specs.grid import Design

# The model checks the values up to this score before a calibration starts, and its draws at the end.
REACH = 5.5
_LAST = {"gamma": 37.0, "beta": 20.0}  # the scores past which SciPy has no quantiles


class _Continuous:
    def __init__(self, prior: Distribution) -> None:
        self.prior, self.of_log = prior, hasattr(prior.law, "of")
        self.law: Any = prior.law.of if self.of_log else prior.law
        with np.errstate(divide="ignore"):
            low, high = np.log([max(prior.low, 0), prior.high]) if self.of_log else (prior.low, prior.high)
        self.family, self.cut = self.law.dist.name, np.array([self.law.logcdf(low), self.law.logsf(high)])
        self.log_within = np.log1p(-np.exp(self.cut).sum())

    def _within(self, scores: Floats) -> tuple[Floats, Floats]:
        upper, density = scores > 0, self.log_within - scores**2 / 2
        tail = np.logaddexp(self.cut[upper.astype(int)], self.log_within + log_ndtr(-abs(scores)))
        if self.family == "norm":
            (mean, sd), own = self.law.args, np.where(upper, -1, 1) * ndtri_exp(tail)
            return mean + sd * own, sd * np.exp(density + own**2 / 2)
        if self.family == "uniform":
            start, width = self.law.args
            return start + width * ndtr(scores), width * np.exp(density) / np.sqrt(2 * np.pi)
        values = np.empty_like(tail)
        for side, quantile in ((upper, self.law.isf), (~upper, self.law.ppf)):
            values[side] = quantile(np.exp(tail[side])) if side.any() else 0
        return values, np.exp(density - self.law.logpdf(values)) / np.sqrt(2 * np.pi)

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives."""
        last = _LAST.get(self.family, np.inf)
        values, slopes = self._within(held := scores.clip(-last, last))
        if (far := held != scores).any():
            # So far out, a tail falls exponentially, or else as a power of the distance to its end.
            step = slopes * (scores**2 - last**2) / (2 * held)
            rate = step / (np.where(held > 0, self.prior.high, max(self.prior.low, 0)) - values)
            far &= np.isfinite(rate)
            values = np.where(far, values + step * exprel(-rate), values)
            slopes = np.where(far, slopes * np.exp(-rate) * scores / held, slopes)
        if self.of_log:
            values = inv_boxcox(values, 0)
            slopes = slopes * values
        return values.clip(self.prior.low, self.prior.high), np.where(np.isfinite(slopes), slopes, 0)


class Priors(dict[str, Distribution]):
    def __init__(self, priors: Mapping[str, Distribution]) -> None:
        super().__init__(priors)
        self.continuous = np.array([not each.whole for each in priors.values()])
        alike: dict[int, tuple[Distribution, list[int]]] = {}  # The elements of an array have one prior.
        for k, each in enumerate(priors.values()):
            alike.setdefault(id(each), (each, []))[1].append(k)
        self._alike = [(x if x.whole else _Continuous(x), own) for x, own in alike.values()]

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """`[point, parameter]`, and the derivative of each by its score."""
        values, slopes = np.zeros(points.shape), np.zeros(points.shape)
        with np.errstate(all="ignore"):
            for law, own in self._alike:
                if isinstance(law, Distribution):  # An index may read it, and was checked only so far.
                    values[:, own] = law.quantile(ndtr(points[:, own].clip(-REACH, REACH)))
                else:
                    values[:, own], slopes[:, own] = law(points[:, own])
        return values, slopes

    def named(self, values: Floats) -> dict[str, Floats]:
        return dict(zip(self, np.array(values.T, order="C"), strict=True))

    def columns(self, points: Floats) -> dict[str, Floats]:
        return self.named(self.at(points)[0])


def read(
    design: Design, written: Mapping[str, Any], others: Mapping[str, Parameter]
) -> tuple[Priors, dict[str, Any]]:
    """The priors, and what to store of them. `others` are the likelihood's own parameters, which come last."""
    own = {name: each for name, each in written.items() if name not in others}
    found = distributions.read(design, own, ("priors",)) if own or not others else {}
    stored = distributions.stored(design, own)
    for name, parameter in others.items():
        with design.source.at("priors", name):
            found[name] = distributions.one(parameter, written[name])
        stored[name] = found[name].stored
    return Priors(found), stored


def without(columns: Mapping[str, Floats], names: Collection[str]) -> dict[str, Floats]:
    return {name: column for name, column in columns.items() if name not in names}

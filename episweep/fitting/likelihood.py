"""How likely the targets are, given the cells that the model predicts, with its derivatives. Plain NumPy.

A cell is one element of one output on one date. A target's expected value is a sum of cells with signs, such as a
running total today less that of a week ago, times the share that is reported. The log-likelihood is measured from a
perfect fit, so it is −Σ residual² / 2. A fitted `sd` or `dispersion` adds the term that it changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, digamma, gammaln, inv_boxcox, kl_div, xlog1py, xlogy

from episweep.arrays import Floats, Ints

Columns = Mapping[str, Floats]  # each prior's values, by name
# A level stretch of an output makes a report unlikely, but leaves other points comparable.
_LEAST_RISE = 1e-9
_SIMULATED = 5_000_000  # reports, for their intervals


@dataclass(frozen=True)
class Part:
    """Targets with one likelihood. A name is that of a prior."""

    targets: Ints
    family: str
    reporting: float | str
    spread: float | str  # the sd, or the dispersion
    rises: bool


class Score(NamedTuple):
    value: Floats  # [point], −inf where impossible. The derivatives are 0 there.
    by_cell: Floats  # [point, cell]
    by_name: dict[str, Floats]  # [point], for each prior that the likelihood itself reads


def _value(given: float | str, columns: Columns) -> Any:
    return columns[given][:, None] if isinstance(given, str) else given


def _residuals(family: str, y: Floats, mean: Floats, spread: Any) -> Any:
    if family in ("normal", "lognormal"):
        return (mean - y if family == "normal" else np.log(mean / y)) / spread
    if family == "poisson":
        half = kl_div(y, mean)
    else:
        half = xlogy(y, y / np.where(y > 0, mean, 1)) + xlog1py(y + spread, (mean - y) / (y + spread))
    return np.sign(mean - y) * np.sqrt(2 * np.where(mean < 0, np.inf, half).clip(0))


def _perfect(family: str, y: Floats, spread: Any) -> Any:
    """The part of a perfect fit's log-likelihood that depends on the spread. For counts it is 0 at a Poisson's."""
    if family != "negative_binomial":
        return -np.log(spread) + 0 * y
    some = np.where(y > 0, y, 1)
    rising = gammaln(some) - betaln(spread, some)  # Γ(y + k) / Γ(k), which keeps its digits for a large k
    return np.where(y > 0, rising - y * np.log(spread + y) - spread * np.log1p(y / spread) + y, 0)


def _slopes(family: str, y: Floats, mean: Floats, spread: Any) -> tuple[Any, Any]:
    """Of the log-likelihood, by the mean and by a fitted spread."""
    if family in ("normal", "lognormal"):
        gap = _residuals(family, y, mean, spread)
        return -gap / spread / (1 if family == "normal" else mean), (gap * gap - 1) / spread
    share = y / np.where(y > 0, mean, 1)
    if family == "poisson":
        return share - 1, 0 * mean
    by_spread = digamma(y + spread) - digamma(spread) - np.log1p(mean / spread) + (mean - y) / (mean + spread)
    return share - (y + spread) / (mean + spread), by_spread


@dataclass(frozen=True)
class Likelihood:
    observed: Floats  # [target]
    signs: Any  # [target, cell], sparse
    parts: tuple[Part, ...]

    @property
    def names(self) -> list[str]:
        """The priors that it reads."""
        given = (each for part in self.parts for each in (part.reporting, part.spread))
        return list(dict.fromkeys(each for each in given if isinstance(each, str)))

    def expected(self, cells: Floats, columns: Columns) -> Floats:
        """`[point, target]`, from `[point, cell]`."""
        found: Floats = np.ascontiguousarray((self.signs @ cells.T).T)
        for part in self.parts:
            mean = found[:, part.targets] * _value(part.reporting, columns)
            is_held = part.rises and part.family != "normal"
            found[:, part.targets] = np.maximum(mean, _LEAST_RISE) if is_held else mean
        return found

    def residuals(self, expected: Floats, columns: Columns) -> Floats:
        """`[point, target]`, with the sign of the expected less the observed."""
        found = np.empty_like(expected)
        with np.errstate(all="ignore"):
            for part in self.parts:
                y, mean = self.observed[part.targets], expected[:, part.targets]
                found[:, part.targets] = _residuals(part.family, y, mean, _value(part.spread, columns))
        return found

    def perfect(self, columns: Columns) -> Any:
        """`[point]`: the log-likelihood with every residual 0. It is 0 unless an sd or a dispersion is fitted."""
        with np.errstate(all="ignore"):
            return sum(
                _perfect(part.family, self.observed[part.targets], _value(part.spread, columns)).sum(axis=1)
                for part in self.parts
                if isinstance(part.spread, str)
            )

    def log(self, expected: Floats, columns: Columns) -> Floats:
        """`[point]`, −inf where the model failed or a target is impossible."""
        with np.errstate(all="ignore"):
            found = self.perfect(columns) - 0.5 * (self.residuals(expected, columns) ** 2).sum(axis=1)
        return np.where(np.isnan(found), -np.inf, found)

    def score(self, cells: Floats, columns: Columns) -> Score:
        sums, expected = (self.signs @ cells.T).T, self.expected(cells, columns)
        value, by_sum = self.log(expected, columns), np.empty_like(expected)
        by_name = {name: np.zeros(len(cells)) for name in self.names}
        with np.errstate(all="ignore"):
            for part in self.parts:
                y, mean = self.observed[part.targets], expected[:, part.targets]
                by_mean, by_spread = _slopes(part.family, y, mean, _value(part.spread, columns))
                if part.rises and part.family != "normal":
                    by_mean = np.where(mean > _LEAST_RISE, by_mean, 0)
                by_sum[:, part.targets] = by_mean * _value(part.reporting, columns)
                if isinstance(part.reporting, str):
                    by_name[part.reporting] += (by_mean * sums[:, part.targets]).sum(axis=1)
                if isinstance(part.spread, str):
                    by_name[part.spread] += by_spread.sum(axis=1)
        possible = np.isfinite(value)
        by_cell = (self.signs.T @ np.where(possible[:, None], by_sum, 0).T).T
        return Score(value, by_cell, {name: np.where(possible, x, 0) for name, x in by_name.items()})

    def reach(self, expected: Floats, columns: Columns) -> Floats:
        """`[2, target]`: the middle 95% of reports, simulated from these points with the likelihood's own noise."""
        random, found = np.random.RandomState(0), np.full((2, len(self.observed)), np.nan)
        if not len(sound := np.flatnonzero(np.isfinite(expected).all(axis=1))):
            return found
        rows = np.resize(sound, int(np.clip(_SIMULATED // len(self.observed), 200, 4000)))
        for part in self.parts:
            mean, spread = expected[np.ix_(rows, part.targets)], _value(part.spread, columns)
            spread = spread[rows] if isinstance(part.spread, str) else spread
            if part.family in ("normal", "lognormal"):
                noise = spread * random.standard_normal(mean.shape)
                reports = mean + noise if part.family == "normal" else mean * inv_boxcox(noise, 0)
            else:
                if part.family != "poisson":
                    mean = mean * random.gamma(spread, 1 / spread, mean.shape)
                reports = np.where(mean < 1e15, random.poisson(mean.clip(0, 1e15)), mean)
            found[:, part.targets] = np.quantile(reports, [0.025, 0.975], axis=0)
        return found

"""Errors that run in a pattern. A fitted dispersion or sd grows to cover their size, but cannot hide their order.

A report's rank is its mid-quantile under the fit, less a half. Its mean is 0 for any likelihood, even at small counts,
and it is bounded, so no one outlier makes a pattern. Ranks of independent reports have a correlation of about
0 ± 1 / √pairs, and fitting pulls that below 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincc, ndtr

from episweep.arrays import Floats
from episweep.fitting.likelihood import Columns, Likelihood
from episweep.fitting.series import Series
from episweep.io.periods import WEEK

_LEAST_CORRELATION, _LEAST_SCORE = 0.3, 3.1  # Chance gives that score once in a thousand.
_CLOSE = 0.01  # a miss of no account, as a share of the values
_WELL_WITHIN = 0.25  # a mean squared residual that a stated sd or dispersion amply allows


class Errors(NamedTuple):
    """Of each target, at one point."""

    ranks: Floats
    sizes: Floats  # Squared. They matter if their mean is over 1; data with no noise leave smaller, smooth errors.


def _at_most(family: str, count: Floats, mean: Floats, dispersion: float) -> Floats:
    if family == "poisson":
        share = gammaincc(count + 1, mean)
    else:
        share = betainc(dispersion, count + 1, dispersion / (dispersion + mean))
    return np.where(count > -1, share, 0)


def errors(likelihood: Likelihood, fitted: Floats, residuals: Floats, point: Columns) -> Errors:
    ranks, sizes = np.zeros(len(fitted)), np.zeros(len(fitted))
    with np.errstate(all="ignore"):
        for part in likelihood.parts:
            observed, mean, misses = (x[part.targets] for x in (likelihood.observed, fitted, residuals))
            spread = float(point[part.spread][0]) if isinstance(part.spread, str) else part.spread
            if part.family in ("normal", "lognormal"):
                share = ndtr(-misses)
                scale = np.sqrt(np.mean(observed**2)) if part.family == "normal" else 1
                size = (misses * spread / scale / _CLOSE) ** 2
            else:
                share = sum(_at_most(part.family, observed - k, mean, spread) for k in (0, 1)) / 2
                size = (observed - mean) ** 2 / np.maximum(mean, 1)
            if not isinstance(part.spread, str) and np.mean(misses**2) < _WELL_WITHIN:
                size = 0 * size
            ranks[part.targets], sizes[part.targets] = share - 0.5, size
    return Errors(ranks, sizes)


def _correlation(series: Series, ranks: Floats, lag: int) -> float | None:
    """Between each count and that `lag` later at the same place, if it is beyond chance."""
    is_pair = series.elements[lag:] == series.elements[:-lag]
    if lag == WEEK:
        is_pair &= series.days[lag:] - series.days[:-lag] == WEEK
    early, late = ranks[:-lag][is_pair], ranks[lag:][is_pair]
    if not (scale := np.sqrt((early @ early) * (late @ late))) > 0:
        return None
    correlation = float(early @ late / scale)
    # Counts that are all but sure to be 0 have ranks near 0, and are no evidence.
    pairs = (early @ early + late @ late) ** 2 / ((early**2 + late**2) ** 2).sum()
    pairs = min(len(early), 1.5 * pairs)
    return correlation if correlation > max(_LEAST_CORRELATION, _LEAST_SCORE / np.sqrt(pairs)) else None


def _longest_run(series: Series, ranks: Floats) -> str:
    breaks = (np.diff(np.sign(ranks)) != 0) | (np.diff(series.elements) != 0)
    run = max(np.split(np.arange(len(ranks)), np.flatnonzero(breaks) + 1), key=lambda x: abs(ranks[x].sum()))
    side = "above" if ranks[run[0]] > 0 else "below"
    return f"{len(run):,} reports in a row are {side} the fit, starting with {series.labels[run[0]]}"


def doubt(series: Series, ranks: Floats, sizes: Floats) -> str | None:
    if not sizes.mean() > 1:
        return None
    daily, weekly = (_correlation(series, ranks, lag) for lag in (1, WEEK))
    if weekly and weekly > (daily or 0) + _LEAST_CORRELATION / 2:
        return (
            f"the fit's errors run in a weekly pattern, with a correlation of {weekly:.2f} from one week to the "
            "next. The likelihood takes them for independent noise. Pool the days with every = 7."
        )
    if daily:
        return (
            f"the fit's errors run in a pattern, with a correlation of {daily:.2f} from one report to the next: "
            f"{_longest_run(series, ranks)}. The likelihood takes them for independent noise, so the parameters may "
            "be biased and their intervals too narrow. Check the model, the delay, and what the dates mean."
        )
    return None

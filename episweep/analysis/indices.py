"""The estimators of sensitivity. Each takes a sample's columns and one output, and gives a value a parameter.

`laws` are the parameters' distributions, as a spec has them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from episweep.analysis.dataset import as_numbers
from episweep.arrays import Floats
from episweep.sweeps.specs import samples

Columns = Mapping[str, NDArray[Any]]
Measures = dict[str, Floats]
_SEED = 1
_ROUNDING = 1e-12  # A sum that the equations conserve drifts by about 1e-14 of itself in a run.
_LAST_BIT = 2.0**-19  # of ten billion people
_DEGREE = 4


def varies(y: Floats) -> bool:
    """By more than rounding.

    A difference of large numbers, such as S + I + R − N, is small but keeps their rounding. It gives itself away
    by being a few multiples of their last bit, which is far finer than a count or a part of a day.
    """
    span = np.ptp(y)
    if span <= _ROUNDING * abs(y).max():
        return False
    bit = 2.0 ** np.ceil(np.log2(span) + np.log2(np.finfo(float).eps / _ROUNDING))
    return not (bit > 0 and not (y % bit).any() and (y % (2 * _LAST_BIT)).any())


def _with_interval(name: str, value: Floats, low: Floats, high: Floats) -> Measures:
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def _positive(name: str, value: Floats, errors: Floats, more: Floats | float = 0) -> Measures:
    """A measure whose relative error is the mean of `errors[unit, parameter]`, with `more` variance besides.

    Such measures are skewed, so the interval is even in the logarithm. Heavy tails make the variance itself unsure,
    so Student's degrees of freedom follow from the kurtosis, as in Satterthwaite's rule.
    """
    count, squares = np.isfinite(errors).sum(axis=0), errors**2
    variance = np.nansum(squares, axis=0) / (count - 1)
    freedom = np.fmin(count - 1, 2 * count * variance**2 / np.nanvar(squares, axis=0))
    factor = np.exp(stats.t.ppf(0.975, freedom) * np.sqrt((variance + more) / count))
    factor = np.where(value == 0, 1, factor)
    return _with_interval(name, value, value / factor, value * factor)


def sobol(x: Columns, y: Floats) -> Measures:
    from SALib.analyze import sobol

    resamples = 200 if len(y) < 200_000 else 30  # SALib holds them all at once.
    problem, measures = samples.unit_problem(list(x)), Measures()
    estimates = sobol.analyze(problem, y, calc_second_order=False, num_resamples=resamples, seed=_SEED)
    # The variance is that of each group's first and last point, which may all miss a rare event.
    known = 1 if varies(y.reshape(-1, len(x) + 2)[:, [0, -1]]) else np.nan
    for name, key in (("first", "S1"), ("total", "ST")):
        value, half = known * estimates[key], estimates[f"{key}_conf"]
        measures |= _with_interval(name, value, value - half, value + half)
    return measures


def _is_label(law: Any) -> bool:
    return isinstance(law, list) and isinstance(law[0], str)


def _places(column: NDArray[Any], law: Any) -> Floats:
    """A Morris sample's values, in units of the whole range, or for labels as their place in the list."""
    if _is_label(law):
        return np.array([law.index(each) for each in column], float)
    values = as_numbers(column)
    if isinstance(law, dict) and "to" not in law:
        return values
    ends = as_numbers(law if isinstance(law, list) else [law["from"], law["to"]])
    return np.asarray(np.log(values) / np.ptp(np.log(ends)) if "log" in law else values / np.ptp(ends))


def unvisited(column: NDArray[Any], law: Any) -> list[Any]:
    """The values of a list that a sample never takes."""
    if not isinstance(law, list):
        return []
    seen = np.isin(law, column) if _is_label(law) else np.isin(as_numbers(law), as_numbers(column))
    return [each for each, is_seen in zip(law, seen, strict=True) if not is_seen]


def morris(x: Columns, y: Floats, laws: Mapping[str, Any]) -> Measures:
    """Morris 1991, with the mu_star of Campolongo, Cariboni and Saltelli 2007.

    An effect is a step's change in the output, over the share of the range that this step really crossed.
    """
    changes, columns = np.diff(y.reshape(-1, len(x) + 1)), []
    for name, column in x.items():
        law = laws[name]
        steps = np.diff(_places(column, law).reshape(len(changes), -1))
        change, step = (changes * (steps != 0)).sum(axis=1), steps.sum(axis=1)
        if _is_label(law):  # Any two are the whole range apart.
            step = np.sign(step)
        elif isinstance(law, dict) and "to" not in law:  # A distribution's step crosses half its probability.
            step = np.sign(step) / 2
        columns.append(change / np.where(step == 0, np.nan, step))
    effects = np.stack(columns, axis=1)
    size = np.nanmean(abs(effects), axis=0)
    signed = np.where([_is_label(laws[name]) and len(laws[name]) > 2 for name in x], np.nan, effects)
    return _positive("mu_star", size, abs(effects) / size - 1) | {
        "mu": np.nanmean(signed, axis=0),
        "sigma": np.nanstd(signed, axis=0, ddof=1),
    }


def _log_mean_errors(values: Floats) -> Floats:
    """The jackknife's account of each unit's part in the error of the logarithm of their mean."""
    count = len(values)
    left = np.log(((values.sum(axis=0) - values) / values.sum(axis=0)).clip(1 / count**2))
    return np.asarray((count - 1) * (left.mean(axis=0) - left))


def _beyond_strata(errors: Floats, x: Columns) -> tuple[Floats, Floats | float]:
    """What a Latin hypercube leaves of errors: the part that is no sum of terms in one parameter (Stein 1987).

    The sum is fitted by polynomials. With the rest comes the sum's own variance within strata.
    """
    count = len(errors)
    if count < 8 * _DEGREE * len(x):
        return errors, 0
    ranks = [stats.rankdata(np.unique(column, return_inverse=True)[1]) for column in x.values()]
    terms = [np.polynomial.legendre.legvander(2 * rank / (count + 1) - 1, _DEGREE) for rank in ranks]
    terms = [each[:, 1:] - each[:, 1:].mean(axis=0) for each in terms]
    inverse = np.linalg.pinv(design := np.hstack(terms), 1e-9)
    weights, leverage = inverse @ errors, np.einsum("nk,kn->n", design, inverse)
    within = sum(
        (np.diff((each @ own)[rank.argsort()], axis=0) ** 2).mean(axis=0) / 12
        for each, own, rank in zip(terms, np.split(weights, len(x)), ranks, strict=True)
    )
    return (errors - design @ weights) / (1 - leverage[:, None]), within


def from_gradients(
    x: Columns, y: Floats, gradients: Mapping[str, Floats], sample: Mapping[str, Any]
) -> Measures:
    """Sobol and Kucherenko 2009. The bound's constant is known for plain ranges and for normal distributions."""
    gradient, variance = np.stack(list(gradients.values()), axis=1), y.var() if varies(y) else np.nan
    constants = [
        ((law["to"] - law["from"]) / np.pi) ** 2 if "to" in law and "log" not in law
        else law["normal"][1] ** 2 if "normal" in law
        else np.nan
        for law in (sample["parameters"][name] for name in gradients)
    ]  # fmt: skip
    inputs = np.stack([x[name] for name in gradients], axis=1)
    # A share is a product of three means, and errs by all three. The points of a Saltelli group err together.
    squares, spreads, spread = (
        (each**2).reshape(sample["count"], -1, each.shape[1]).mean(axis=1)
        for each in (gradient, inputs - inputs.mean(axis=0), y[:, None] - y.mean())
    )
    errors = _log_mean_errors(squares) + _log_mean_errors(spreads) - _log_mean_errors(spread)
    share = squares.mean(axis=0) * spreads.mean(axis=0) / variance
    left = _beyond_strata(errors, x) if sample["method"] == "latin" else (errors, 0)
    return _positive("share", share, *left) | {
        "total_bound": constants * squares.mean(axis=0) / variance,
        "mean": gradient.mean(axis=0),
        "mean_square": squares.mean(axis=0),
    }

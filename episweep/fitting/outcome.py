"""What a result keeps of its targets, for the picture of the fit, and the reasons to doubt that fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtr, chdtri

from episweep.arrays import Floats
from episweep.dates import CF_UNITS, snapped
from episweep.fitting import patterns
from episweep.fitting.problem import Problem
from episweep.fitting.series import NEVER, Periods, Series
from episweep.io.result import Coordinate
from episweep.language import reach
from episweep.language.names import spare

# A fit is far worse than its likelihood allows if its deviance is this many times its targets, and not by chance.
_FAR_WORSE, _BY_CHANCE = 3, 1e-6
_FEWEST_CHANGES = 3
_SELDOM, _OFTEN = 0.05, 0.2  # shares of a series' changes that are falls
_FITTED_AS = {"level": "{}", "new": "the rises of {}", "cumulative": "the rises of {}"}


def _when_reported(problem: Problem) -> list[Coordinate]:
    """Each target has a date, a time or neither, as it was given."""
    dates, times = [], []
    for each in problem.series:
        days, blanks = np.where(each.days == NEVER, np.nan, each.days), np.full(len(each.days), np.nan)
        dates.append(days if each.zero is None else blanks)
        times.append(blanks if each.zero is None else snapped(days - each.zero))
    time_name = spare("target_time", {*problem.model.parameters, *problem.others, *problem.model.loaded.dims})
    both = (
        Coordinate("target_date", "target", np.concatenate(dates), "date reported", CF_UNITS),
        Coordinate(time_name, "target", np.concatenate(times), "time reported, since first_day", "day"),
    )
    return [each for each in both if not np.isnan(each.values).all()]


def coordinates(problem: Problem, points: Floats, fitted: Floats) -> list[Coordinate]:
    likelihood, series = problem.fitter.likelihood, problem.series
    low, high = likelihood.reach(fitted, problem.fitter.priors.columns(points))
    titles, places = list[str](), list[str]()
    for each in series:
        output, count = each.keys.output, len(each.days)
        title = f"{each.name}, against {_FITTED_AS[each.counts].format(output)}" if each.name else output
        titles += [title] * count
        spelt = each.places.spelt(each.elements, by_name=True)
        places += map(", ".join, zip(*spelt, strict=True)) if spelt else [""] * count
    found = {
        "target": ([label for each in series for label in each.labels], "target"),
        "target_observed": (likelihood.observed, "value aimed at"),
        "target_low": (low, "2.5% point of a report, by the fit and its likelihood"),
        "target_high": (high, "97.5% point of a report, by the fit and its likelihood"),
        "target_series": (titles, "what is fitted to what"),
        "target_place": (places, "element of the output"),
    }
    return [
        *(Coordinate(name, "target", np.array(values), about) for name, (values, about) in found.items()),
        *_when_reported(problem),
    ]


def _falls(series: Series, values: Floats) -> float:
    """The share of its changes, from one date to the next at one place, that are falls. NaN if there are few."""
    values = values / np.bincount(series.periods.count)  # Pooled periods may differ in length.
    steps = np.diff(values)[np.diff(series.elements) == 0]
    steps = steps[abs(steps) > 1e-9 * abs(values).max()]
    return float((steps < 0).mean()) if len(steps) >= _FEWEST_CHANGES else np.nan


def _is_too_smooth(series: Series, fitted: Floats) -> bool:
    """Whether its steps have the noise of counts, which is far less than if each level were a count."""
    same = np.diff(series.elements) == 0
    steps, misses = np.diff(fitted)[same], np.diff(series.periods.observed - fitted)[same] ** 2
    as_levels = (misses / np.maximum((fitted[1:] + fitted[:-1])[same], 1)).sum()
    return bool(misses.sum() > np.maximum(steps, 1).sum() / 4 and chdtr(len(steps), as_levels) < _BY_CHANCE)


def _other_kind(series: Series, fitted: Floats, is_total: bool, is_poor: bool) -> str | None:
    """Noise makes a series fall and growth keeps one from falling, so the shape alone is seldom enough."""
    output, observed = series.keys.output, series.periods.observed
    seen, made = _falls(series, observed), _falls(series, fitted)
    is_level = series.counts == "level"
    if is_level and not made > 0 and (is_total or (seen <= _SELDOM and _is_too_smooth(series, fitted))):
        if seen <= _SELDOM and series.keys.likelihood in ("poisson", "negative_binomial"):
            return (
                f"it is a running total, like {output}, but each row is fitted as an independent count. That counts "
                'early cases again on every date, and makes intervals too narrow. Set counts = "cumulative".'
            )
        if seen >= _OFTEN and (
            is_poor or observed[-1] < observed[series.elements == series.elements[-1]].max() / 2
        ):
            return f'it rises and falls like new counts, but {output} is a running total. Set counts = "new".'
    elif series.counts != "cumulative" and seen <= _SELDOM and (is_poor or made >= 2 * _OFTEN):
        mend = 'set counts = "cumulative"' + ", with an output that is a running total" * (not is_total)
        what = "new counts" if series.counts == "new" else f"{output}, which can fall"
        return f"it only rises, like a running total, but is fitted as {what}. If it is one, {mend}."
    elif series.counts != "level" and not is_total and is_poor:
        return (
            f'counts = "{series.counts}" fits the rises of {output}, which does not look like a running total. '
            'Name an output that is one, or set counts = "level".'
        )
    return None


def _misfit(residuals: Floats, labels: list[str], is_poisson: bool) -> str | None:
    deviance, count = float((residuals**2).sum()), len(residuals)
    if not deviance > max(_FAR_WORSE * count, chdtri(count, _BY_CHANCE)):
        return None
    wider = 'use likelihood = "negative_binomial"' if is_poisson else "fit the sd or dispersion"
    return (
        f"the fit is far worse than its likelihood allows, with a deviance of {deviance:,.0f} where about {count:,} is "
        f"expected. The worst is {labels[abs(residuals).argmax()]}. Its parameters and intervals are not to be "
        f"trusted: check the model, the priors and the data, or {wider}."
    )


def _as_series(written: list[Series]) -> Iterator[tuple[Series, list[int]]]:
    """The dated targets of each output as a table would give them, and which they are."""
    groups: dict[tuple[str, str], list[int]] = {}
    for k in sorted(range(len(written)), key=lambda k: (written[k].elements[0], written[k].days[0])):
        if written[k].days[0] != NEVER:
            groups.setdefault((written[k].keys.output, written[k].keys.likelihood), []).append(k)
    for rows in groups.values():
        columns = {
            name: np.concatenate([getattr(written[k].periods, name) for k in rows])
            for name in ("element", "since", "day", "value")
        }
        yield replace(written[rows[0]], periods=Periods(np.arange(len(rows)), **columns)), rows


def doubts(problem: Problem, points: Floats, fitted: Floats) -> Iterator[str]:
    """They are judged at the most likely of the points."""
    likelihood, columns = problem.fitter.likelihood, problem.fitter.priors.columns(points)
    best = int(likelihood.log(fitted, columns).argmax())
    point = {name: x[[best]] for name, x in columns.items()}
    residuals = likelihood.residuals(fitted[[best]], point)[0]
    errors = patterns.errors(likelihood, fitted[best], residuals, point)

    def pattern(series: Series, rows: slice | list[int], poor: str | None) -> str | None:
        if poor or problem.fitter.replicates:  # One run of a model that draws strays for days at a time.
            return None
        return patterns.doubt(series, errors.ranks[rows], errors.sizes[rows])

    def other_kind(series: Series, rows: slice | list[int], poor: str | None) -> str | None:
        output = series.keys.output
        is_total = reach.accumulates(problem.model.equations, output) or "cumul" in output.lower()
        return _other_kind(series, fitted[best, rows], is_total, bool(poor))

    written = [each for each in problem.series if not each.name]
    if done := len(written):
        is_poisson = any(each.keys.likelihood == "poisson" for each in written)
        poor = _misfit(residuals[:done], [each.labels[0] for each in written], is_poisson)
        for each, listed in _as_series(written):
            if said := other_kind(each, listed, poor):
                yield f"{problem.name}, targets of {each.keys.output}: {said} That is a key of [observations]."
            elif said := pattern(each, listed, poor):
                yield f"{problem.name}, targets of {each.keys.output}: {said}"
        yield from [f"{problem.name}, targets: {poor}"] * bool(poor)
    for each in problem.series[done:]:
        rows = slice(done, done := done + len(each.days))
        poor = _misfit(residuals[rows], each.labels, each.keys.likelihood == "poisson")
        cause = other_kind(each, rows, poor) or pattern(each, rows, poor)
        yield from (f"{each.name}: {said}" for said in (cause, poor) if said)

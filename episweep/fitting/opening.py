"""Levels reported at the instant on which their output begins.

They count, unless the model is 0 there whatever its parameters, as a day's count or a total is. Such a row tells
nothing about them, and under most likelihoods it would make every point impossible.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from episweep.arrays import Bools
from episweep.fitting import counted
from episweep.fitting.series import Periods, Series
from episweep.language import chance
from episweep.solver.dated import Cells, DatedOutputs
from episweep.solver.space import Space

_POINTS = 96  # across the priors


def _is_always_zero(output: str, dated: DatedOutputs, space: Space) -> Bools:
    """For each element. The one axis of `space` spans the priors."""
    rows = np.linspace(0, space.size - 1, _POINTS).astype(np.int64)
    points = {name: x[rows] for name, x in space.axes[0].columns.items()}
    if dated.model.draws:
        points[chance.REPLICATE] = np.arange(float(_POINTS))
    (run,) = Cells(dated, np.array([output]), np.array([float(dated.begins(output)[0])]), space, ()).runs()
    return np.asarray((run.objective.values(points, _POINTS).values[output][:, 0] == 0).all(axis=0))


def _with_rows(series: Series, kept: Bools) -> Series:
    rows, source = series.periods, series.source
    old_counts, counts = np.unique(rows.count[kept], return_inverse=True)
    periods = Periods(counts, rows.element[kept], rows.since[kept], rows.day[kept], rows.value[kept])
    return replace(
        series,
        periods=periods,
        stored=series.stored | {"counted": counted.as_text(periods, series.places, series.zero)},
        source=(lambda count: source(old_counts[count])) if source else None,
    )


def informative(
    tables: list[Series], dated: DatedOutputs, space: Space, notices: list[str]
) -> Iterator[Series]:
    """Each without such rows, which a notice counts. Raises ParameterError."""
    for each in tables:
        output, rows = each.keys.output, each.periods
        day, called = dated.begins(output)
        is_void = (rows.day == day + each.delay) & (rows.value != 0)
        if is_void.any():
            is_void &= _is_always_zero(output, dated, space)[rows.element]
        if is_void.all() or not is_void.any():
            yield each
            continue
        notices.append(
            f"{each.name}: values on the model's {called}, when {output} is always 0, left out: {is_void.sum():,}."
        )
        yield _with_rows(each, ~is_void)

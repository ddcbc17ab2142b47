"""An optimisation's result as a table, a row for each point of the grid. It reads through h5py alone."""

import itertools
from typing import Any

import numpy as np

from episweep.io import display
from episweep.io.result import CONVERGED, FAILURE, NOT_CONVERGED, attribute, dims_of
from episweep.printing import tabulate

_MOST_ROWS = 40


def _cell(dataset: Any, point: tuple[int, ...]) -> str:
    values = np.asarray(dataset[point])
    values = values[..., 0] if dims_of(dataset)[-1:] == ["statistic"] else values
    if np.isnan(values).all():
        return ""
    ends = (display.number(end(values), 6 if values.size == 1 else 3) for end in (np.nanmin, np.nanmax))
    return " to ".join(dict.fromkeys(ends))


def _elements(file: Any, names: list[str]) -> str:
    """Of a single optimum: a table for each short dimension, since a range hides which element has what."""
    along: dict[str, list[str]] = {}
    for name in names:
        dims = [dim for dim in dims_of(file[name]) if dim != "statistic"]
        if len(dims) == 1 and len(file[dims[0]]) <= _MOST_ROWS:
            along.setdefault(dims[0], []).append(name)
    text = ""
    for dim, held in along.items():
        labels = display.labels(file[dim])
        rows = [[label, *(_cell(file[name], (k,)) for name in held)] for k, label in enumerate(labels)]
        text += "\n\n" + tabulate(rows, [dim, *held])
    return text


def describe(file: Any) -> str:
    failure, grid = file[FAILURE], dims_of(file[FAILURE])
    reasons = attribute(failure, "flag_meanings").split()
    flagged = NOT_CONVERGED not in reasons
    names = [x for x, each in file.items() if "_FillValue" in each.attrs and not (flagged and x == CONVERGED)]
    rows = []
    for point in itertools.islice(np.ndindex(failure.shape), _MOST_ROWS):
        if code := failure[point]:
            verdict = reasons[code].replace("_", " ").upper()
        else:
            verdict = "NOT CONVERGED" if flagged and not file[CONVERGED][point] else "converged"
        where = [display.labels(file[dim], [k])[0] for dim, k in zip(grid, point, strict=True)]
        rows.append([*where, verdict, *(_cell(file[name], point) for name in names)])
    more = failure.size - len(rows)
    return (
        f"The {attribute(file, 'objective')}:\n"
        + tabulate(rows, [*grid, "search", *names])
        + f"\n... and {more:,} more points. `episweep export` writes them all." * bool(more)
        + ("" if grid or failure[()] else _elements(file, names))
    )

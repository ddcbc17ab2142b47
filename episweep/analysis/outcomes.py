"""The headline of a result with replicates: each output's mean and interval, a slab at a time."""

from pathlib import Path

import numpy as np
import xarray

from episweep.analysis import dataset as results, pooled
from episweep.io import result
from episweep.io.display import span
from episweep.printing import tabulate

_FEW = 8  # points of a dimension that get a row each


def _spans(output: xarray.DataArray) -> list[str]:
    """Of each statistic, over all else."""
    low, high = np.full((2, 3), np.nan)
    others = [str(dim) for dim in output.dims if dim != "statistic"]
    for slab in results.slabs(output.sizes, others):
        rows = output.variable.isel(slab).compute().transpose("statistic", ...).values.reshape(3, -1)
        low, high = np.fmin(low, np.fmin.reduce(rows, axis=1)), np.fmax(high, np.fmax.reduce(rows, axis=1))
    return list(map(span, low, high))


def describe(path: Path) -> str:
    with result.open_dataset(path) as whole:
        dataset = pooled.over_replicates(whole, spread=True, quiet=True)
        by = [dim for dim in results.grid(dataset) if 1 < dataset.sizes[dim] <= _FEW][:1]
        rows, names = [], results.outputs(dataset)
        for name in names:
            for k in range(dataset.sizes[by[0]] if by else 1):
                output = dataset[name].isel(dict.fromkeys(by, k))
                titles = ["", ""] if k else [name, output.attrs["units"]]
                rows.append([*titles, *(results.label(output[dim].values) for dim in by), *_spans(output)])
        notes = [f"Over {pooled.described(dataset)}."]
        notes += ["A range is across scenarios, or elements."] * any(" to " in row[-3] for row in rows)
        notes += [pooled.FOR_BOTH] * bool(pooled.dimension(whole) and "statistic" in whole.dims)
        if gaps := [name for name in names if pooled.has_gaps(dataset, name)]:
            notes.append(f"Replicates in which {' or '.join(gaps)} is NaN are left out of it.")
    table = tabulate(rows, ["output", "unit", *by, "mean", "2.5%", "97.5%"])
    return f"{table}\n\n{' '.join(notes)}"

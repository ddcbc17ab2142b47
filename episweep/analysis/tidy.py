"""A result as a tidy table: a row for each point, a column for each coordinate and variable."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray

from episweep.analysis import dataset as results
from episweep.analysis.dataset import ResultLike
from episweep.io.export import write_csv
from episweep.io.result import FAILURE
from episweep.language.names import spare
from episweep.sweeps.specs import arrays

_ROWS_AT_ONCE = 1 << 17


def _tables(dataset: xarray.Dataset, names: Sequence[str]) -> Iterator[pd.DataFrame]:
    columns: dict[str, xarray.Variable] = {}
    known = arrays.of(dataset.attrs)
    for name in names:
        each = dataset[name].variable
        if name in known and known[name].dims and each.dims == ("draw", *arrays.dims(known, name)):
            flat = each.values.reshape(len(each), -1).T  # A column an element, so that it serves as `draws`.
            columns |= {x: xarray.Variable("draw", flat[k]) for k, x in enumerate(known.elements(name))}
            continue
        across = next((dim for dim in ("axis", "wrt") if dim in each.dims), None)
        parts = enumerate(dataset[across].values) if across else ()
        taken = {*dataset.variables, *columns}
        split = {spare(f"{name}_{label}", taken): each.isel({across: k}) for k, label in parts}
        columns |= split or {name: each}
    dims = list(dict.fromkeys(str(dim) for each in columns.values() for dim in each.dims))
    fixed = {str(name): each.variable for name, each in dataset.coords.items() if not each.dims}
    labels = {str(each.name): each.variable for dim in dims for each in results.along(dataset, dim)}
    columns = fixed | labels | columns
    if dataset.attrs.get("failed") or not dataset.attrs.get("complete", 1):
        columns[FAILURE] = dataset[FAILURE].variable
    for slab in results.slabs(dataset.sizes, dims, _ROWS_AT_ONCE):
        table = pd.DataFrame(
            {name: results.spread(each, dataset.sizes, dims, slab).ravel() for name, each in columns.items()}
        )
        if FAILURE in table:
            table[FAILURE] = np.array(["", *dataset[FAILURE].flag_meanings.split()[1:]])[table[FAILURE]]
        yield results.marked(table, dataset)


def export(
    result: ResultLike,
    out: str | os.PathLike[str],
    variables: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write `variables`, by default the outputs, as CSV. A slope or a gradient has a column a parameter."""
    dataset = results.select(result, at)
    names = results.named(dataset, variables) or results.outputs(dataset)
    if not variables and "method" in dataset.attrs:  # A calibration's targets would multiply its draws.
        names = [name for name in names if "target" not in dataset[name].dims]
    write_csv(Path(out), _tables(dataset, names), overwrite)

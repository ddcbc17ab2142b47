"""Finding one's way in a result: its grid, its outputs, a selection from it, and its numbers a slab at a time."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from episweep.errors import InputError, suggest
from episweep.io import result
from episweep.models.parameter import as_date

ResultLike = xarray.Dataset | str | os.PathLike[str]
_SLAB = 1 << 21  # numbers


def opened(given: ResultLike) -> xarray.Dataset:
    return given if isinstance(given, xarray.Dataset) else result.open_dataset(Path(given))


def name_of(dataset: xarray.Dataset) -> str:
    return os.path.basename(str(dataset.encoding.get("source", "result")))


def grid(dataset: xarray.Dataset) -> list[str]:
    """The dimensions that tell scenarios apart."""
    return list(map(str, dataset[result.FAILURE].dims if result.FAILURE in dataset else dataset.dims))


def outputs(dataset: xarray.Dataset) -> list[str]:
    """Not slopes or gradients."""
    names = [str(name) for name, each in dataset.data_vars.items() if each.dtype == np.float64]
    return [name for name in names if not name.endswith(("_slope", "_gradient"))]


def variable(dataset: xarray.Dataset, name: str) -> xarray.DataArray:
    known = [
        str(key)
        for key, each in dataset.variables.items()
        if each.dtype.kind in "fi" and key != result.FAILURE
    ]
    if name not in known:
        raise InputError(f"{name_of(dataset)}: it has no variable {name}. {suggest(name, known)}")
    return dataset[name]


def label(value: Any) -> str:
    """A point of a coordinate, as text."""
    value = np.asarray(value)[()]
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def index(dataset: xarray.Dataset, dim: str, wanted: Any) -> int:
    """Where a value, or its text, lies along a dimension. A city may go by its name."""
    place = name_of(dataset)
    if dim not in dataset.dims:
        raise InputError(f"{place}: it has no dimension {dim}. {suggest(dim, map(str, dataset.dims))}")
    points = dataset[dim].values
    try:
        if points.dtype.kind == "M":
            matches = points == np.datetime64(as_date(wanted))
        elif points.dtype.kind in "fi":
            matches = points == float(wanted)
            matches = matches if matches.any() else np.isclose(points, float(wanted), rtol=1e-5, atol=0)
        else:
            matches = points == str(wanted)
            if not matches.any() and f"{dim}_name" in dataset.coords:
                matches = dataset[f"{dim}_name"].values == str(wanted)
    except (ValueError, TypeError):
        matches = np.zeros(len(points), bool)
    if matches.sum() != 1:
        known = [label(point) for point in (points[matches] if matches.any() else points)[:400]]
        raise InputError(f"{place}: {wanted} is not one point of {dim}. {suggest(str(wanted), known)}")
    return int(matches.argmax())


def select(dataset: xarray.Dataset, at: Mapping[str, Any] | None) -> xarray.Dataset:
    """Fix dimensions at a value each, lazily."""
    return dataset.isel({dim: index(dataset, dim, wanted) for dim, wanted in (at or {}).items()})


def slabs(sizes: Mapping[Any, int], order: Sequence[str], most: int = _SLAB) -> Iterator[dict[str, slice]]:
    """Boxes that cover these dimensions in C order, each with at most about `most` points."""
    shape = [sizes[dim] for dim in order]
    cut = next((k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= most), None)
    if cut is None:
        yield {}
        return
    step = max(most // math.prod(shape[cut + 1 :]), 1)
    for corner in np.ndindex(*shape[:cut]):
        for first in range(0, shape[cut], step):
            outer = {dim: slice(k, k + 1) for dim, k in zip(order, corner, strict=False)}
            yield outer | {order[cut]: slice(first, first + step)}

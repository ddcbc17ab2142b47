"""A result's kept replicates as their mean and interval, worked out a slab at a time when they are read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from episweep import intervals
from episweep.io.result import FAILURE, REPLICATES, WITH_GAPS
from episweep.printing import counted, log

_SLAB = 1 << 21  # numbers
FOR_BOTH = "For an interval that holds both draws and chance, run with keep_replicates = false."


def dimension(dataset: xarray.Dataset) -> str | None:
    """That of the replicates, if it is free. A model may have a `replicate` of its own."""
    free = (str(dim) for dim in dataset.dims if dim in dataset.coords)
    return next((dim for dim in free if dataset[dim].attrs.get("long_name") == REPLICATES), None)


def has_gaps(dataset: xarray.Dataset, name: str) -> bool:
    """Whether NaN is one of an output's answers, as it is of `day_when`."""
    return name in dataset.attrs.get(WITH_GAPS, "").split()


class _Pooled(BackendArray):
    """One variable without its replicates. It has one more axis, at `place`, for the statistics that are `wanted`."""

    def __init__(
        self, dataset: xarray.Dataset, name: str, dim: str, wanted: Sequence[str], quiet: bool
    ) -> None:
        self.name, self.dim, self.wanted = name, dim, np.array(wanted)
        self.source, self.gaps, self.told = dataset[name].variable, has_gaps(dataset, name), quiet
        self.failures = dataset[FAILURE].variable if self.gaps and FAILURE in dataset else None
        self.dims = [str(each) for each in self.source.dims if each != dim]
        self.is_slope = self.dims[-1:] == ["axis"] and name.endswith("_slope")
        self.place = len(self.dims) - (self.is_slope or self.dims[-1:] == ["wrt"])
        sizes = [self.source.sizes[each] for each in self.dims]
        self.shape = (*sizes[: self.place], len(wanted), *sizes[self.place :])
        self.dtype = self.source.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        points = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        rows = list(map(np.atleast_1d, points))
        wanted = self.wanted[rows.pop(self.place)].tolist()
        shape = [size for each in points for size in each.shape]
        if not math.prod(shape):
            return np.empty(shape, self.dtype)
        return np.moveaxis(self._halved(rows, wanted), -1, self.place).reshape(shape)

    def _halved(self, rows: list[Any], wanted: list[str]) -> Any:
        axis = next((k for k, each in enumerate(rows) if len(each) > 1), None)
        if axis is None or math.prod(map(len, rows)) * self.source.sizes[self.dim] <= _SLAB:
            return self._slab({dim: _as_slice(x) for dim, x in zip(self.dims, rows, strict=True)}, wanted)
        halves = ([*rows[:axis], half, *rows[axis + 1 :]] for half in np.array_split(rows[axis], 2))
        return np.concatenate([self._halved(half, wanted) for half in halves], axis)

    def _slab(self, slab: dict[str, Any], wanted: list[str]) -> Any:
        runs = self.source.isel(slab).compute().transpose(..., self.dim)
        if self.name == FAILURE:
            return runs.values.max(axis=-1, keepdims=True)
        statistics = np.moveaxis(intervals.of(runs.values, wanted, self.gaps), 0, -1)
        if self.is_slope:  # A quantile of slopes is not the slope of that quantile.
            statistics[..., np.not_equal(wanted, "mean")] = np.nan
        if self.failures is not None:
            failed: Any = self.failures.isel(slab, missing_dims="ignore").compute().any(self.dim)
            statistics[failed.set_dims(dict(zip(self.dims, statistics.shape, strict=False))).values] = np.nan
        if self.gaps and not self.told and np.isnan(runs.values[~np.isnan(statistics[..., 0])]).any():
            self.told = True
            log.warning(f"{self.name} is NaN in some replicates, so its mean and interval are of the others.")
        return statistics


def _as_slice(points: Any) -> Any:
    """If they are evenly spaced, which HDF5 reads much faster."""
    steps = np.unique(np.diff(points)).tolist() or [1]
    is_even = len(steps) == 1 and steps[0] > 0
    return slice(int(points[0]), int(points[-1]) + 1, steps[0]) if is_even else points


def _lazy(dataset: xarray.Dataset, name: str, dim: str, spread: bool, quiet: bool) -> xarray.Variable:
    wanted = intervals.STATISTICS[: 3 if spread and name != FAILURE else 1]
    array = _Pooled(dataset, name, dim, wanted, quiet)
    variable = xarray.Variable(
        (*array.dims[: array.place], "statistic", *array.dims[array.place :]),
        indexing.LazilyIndexedArray(array),
        dataset[name].attrs,
    )
    return variable if len(wanted) > 1 else variable.isel(statistic=0)


def over_replicates(dataset: xarray.Dataset, spread: bool = False, quiet: bool = False) -> xarray.Dataset:
    """The mean, or with `spread` the dimension `statistic`. A scenario fails if any of its replicates does.

    Where there are draws too, it is each replicate's mean over them that is pooled, unless another was chosen.
    `quiet` is for a caller that says itself that NaN is left out.
    """
    if (dim := dimension(dataset)) is None:
        return dataset
    over = counted(dataset.sizes[dim], "replicate")
    if "statistic" in dataset.dims:
        dataset, over = dataset.sel(statistic="mean", drop=True), f"{over} of the mean over draws"
    spread = spread and "statistic" not in dataset.coords
    pooled = {
        name: _lazy(dataset, str(name), dim, spread, quiet)
        for name, each in dataset.data_vars.items()
        if dim in each.dims
    }
    labels = xarray.Variable("statistic", list(intervals.STATISTICS), {"long_name": intervals.ABOUT + over})
    reduced = dataset.assign(pooled).drop_dims(dim)
    return reduced.assign_coords(statistic=labels) if spread else reduced


def described(dataset: xarray.Dataset) -> str:
    """What the dimension `statistic` is over."""
    return str(dataset["statistic"].attrs.get("long_name", "draws")).removeprefix(intervals.ABOUT)

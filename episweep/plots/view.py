"""A slice of a result that is small enough to draw, and words for what it holds fixed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results
from episweep.dates import to_day
from episweep.io.ranking import ranked
from episweep.models import registry
from episweep.plots.style import plain

LABELS = 30  # that can be read along an axis
FEW = 8  # points of a dimension that get a panel or a line each


def _usual(dataset: xarray.Dataset, dim: str) -> int:
    """Where to hold a dimension: at the model's default if that is on it, else in the middle or at the first label."""
    model, points = registry.peek(str(dataset.attrs.get("model"))), dataset[dim].values
    if not results.ordered(dataset, [dim]):
        return 0
    if model and dim in model.parameters:
        default = model.parameters[dim].default
        same = points == (np.datetime64(to_day(default), "D") if points.dtype.kind == "M" else default)
        if same.any():
            return int(same.argmax())
    return int(np.argsort(points)[len(points) // 2])


def point_name(dataset: Any, dim: str) -> str:
    """Of a dimension that has been fixed."""
    name = f"{dim}_name" if f"{dim}_name" in dataset.coords else dim
    return results.label(dataset[name].values)


def point_names(dataset: Any, dim: str) -> list[str]:
    return list(map(results.label, dataset[f"{dim}_name" if f"{dim}_name" in dataset.coords else dim].values))


@dataclass(frozen=True)
class View:
    dataset: xarray.Dataset
    panel: str | None

    @classmethod
    def of(
        cls, dataset: xarray.Dataset, dims: Sequence[Any], most: Mapping[str, int], panel: str | None
    ) -> "View":
        """Keep a dimension in `most` with at most that many points, in order, and hold the rest of `dims`."""
        picks: dict[str, Any] = {dim: _usual(dataset, dim) for dim in dims if dim not in (*most, panel)}
        for dim, count in (dict(most) | ({panel: FEW} if panel else {})).items():
            picks[dim] = slice(None, None, -(-dataset.sizes[dim] // count))
            if results.ordered(dataset, [dim]):
                rising = ranked(dataset[dim].values)[1]
                if not np.array_equal(rising, np.arange(dataset.sizes[dim])) and len(rising) > 1:
                    picks[dim] = rising[:: -(-len(rising) // count)]
        return cls(dataset.isel(picks), panel)

    @property
    def count(self) -> int:
        return self.dataset.sizes[self.panel] if self.panel else 1

    def held(self, name: str) -> str:
        fixed = [str(dim) for dim, each in self.dataset[name].coords.items() if not each.dims]
        words = [
            f"{dim} = {point_name(self.dataset, dim)}"
            for dim in fixed
            if dim not in ("lat", "lon", *(f"{each}_name" for each in fixed))
        ]
        return f"At {', '.join(words)}." if words else ""

    def __iter__(self) -> Iterator[tuple[str, xarray.Dataset]]:
        """Each panel's title and data."""
        for k in range(self.count):
            part = self.dataset.isel({self.panel: k}) if self.panel else self.dataset
            yield (plain(f"{self.panel} = {point_name(part, self.panel)}") if self.panel else ""), part


def heading(array: xarray.DataArray) -> str:
    about = array.attrs.get("long_name", array.name)
    return str(array.name) + (f": {about}" if about != array.name else "")

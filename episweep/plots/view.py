"""A slice of a result that is small enough to draw, and words for what it holds fixed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results
from episweep.dates import to_day
from episweep.io.ranking import ranked
from episweep.models import registry
from episweep.plots import style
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


def point_names(dataset: Any, dim: str) -> list[str]:
    labels = dataset[f"{dim}_name" if f"{dim}_name" in dataset.coords else dim]
    return list(map(results.label, labels.values.ravel()))


def short_names(dataset: Any, dim: str) -> list[str]:
    """For ticks and legends."""
    return [plain(name)[:40] for name in point_names(dataset, dim)]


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
            f"{dim} = {point_names(self.dataset, dim)[0]}"
            for dim in fixed
            if dim not in ("lat", "lon", *(f"{each}_name" for each in fixed))
        ]
        return f"At {', '.join(words)}." if words else ""

    @property
    def parts(self) -> list[xarray.Dataset]:
        """Each panel's data."""
        return [self.dataset.isel({self.panel: k} if self.panel else {}) for k in range(self.count)]

    def panels(self, figure: Any, **shared: Any) -> Iterator[tuple[Any, xarray.Dataset]]:
        """Each panel's axes, with its title, and its data."""
        for axes, part in zip(style.panels(figure, self.count, **shared), self.parts, strict=True):
            axes.set_title(plain(f"{self.panel} = {point_names(part, self.panel)[0]}") if self.panel else "")
            yield axes, part

    def picture(self, name: str, draw: Callable[[Any], None], *notes: str) -> style.Picture:
        """Of one variable. Its note ends with what is held."""
        note = " ".join(filter(None, [*notes, self.held(name)]))
        return style.Picture(heading(self.dataset[name]), note, draw, self.count)


def heading(array: xarray.DataArray) -> str:
    about = array.attrs.get("long_name", array.name)
    return str(array.name) + (f": {about}" if about != array.name else "")

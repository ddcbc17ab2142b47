"""An output over two axes, with arrows up its gradient."""

from typing import Any

import numpy as np
import xarray
from matplotlib import dates
from matplotlib.quiver import Quiver

from episweep.analysis import dataset as results
from episweep.arrays import Floats
from episweep.plots import style
from episweep.plots.view import View, heading
from episweep.sweeps.running import slopes

_POINTS, _ARROWS, _CONTOURS_FROM = 160, 10, 30  # along an axis
_FLAT = 0.1  # A slope that would cross less of the colour scale, over a whole panel, cannot be seen.


class _Uphill(Quiver):  # type: ignore[misc]
    """Arrows of one length that cross the contours at right angles as drawn, whatever the panel's shape."""

    def __init__(self, axes: Any, x: Floats, y: Floats, across: Floats, up: Floats) -> None:
        """`across` and `up` are the rises over the panel's width and height, and NaN where there is no arrow."""
        self.rises = across, up
        look = {"color": "white", "edgecolor": "black", "linewidth": 0.4, "width": 0.021, "headwidth": 3.5}
        super().__init__(axes, x, y, *self._ways(1, 1), pivot="middle", units="inches", scale=6.5, **look)

    def _ways(self, width: float, height: float) -> list[Any]:
        slopes = self.rises[0] / width, self.rises[1] / height
        return [np.ma.masked_invalid(slope / np.hypot(*slopes)) for slope in slopes]

    def draw(self, renderer: Any) -> None:
        self.set_UVC(*self._ways(*self.axes.bbox.size))
        super().draw(renderer)


def _exact(dataset: xarray.Dataset, name: str, x: str, y: str) -> bool:
    return f"{name}_gradient" in dataset and {x, y} <= set(dataset["wrt"].values)


def _sloping(values: Floats, rise: Floats, norm: Any) -> Any:
    """Where a `rise` across the panel shows in the colours, and is more than rounding."""
    step = 1e-3
    shades = [np.ma.filled(norm(values + k * step * rise), np.nan).clip(0, 1) for k in (-1, 0, 1)]
    seen = np.fmax(*abs(np.diff(shades, axis=0))) / step
    return (seen > _FLAT) & (rise > style.ROUNDING * abs(values))


def _arrows(axes: Any, part: xarray.Dataset, name: str, x: str, y: str, values: Floats, norm: Any) -> None:
    points, rises = [], []
    for k, dim in ((1, x), (0, y)):
        along = part[dim].values
        along = dates.date2num(along) if along.dtype.kind == "M" else along.astype(float)
        if _exact(part, name, x, y):
            slope = part[f"{name}_gradient"].sel(wrt=dim).transpose(y, x).values
        else:
            slope = slopes.along(values, along, k)
        span = along * np.ptp(np.log(along)) if style.geometric(along) else np.full(len(along), np.ptp(along))
        points.append(along)
        rises.append(slope * np.expand_dims(span, 1 - k))
    rows, columns = (slice((step := -(-size // _ARROWS)) // 2, None, step) for size in values.shape)
    sloping = _sloping(values, np.hypot(*rises), norm)
    across, up = (np.where(sloping, rise, np.nan)[rows, columns] for rise in rises)
    axes.add_collection(_Uphill(axes, points[0][columns], points[1][rows], across, up), autolim=False)


def _date_cells(axis: Any, points: Any, most: int) -> None:
    """Ticks at the months would not say which date a cell is."""
    ticks = points[:: -(-len(points) // most)]
    axis.set_ticks(dates.date2num(ticks), list(map(results.label, ticks)))


def surface(dataset: xarray.Dataset, name: str, x: str, y: str, panel: str | None) -> style.Picture:
    dataset = results.central(dataset)
    view = View.of(dataset, dataset[name].dims, {x: _POINTS, y: _POINTS}, panel)
    shared = panel is None or panel in results.grid(dataset)  # Places and ages differ too much in size.

    def draw(figure: Any) -> None:
        for k, (axes, part) in enumerate(view.panels(figure, sharey=True)):
            values = part[name].transpose(y, x).values
            scale = style.scale(view.dataset[name].values if shared else values, view.dataset[name])
            axes.set_facecolor("#dddddd")
            mesh = axes.pcolormesh(part[x].values, part[y].values, values, rasterized=True, **scale)
            levels = style.levels(scale["norm"]) if min(values.shape) >= _CONTOURS_FROM else np.empty(0)
            if len(levels):
                axes.contour(part[x], part[y], values, levels, colors="white", linewidths=0.7, alpha=0.8)
            _arrows(axes, part, name, x, y, values, scale["norm"])
            for dim, axis, set_scale in ((x, axes.xaxis, axes.set_xscale), (y, axes.yaxis, axes.set_yscale)):
                if style.geometric(part[dim].values):
                    set_scale("log")
                    axis.set_view_interval(*part[dim].values[[0, -1]], ignore=True)
                elif part[dim].dtype.kind != "M" and part.sizes[dim] <= 20:
                    ticks = part[dim].values[:: -(-part.sizes[dim] // 5)]
                    axis.set_ticks(ticks, [f"{tick:.4g}" for tick in ticks])
                style.label_axis(axis, part[dim])
                if part[dim].dtype.kind == "M" and part.sizes[dim] <= 20:
                    _date_cells(axis, part[dim].values, 8 if axis is axes.yaxis else 5 - 2 * (view.count > 1))
            axes.yaxis.label.set_visible(k == 0)
            if (last := k == view.count - 1) or not shared:
                label = style.titled(part[name]) if last else ""
                style.colour_bar(figure, mesh, label, cax=axes.inset_axes((1.04, 0, 0.05, 1)))

    source = "exact gradient" if _exact(dataset, name, x, y) else "slope"
    notes = [view.held(name), f"Arrows point up the {source}; flat ground has none."]
    notes += ["Grey cells have no value."] * bool(np.isnan(view.dataset[name].values).any())
    notes += ["Each panel has its own scale."] * (not shared)
    notes += [f"{heading(dataset[dim])}." for dim in (x, y) if heading(dataset[dim]) != dim]
    return style.Picture(
        heading(dataset[name]), " ".join(filter(None, notes)), draw, view.count, narrow=view.count == 1
    )

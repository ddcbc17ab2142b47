"""An output over two axes, with arrows up its gradient."""

from typing import Any

import numpy as np
import xarray
from matplotlib import dates

from episweep.analysis import dataset as results
from episweep.analysis.plots import style
from episweep.analysis.plots.view import View, heading
from episweep.arrays import Floats
from episweep.sweeps.running import slopes

_POINTS, _ARROWS = 160, 10  # along an axis


def _exact(dataset: xarray.Dataset, name: str, x: str, y: str) -> bool:
    return f"{name}_gradient" in dataset and {x, y} <= set(dataset["wrt"].values)


def _arrows(axes: Any, part: xarray.Dataset, name: str, x: str, y: str, values: Floats) -> None:
    """They cross the contours at right angles as drawn, whatever the axes' units."""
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
    length = np.hypot(*rises)
    u, v = (
        np.ma.masked_invalid(rise / np.where(length > 0, length, np.nan))[rows, columns] for rise in rises
    )
    look = {"color": "white", "edgecolor": "black", "linewidth": 0.4, "width": 0.009, "headwidth": 3.5}
    axes.quiver(
        points[0][columns], points[1][rows], u, v, pivot="middle", scale=15, scale_units="width", **look
    )


def surface(dataset: xarray.Dataset, name: str, x: str, y: str, panel: str | None) -> style.Picture:
    dataset = results.central(dataset)
    view = View.of(dataset, dataset[name].dims, {x: _POINTS, y: _POINTS}, panel)

    def draw(figure: Any) -> None:
        for k, (axes, (title, part)) in enumerate(
            zip(style.panels(figure, view.count, sharey=True), view, strict=True)
        ):
            values = part[name].transpose(y, x).values
            mesh = axes.pcolormesh(
                part[x].values,
                part[y].values,
                values,
                rasterized=True,
                **style.scale(values, view.dataset[name]),
            )
            _arrows(axes, part, name, x, y, values)
            axes.set(title=title, facecolor="#dddddd", box_aspect=1)
            for dim, axis, set_scale in ((x, axes.xaxis, axes.set_xscale), (y, axes.yaxis, axes.set_yscale)):
                if style.geometric(part[dim].values):
                    set_scale("log")
                    axis.set_view_interval(*part[dim].values[[0, -1]], ignore=True)
                elif part[dim].dtype.kind != "M" and part.sizes[dim] <= 20:
                    ticks = part[dim].values[:: -(-part.sizes[dim] // 5)]
                    axis.set_ticks(ticks, [f"{tick:.4g}" for tick in ticks])
                style.label_axis(axis, part[dim])
            axes.yaxis.label.set_visible(k == 0)
            bar = figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
            bar.set_label(style.titled(part[name]) if k == view.count - 1 else "")

    source = "exact gradient" if _exact(dataset, name, x, y) else "slope"
    own = " Each panel has its own scale." * (view.count > 1)
    return style.Picture(
        heading(dataset[name]), f"Arrows point up the {source}.{own} {view.held(name)}", draw, view.count
    )

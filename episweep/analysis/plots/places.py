"""An output along many labels: on a map where they have coordinates, and otherwise as bars for the largest."""

from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results
from episweep.analysis.plots import style
from episweep.analysis.plots.view import View, heading, point_names

_NAMED, _BARS = 3, 15


def is_mapped(dataset: xarray.Dataset, dim: str) -> bool:
    return all(name in dataset.coords and dataset[name].dims == (dim,) for name in ("lat", "lon"))


def by_place(dataset: xarray.Dataset, name: str, dim: str, panel: str | None) -> style.Picture:
    dataset, mapped = results.central(dataset), is_mapped(dataset, dim)
    view = View.of(dataset, dataset[name].dims, {dim: dataset.sizes[dim]}, panel)

    def draw(figure: Any) -> None:
        for axes, (title, part) in zip(style.panels(figure, view.count), view, strict=True):
            values, names = part[name].values, np.array([each[:40] for each in point_names(part, dim)])
            order = np.argsort(np.nan_to_num(abs(values)))
            axes.set_title(title)
            if not mapped:
                top = order[-_BARS:]
                axes.barh(
                    range(len(top)),
                    values[top],
                    tick_label=list(map(style.plain, names[top])),
                    color=style.COLOURS[0],
                )
                axes.set_xlabel(style.titled(part[name]))
                continue
            lon, lat, size = (
                part["lon"].values,
                part["lat"].values,
                np.clip(9000 / len(values) / view.count**0.5, 4, 90),
            )
            axes.scatter(lon, lat, size, "#dddddd", linewidths=0)
            dots = axes.scatter(
                lon[order],
                lat[order],
                size,
                values[order],
                edgecolors="#555555",
                linewidths=0.2,
                **style.scale(values),
            )
            for k, place in enumerate(order[: -_NAMED - 1 : -1]):
                offset = {
                    "xytext": (12, 14 - 14 * k),
                    "textcoords": "offset points",
                    "arrowprops": {"arrowstyle": "-", "linewidth": 0.5},
                }
                back = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
                axes.annotate(
                    style.plain(names[place]), (lon[place], lat[place]), fontsize=7, bbox=back, **offset
                )
            axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
            axes.set_aspect(1 / max(np.cos(np.radians(np.nanmean(lat))), 0.1), adjustable="datalim")
            figure.colorbar(dots, ax=axes, label=style.titled(part[name]))

    note = (
        "The largest are named; grey has no value."
        if mapped
        else f"The {_BARS} largest of {dataset.sizes[dim]:,}, by {dim}." * (dataset.sizes[dim] > _BARS)
    )
    note += " Each panel has its own scale." * (view.count > 1)
    return style.Picture(heading(dataset[name]), f"{note} {view.held(name)}".strip(), draw, view.count)

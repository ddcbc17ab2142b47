"""A by-city output: on a map where there are coordinates, and otherwise as the largest cities' bars."""

from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results
from episweep.analysis.plots import style
from episweep.analysis.plots.view import View, heading

_NAMED, _BARS = 3, 15


def by_city(dataset: xarray.Dataset, name: str, panel: str | None) -> style.Picture:
    dataset, mapped = results.central(dataset), "lat" in dataset.coords
    view = View.of(dataset, dataset[name].dims, {"city": dataset.sizes["city"]}, panel)

    def draw(figure: Any) -> None:
        for axes, (title, part) in zip(style.panels(figure, view.count), view, strict=True):
            values, names = (
                part[name].values,
                part["city_name" if "city_name" in part.coords else "city"].values,
            )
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
            for k, city in enumerate(order[: -_NAMED - 1 : -1]):
                offset = {
                    "xytext": (12, 14 - 14 * k),
                    "textcoords": "offset points",
                    "arrowprops": {"arrowstyle": "-", "linewidth": 0.5},
                }
                back = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
                axes.annotate(
                    style.plain(names[city]), (lon[city], lat[city]), fontsize=7, bbox=back, **offset
                )
            axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
            axes.set_aspect(1 / max(np.cos(np.radians(np.nanmean(lat))), 0.1), adjustable="datalim")
            figure.colorbar(dots, ax=axes, label=style.titled(part[name]))

    note = "The largest are named; grey has no value." if mapped else f"The {_BARS} largest."
    note += " Each panel has its own scale." * (view.count > 1)
    return style.Picture(heading(dataset[name]), f"{note} {view.held(name)}", draw, view.count)

"""An output along many labels: on a map where they have coordinates, and otherwise as bars for the largest."""

from typing import Any

import numpy as np
import xarray
from matplotlib.text import Annotation, Text

from episweep.analysis import dataset as results
from episweep.plots import style
from episweep.plots.view import View, point_names

_NAMED, _BARS = 3, 15
_GAP = 2  # points, around a name
_WAYS = np.exp(2j * np.pi * np.arange(24) / 24)


class _Name(Annotation):  # type: ignore[misc]
    """It moves to the nearest clear ground as it is drawn, since only then is the map's size known."""

    def __init__(self, text: str, dots: Any, named: Any, earlier: list["_Name"]) -> None:
        """It names the next after `earlier` of the `named`, which are rows of the scatter `dots`."""
        line = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 1, "shrinkB": 0}
        place = tuple(dots.get_offsets()[named[len(earlier)]])
        look = {"arrowprops": line, "fontsize": 7, "ha": "center", "va": "center"}
        super().__init__(text, place, (0, 0), textcoords="offset points", **look)
        self.dots, self.named, self.earlier = dots, named, earlier
        self.set_in_layout(False)

    def update_positions(self, renderer: Any) -> None:
        super().update_positions(renderer)
        axes, point = self.dots.axes, renderer.points_to_pixels(1)
        own, frame = Text.get_window_extent(self, renderer), axes.bbox
        half = own.size / 2 + _GAP * point
        dots, here = (
            axes.transData.transform(np.asarray(each)) for each in (self.dots.get_offsets(), self.xy)
        )
        reach = half + point * self.dots.get_sizes()[0] ** 0.5 / 2
        others = [Text.get_window_extent(each, renderer) for each in self.earlier]
        weights, best = np.ones(len(dots)), (np.inf, here)
        weights[self.named] = len(dots)  # On a map with no clear ground, any other dot is covered first.
        for distance in np.arange(6 * point, max(frame.size), 4 * point):
            spots = here + np.column_stack([_WAYS.real, _WAYS.imag]) * (half + distance)
            covered = (abs(spots[:, None] - dots) < reach).all(axis=2) @ weights
            covered += ((spots - half < frame.min) | (spots + half > frame.max)).any(axis=1) * len(dots) / 2
            for box in others:
                overlaps = abs(spots - (box.min + box.max) / 2) < half + box.size / 2
                covered += overlaps.all(axis=1) * len(dots)
            if covered.min() < best[0]:
                best = covered.min(), spots[covered.argmin()]
            if not best[0]:
                break
        self.xyann = tuple((best[1] - here) / point)
        super().update_positions(renderer)


def is_mapped(dataset: xarray.Dataset, dim: str) -> bool:
    return all(name in dataset.coords and dataset[name].dims == (dim,) for name in ("lat", "lon"))


def by_place(dataset: xarray.Dataset, name: str, dim: str, panel: str | None) -> style.Picture:
    dataset, mapped = results.central(dataset), is_mapped(dataset, dim)
    view = View.of(dataset, dataset[name].dims, {dim: dataset.sizes[dim]}, panel)

    def draw(figure: Any) -> None:
        for axes, part in view.panels(figure):
            values, names = part[name].values, np.array([each[:40] for each in point_names(part, dim)])
            order = np.argsort(np.nan_to_num(abs(values)))
            if not mapped:
                top = order[-_BARS:]
                labels = list(map(style.plain, names[top]))
                axes.barh(range(len(top)), values[top], tick_label=labels, color=style.COLOURS[0])
                axes.set_xlabel(style.titled(part[name]))
                continue
            lon = part["lon"].values
            lat = part["lat"].values
            size = np.clip(9000 / len(values) / view.count**0.5, 4, 90)
            ground = axes.scatter(lon, lat, size, "#dddddd", linewidths=0)
            look = {"edgecolors": "#555555", "linewidths": 0.2, **style.scale(values)}
            dots = axes.scatter(lon[order], lat[order], size, values[order], **look)
            named = order[np.isfinite((values + lon + lat)[order])][: -_NAMED - 1 : -1]
            written: list[_Name] = []
            for place in named:
                written = [*written, _Name(style.plain(names[place]), ground, named, written)]
                axes.add_artist(written[-1]).set_clip_on(False)
            axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
            axes.set_aspect(1 / max(np.cos(np.radians(np.nanmean(lat))), 0.1), adjustable="datalim")
            style.colour_bar(figure, dots, style.titled(part[name]), ax=axes)

    largest = f"The {_BARS} largest of {dataset.sizes[dim]:,}, by {dim}." * (dataset.sizes[dim] > _BARS)
    note = "The largest are named; grey has no value." if mapped else largest
    return view.picture(name, draw, note, "Each panel has its own scale." * (view.count > 1))

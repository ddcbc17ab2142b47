"""An output along one axis, with its interval over draws or replicates. An axis of labels gets points."""

from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results, pooled
from episweep.plots import style
from episweep.plots.view import FEW, LABELS, View, short_names

_POINTS = 1000


def _is_wide(output: xarray.DataArray) -> bool:
    """By the means: a band down to the runs that died out would flatten them. But a log scale must hold the band."""
    if "statistic" not in output.dims:
        return style.wide(output)
    output = output.compute()
    return style.wide(output.sel(statistic="mean")) and not (output <= 0).any()


def curves(dataset: xarray.Dataset, name: str, x: str, lines: str | None, panel: str | None) -> style.Picture:
    ordered, banded = bool(results.ordered(dataset, [x])), "statistic" in dataset[name].dims
    most = {x: _POINTS if ordered else LABELS} | ({lines: FEW} if lines else {})
    most |= {"statistic": 3} if banded else {}
    view = View.of(dataset, dataset[name].dims, most, panel)
    shared = panel in results.grid(dataset)  # Places and ages differ too much in size to share a scale.

    def draw(figure: Any) -> None:
        for axes, part in view.panels(figure, sharey=shared):
            along = part[x].values if ordered else np.arange(part.sizes[x])
            count = part.sizes[lines] if lines else 1
            output, handles = part[name].load(), []
            for k in range(count):
                line, look = output.isel({lines: k}) if lines else output, {"color": style.COLOURS[k]}
                shifted = along if ordered else along + 0.5 * (k - (count - 1) / 2) / count
                every = -(-len(along) // (12 if ordered else 99))
                markers = {"marker": style.MARKERS[k], "markersize": 4, "markevery": every}
                middle = line.sel(statistic="mean") if banded else line
                handles += axes.plot(shifted, middle, linestyle="-" if ordered else "", **markers, **look)
                if banded:
                    band = axes.fill_between if ordered else axes.vlines
                    band(shifted, line.sel(statistic="low"), line.sel(statistic="high"), alpha=0.3, **look)
            axes.set_yscale("log" if _is_wide(view.dataset[name] if shared else output) else "linear")
            if style.geometric(along):
                axes.set_xscale("log")
            style.label_axis(axes.xaxis, part[x])
            if not ordered:
                labels = short_names(part, x)
                slant = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 60 / view.count else {}
                axes.set_xticks(along, labels, **slant)
            axes.grid(axis="y", alpha=0.3)
        figure.axes[0].set_ylabel(style.titled(dataset[name]))
        if lines:
            title = style.titled(dataset[lines])
            axes.legend(handles, short_names(view.dataset, lines), title=title, **style.BESIDE)

    shown = view.dataset.sizes[x]
    is_blank = banded and name.endswith("_slope") and view.dataset[name].sel(statistic="low").isnull().all()
    spread = "" if is_blank else ", and the middle 95% of them"
    mean = f"The mean over {pooled.described(dataset)}{spread}." if banded else ""
    some = f"{shown} of {dataset.sizes[x]:,} labels are shown." * (not ordered and shown < dataset.sizes[x])
    return view.picture(name, draw, mean, some)

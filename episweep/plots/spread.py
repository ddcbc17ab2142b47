"""How an output is distributed over its replicates."""

from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results, pooled
from episweep.arrays import Floats
from episweep.io.display import number, span
from episweep.plots import style
from episweep.plots.view import View

_BINS = 50


def _edges(values: Floats) -> Any:
    """Whole numbers get bins of a whole width, or some would hold more of them than others."""
    if not len(values) or (values % 1).any() or abs(values).max() > 1e15:
        return np.histogram_bin_edges(values, _BINS)
    width = np.ceil((np.ptp(values) + 1) / _BINS)
    return values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)


def distribution(dataset: xarray.Dataset, name: str, dim: str, panel: str | None) -> style.Picture:
    dataset = dataset.sel(statistic="mean") if "statistic" in dataset.dims else dataset
    view = View.of(dataset, dataset[name].dims, {dim: dataset.sizes[dim]}, panel)
    shared = panel in results.grid(dataset)

    def draw(figure: Any) -> None:
        for axes, part in view.panels(figure, sharex=shared, sharey=True):
            values, like = part[name].values, (view.dataset if shared else part)[name].values
            known, edges = values[np.isfinite(values)], _edges(like[np.isfinite(like)])
            shares = np.full(len(known), 100 / len(values))
            axes.hist(known, edges, weights=shares, color=style.COLOURS[0], rwidth=0.9)
            words = [f"NaN in {100 - shares.sum():.3g}%"] * (len(known) < len(values))
            if len(known):
                axes.axvline(known.mean(), color=style.COLOURS[1], linestyle="--", linewidth=1)
                words.insert(0, f"mean {number(known.mean())}")
            axes.set_title("\n".join(filter(None, [axes.get_title(), ", ".join(words)])))
            axes.set_xlabel(style.titled(part[name]))
            axes.locator_params(axis="x", nbins=4 if view.count > 1 else 8, integer=len(edges) < _BINS)
        figure.axes[0].set_ylabel("share of replicates (%)")

    return view.picture(name, draw, f"{dataset.sizes[dim]:,} replicates; the dashed line is their mean.")


def interval(dataset: xarray.Dataset, name: str) -> style.Picture:
    """All that is left of a distribution whose replicates were not kept."""
    view = View.of(dataset, dataset[name].dims, {"statistic": 3}, None)
    mean, low, high = view.dataset[name].values

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.hlines(0, low, high, style.COLOURS[0], linewidth=6, alpha=0.3)
        axes.plot(mean, 0, "o", color=style.COLOURS[0])
        axes.set(
            title=f"mean {number(mean)} ({span(low, high)})", xlabel=style.titled(dataset[name]), yticks=[]
        )

    return view.picture(name, draw, f"The mean over {pooled.described(dataset)}, and the middle 95% of them.")


def noted(dataset: xarray.Dataset, name: str, picture: style.Picture, is_banded: bool) -> style.Picture:
    """A picture of the mean says so."""
    words = [] if is_banded else [f"The mean over {pooled.described(dataset)}."]
    words += ["Replicates in which it is NaN are left out."] * pooled.has_gaps(dataset, name)
    return style.Picture(picture.title, " ".join([*words, picture.note]), picture.draw, picture.panels)

"""Values along a model's own dimensions: a matrix, a gradient by the elements of arrays, and their posterior."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results
from episweep.arrays import Floats
from episweep.plots import style
from episweep.plots.style import COLOURS, Picture, plain
from episweep.plots.view import View, heading, point_names
from episweep.sweeps.specs import arrays

_TICKS, _BARS, _MOST_ARRAYS, _CELLS = 30, 300, 6, 600


def _ticks(axis: Any, name: str, labels: Sequence[Any], most: int = _TICKS) -> None:
    """As many labels as can be read."""
    at = range(0, len(labels), -(-len(labels) // most))
    texts = [plain(str(labels[k])[:24]) for k in at]
    crowded = axis.axis_name == "x" and sum(len(text) + 2 for text in texts) > 3 * most
    slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(at, texts, **slant)
    axis.set_label_text(plain(name))


def _cells(axes: Any, values: Floats, along: Sequence[tuple[str, Any]], title: str, most: int) -> None:
    image = axes.imshow(values, aspect="auto", interpolation="nearest", **style.scale(values))
    axes.set_facecolor("#dddddd")
    _ticks(axes.yaxis, *along[0], min(most, 16))
    _ticks(axes.xaxis, *along[1], most)
    style.colour_bar(axes.figure, image, title, ax=axes)


def matrix(dataset: xarray.Dataset, name: str, x: str, y: str, panel: str | None) -> Picture:
    dataset = results.central(dataset)
    view = View.of(dataset, dataset[name].dims, {x: _CELLS, y: _CELLS}, panel)

    def draw(figure: Any) -> None:
        for axes, part in view.panels(figure):
            along, most = [(dim, point_names(part, dim)) for dim in (y, x)], max(_TICKS // view.count, 6)
            _cells(axes, part[name].transpose(y, x).values, along, style.titled(part[name]), most)

    return view.picture(name, draw, "Each panel has its own scale." * (view.count > 1))


def _profile(axes: Any, values: Floats, dim: str, labels: Sequence[Any], most: int) -> None:
    if len(values) <= _BARS:
        axes.bar(range(len(values)), values, color=np.where(values < 0, COLOURS[0], COLOURS[1]))
    else:  # Bars thinner than a pixel would vanish.
        axes.vlines(range(len(values)), 0, values, np.where(values < 0, COLOURS[0], COLOURS[1]))
    axes.axhline(0, color="black", linewidth=0.5)
    _ticks(axes.xaxis, dim, labels, most)


def has_elements(dataset: xarray.Dataset, name: str) -> bool:
    return "wrt" in dataset[name].dims and any("[" in each for each in dataset["wrt"].values)


def gradient(dataset: xarray.Dataset, name: str) -> Picture:
    """A panel for each array, in the order of its labels, and one for the other parameters."""
    dataset, known = results.central(dataset), arrays.of(dataset.attrs)
    view = View.of(dataset, dataset[name].dims, {"wrt": dataset.sizes["wrt"]}, None)
    groups: dict[str, dict[str, float]] = {}
    for each, value in zip(view.dataset["wrt"].values, view.dataset[name].values, strict=True):
        groups.setdefault(each.partition("[")[0] if "[" in each else "", {})[each] = value
    shown = sorted(groups, key=lambda array: not array)[:_MOST_ARRAYS]
    most = max(_TICKS // len(shown), 8)

    def draw(figure: Any) -> None:
        widths = [3 if array else 1 + (len(groups[array]) > 3) for array in shown]
        panels = figure.subplots(1, len(shown), squeeze=False, width_ratios=widths)[0]
        for axes, array in zip(panels, shown, strict=True):
            held, dims = groups[array], known[array].dims if array in known else ()
            names = known.elements(array) if dims and 2 * len(held) > math.prod(known.shape(array)) else []
            labels = [list(known.places[dim]) for dim in dims]
            values = np.array([held.get(each, np.nan) for each in names or held])
            if len(held) > 3 and np.isfinite(values).any():
                order = np.argsort(-np.nan_to_num(abs(values)), kind="stable")
                top = order[: 3 if len(held) > _TICKS and len(shown) < 3 else 1]  # Most have no tick.
                axes.set_title(plain("largest in size: " + ", ".join((names or list(held))[k] for k in top)))
            if names and len(dims) == 2:
                along = list(zip(arrays.dims(known, array), labels, strict=True))
                _cells(axes, values.reshape(known.shape(array)), along, f"by {array}", most)
                continue
            inner = [each.partition("[")[2][:-1] or each for each in names or held]
            _profile(axes, values, ", ".join(dims) or "parameter", inner, most)
            axes.set_ylabel(f"by {array or 'each'}")

    left = f"{len(groups) - len(shown)} more groups are not shown. " * (len(groups) > len(shown))
    note = f"Its change for a unit rise in each. {left}{view.held(name)}"
    return Picture(f"The gradient of {name.removesuffix('_gradient')}", note, draw, min(len(shown) + 1, 2))


def posterior(dataset: xarray.Dataset, name: str) -> Picture:
    """Of an array that has draws along its first dimension."""
    array, dims = dataset[name], list(map(str, dataset[name].dims[1:]))
    dated, single = array.dtype.kind == "M", dataset.sizes["draw"] == 1
    draws = array.values.reshape(len(array), -1)
    draws = draws.astype("datetime64[D]").astype(float) if dated else draws
    labels = [",".join(each) for each in itertools.product(*(point_names(dataset, dim) for dim in dims))]

    def draw(figure: Any) -> None:
        axes, at = figure.subplots(), np.arange(len(labels))
        axes.vlines(at, *np.quantile(draws, [0.025, 0.975], axis=0), color=COLOURS[0], alpha=0.6)
        axes.plot(at, draws.mean(axis=0), "o", color=COLOURS[0], markersize=4 if len(at) < 60 else 2)
        _ticks(axes.xaxis, ", ".join(dims), labels)
        style.label_axis(axes.yaxis, array)

    note = "At the best fit." if single else "The mean over draws, with its 95% interval."
    return Picture(heading(array), note, draw, 1 + (len(labels) > 20))

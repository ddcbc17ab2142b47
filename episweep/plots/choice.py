"""Which pictures suit a result, from its axes alone."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure

from episweep.analysis import dataset as results, pooled, sensitivity
from episweep.analysis.dataset import ResultLike
from episweep.errors import InputError, suggest
from episweep.language.names import spare
from episweep.plots import clouds, controls, curves, dimensions, places, spread, style, surfaces
from episweep.plots.style import Picture
from episweep.plots.view import FEW, LABELS

KINDS = ("surface", "curves", "map", "scatter", "sensitivity", "pareto", "matrix", "gradient", "distribution")
_SURFACE_FROM = 5  # points on each of two axes


def _free(dataset: xarray.Dataset, name: str) -> list[str]:
    runs = ("statistic", pooled.dimension(dataset))
    return [str(dim) for dim, size in dataset[name].sizes.items() if size > 1 and dim not in runs]


def _longest(dataset: xarray.Dataset, dims: Sequence[str]) -> list[str]:
    return sorted(dims, key=lambda dim: -dataset.sizes[dim])


def _short(dataset: xarray.Dataset, name: str, *taken: str | None) -> str | None:
    """A dimension to give panels or lines: the output's own first, then dates, then any."""
    dims = [dim for dim in _free(dataset, name) if dim not in taken and dataset.sizes[dim] <= FEW]
    return min(
        dims,
        key=lambda dim: (dim in results.grid(dataset), dataset[dim].dtype.kind != "M", -dataset.sizes[dim]),
        default=None,
    )


def _own(dataset: xarray.Dataset, name: str) -> list[str]:
    """The model's dimensions that are free, the longest first."""
    return _longest(dataset, [dim for dim in results.own(dataset, name) if dataset.sizes[dim] > 1])


def _places(dataset: xarray.Dataset, name: str) -> str | None:
    """The dimension that a map or its bars would show."""
    own = _own(dataset, name)
    mapped = [dim for dim in own if places.is_mapped(dataset, dim)]
    return next(iter(mapped or [dim for dim in own if not results.ordered(dataset, [dim])]), None)


def _profiled(dataset: xarray.Dataset, name: str) -> str | None:
    """A dimension of the model's with too many points for panels, which must be the horizontal axis to be seen."""
    return next((dim for dim in _own(dataset, name) if dataset.sizes[dim] > FEW), None)


def _is_reduced(dataset: xarray.Dataset) -> bool:
    return "replicates" in dataset.attrs and "statistic" in dataset.dims


def kinds(dataset: xarray.Dataset, name: str) -> list[str]:
    """Those that can be drawn, the most telling first."""
    free = _free(dataset, name)
    ordered, telling = _longest(dataset, results.ordered(dataset, free)), []
    own, place = _own(dataset, name), _places(dataset, name)
    if dimensions.has_elements(dataset, name):
        telling.append("gradient")
    if place and places.is_mapped(dataset, place):
        telling.append("map")
    is_whole = len(own) == len(free)
    if len(own) > 1 and (dataset.sizes[own[1]] > FEW or (is_whole and dataset.sizes[own[0]] <= LABELS)):
        telling.append("matrix")
    if place and dataset.sizes[place] > LABELS:
        telling.append("map")
    if "sample" in free and sensitivity.suited(dataset):
        telling.append("sensitivity")
    listed = [dim for dim in free if dim in results.LISTED and dataset[dim].dtype.kind == "i"]
    if any(len(results.along(dataset, dim)) > 1 for dim in listed):
        telling.append("scatter")
    if len(ordered) > 1:
        first = dataset.sizes[ordered[1]] >= _SURFACE_FROM and not _profiled(dataset, name)
        telling += ["surface", "curves"][:: 1 if first else -1]
    elif free:
        telling.append("curves")
    last = ["map"] * bool(place) + ["matrix"] * (len(own) > 1) + ["gradient"] * ("wrt" in free)
    if pooled.dimension(dataset) in dataset[name].dims or (_is_reduced(dataset) and not free):
        last.append("distribution")
    return list(dict.fromkeys(telling + last))


def _kind(dataset: xarray.Dataset, name: str, kind: str | None, x: str | None, y: str | None) -> str:
    place, free, possible = results.name_of(dataset), _free(dataset, name), kinds(dataset, name)
    ordered = _longest(dataset, results.ordered(dataset, free))
    for dim in {x, y} - {None, *free}:
        sampled = dim in dataset.coords and dataset[dim].dims[:1] in [(each,) for each in results.LISTED]
        mend = "For a sampled parameter, use --kind scatter." if sampled else suggest(str(dim), free)
        raise InputError(f"{place}: {dim} is not an axis of {name}. {mend}")
    if not possible:
        raise InputError(
            f"{place}: {name} is a single number, so there is nothing to draw. `episweep show` prints it."
        )
    own = _own(dataset, name)
    if y and not kind:
        kind = "matrix" if {x, y} <= {None, *own} and own[1:] else "surface"
    kind = kind or ("curves" if x else possible[0])
    if kind not in possible or (kind == "surface" and (x == y is not None or not {x, y} <= {None, *ordered})):
        raise InputError(
            f"{place}: {name} cannot be drawn as {kind} on those axes. Choose from {', '.join(possible)}."
        )
    return kind


def picture(
    dataset: xarray.Dataset, name: str, kind: str | None = None, x: str | None = None, y: str | None = None
) -> Picture:
    x, y = (dim and results.spelt(dataset, dim) for dim in (x, y))
    kind, runs = _kind(dataset, name, kind, x, y), pooled.dimension(dataset)
    if kind == "distribution":
        panel = x or _short(dataset, name)
        return spread.distribution(dataset, name, runs, panel) if runs else spread.interval(dataset, name)
    dataset = pooled.over_replicates(dataset, spread=True, quiet=True)
    drawn = _drawn(dataset, name, kind, x, y)
    return spread.noted(dataset, name, drawn, kind == "curves") if _is_reduced(dataset) else drawn


def with_spread(dataset: xarray.Dataset, name: str, kind: str | None = None) -> list[Picture]:
    """A picture of the mean of replicates that cannot show their spread is followed by one that can."""
    pictures, possible = [picture(dataset, name, kind)], kinds(dataset, name)
    kind, is_kept = kind or possible[0], "distribution" in possible
    if is_kept or _is_reduced(dataset):
        if kind in ("surface", "map", "matrix"):
            pictures.append(picture(dataset, name, "curves"))
        elif kind == "scatter" and is_kept:
            pictures.append(picture(dataset, name, "distribution"))
    return pictures


def _drawn(dataset: xarray.Dataset, name: str, kind: str, x: str | None, y: str | None) -> Picture:
    free, own = _free(dataset, name), _own(dataset, name)
    ordered = _longest(dataset, results.ordered(dataset, free))
    if kind == "gradient":
        return dimensions.gradient(dataset, name)
    if kind == "matrix":
        rest = sorted([dim for dim in own if dim not in (x, y)][: 2 - bool(x) - bool(y)], key=free.index)
        y = y if y and y != x else rest.pop(0) if rest else next(dim for dim in own if dim != x)
        x = x or rest.pop(0)
        return dimensions.matrix(dataset, name, x, y, _short(dataset, name, x, y))
    if kind == "surface":
        rest = sorted([dim for dim in ordered if dim not in (x, y)][: 2 - bool(x) - bool(y)], key=free.index)
        x = x or rest.pop(0)
        y = y or rest.pop(0)
        return surfaces.surface(dataset, name, x, y, _short(dataset, name, x, y))
    if kind == "curves":
        swept = [dim for dim in free if dim in results.grid(dataset)]
        x = x or _profiled(dataset, name) or (ordered or _longest(dataset, swept or free))[0]
        panel = _short(dataset, name, x)
        unused = (dim for dim in ordered if dim not in (x, panel))
        lines = _short(dataset, name, x, panel) or next(unused, None)
        apart = panel not in results.grid(dataset)  # Places differ too much in size to share a panel.
        return curves.curves(dataset, name, x, *((lines, panel) if apart or not lines else (panel, lines)))
    if kind == "map" and (dim := _places(dataset, name)):
        return places.by_place(dataset, name, dim, _short(dataset, name, dim))
    if kind == "sensitivity":
        return clouds.bars(dataset, name, _short(dataset, name, "sample"))
    return clouds.scatter(dataset, name, next(dim for dim in free if dim in results.LISTED))


def rivals(dataset: xarray.Dataset) -> list[str]:
    """The first output and the one that it is traded against: a cost, or else whichever most falls as it rises."""
    first, *others = results.outputs(dataset)
    some, falls = results.thinned(results.central(pooled.over_replicates(dataset, quiet=True)), 2000), {}
    own = {dim: 0 for dim in some[first].dims if dim not in results.grid(some)}
    alike = [name for name in others if dataset[name].dims == dataset[first].dims and _free(dataset, name)]
    for name in alike:
        both = some[[first, name]].isel(own).reset_coords(drop=True)
        pair = both.expand_dims(spare("row", some)).to_dataframe()
        falls[name] = np.nan_to_num(pair.corr("spearman").iloc[0, 1], nan=1)
    costs = [name for name in falls if "cost" in name and falls[name] < 1]
    traded = costs or sorted((name for name in falls if falls[name] < 0), key=falls.__getitem__)
    return [first, *traded[:1]]


def gradients(dataset: xarray.Dataset, names: Sequence[str]) -> list[str]:
    """Those of these outputs that are by elements, and so have a picture of their own."""
    present = [f"{name}_gradient" for name in names if f"{name}_gradient" in dataset]
    return [name for name in present if dimensions.has_elements(dataset, name)]


def front(dataset: xarray.Dataset, names: Sequence[str]) -> Picture:
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"{results.name_of(dataset)}: a Pareto front is of two outputs. Name two.")
    panel = _short(dataset, names[0])
    stage = panel and (
        panel not in results.grid(dataset)
        or (dataset[panel].dtype.kind == "M" and len(results.grid(dataset)) > 1)
    )
    dataset = pooled.over_replicates(dataset, spread=True)
    drawn = clouds.front(dataset, names[1], names[0], panel if stage else None)
    return spread.noted(dataset, "", drawn, False) if _is_reduced(dataset) else drawn


def of_optimum(dataset: xarray.Dataset, name: str, *how: str | None) -> Picture:
    """`how` is the kind and the axes, as for `picture`."""
    own = [dim for dim in dataset[name].dims if dim not in results.grid(dataset)]
    mapped = "city" in own and "lat" in dataset.coords
    if name in controls.names(dataset) and not (any(how) or mapped) and (own or not _free(dataset, name)):
        return controls.profile(dataset, name)
    return controls.noted(dataset, picture(controls.levelled(results.settled(dataset), name), name, *how))


def plot(
    result: ResultLike,
    outputs: str | Sequence[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Figure:
    """Draw `outputs`, by default the first and its cost, and save the figure if `out` names a PNG, SVG or PDF.

    `kind` is "surface", "curves", "map", "scatter", "sensitivity", "pareto", "matrix", "gradient" or, over
    replicates, "distribution". It and the axes `x` and `y` are chosen from the result unless given.
    `at` fixes dimensions.
    """
    dataset = results.select(result, at)
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind: there is no kind {kind}. {suggest(kind, KINDS)}")
    if "target" in dataset.dims and "method" in dataset.attrs:
        pictures = clouds.posterior(dataset)
    elif (chosen := controls.names(dataset)) and kind != "pareto":
        pictures = [
            of_optimum(dataset, name, kind, x, y) for name in results.named(dataset, outputs) or chosen
        ]
    else:
        names = results.named(dataset, outputs) or rivals(dataset)
        if kind == "gradient":
            names = [f"{name}_gradient" if f"{name}_gradient" in dataset else name for name in names]
        elif not (outputs or kind or x or y):  # A single number gives way to what can be drawn.
            every = results.outputs(dataset)
            rest = [name for name in (*gradients(dataset, every), *every) if _free(dataset, name)]
            names = [name for name in names if _free(dataset, name)] or rest[:1] or names
        if kind == "pareto":
            pictures = [front(results.settled(dataset), names)]
        elif kind or x or y:
            pictures = [picture(dataset, name, kind, x, y) for name in names]
        else:
            pictures = [each for name in names for each in with_spread(dataset, name)]
    if kind != "pareto":  # The search for a front counts them itself.
        results.tell_failures(dataset, "and are not drawn")
    figure = style.compose(pictures, bool(dataset.attrs.get("synthetic")))
    if out is not None:
        style.save(figure, Path(out), overwrite)
    return figure

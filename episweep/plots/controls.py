"""An optimisation's best controls over time or place. What is no optimum is never drawn as one."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results
from episweep.io.result import CONVERGED, FAILURE
from episweep.plots import style
from episweep.plots.view import FEW, View, short_names

_TICKS = 25
_LEVEL = 1e-5  # A search settles no closer than this share of a value.


def names(dataset: xarray.Dataset) -> list[str]:
    """Empty unless this is an optimisation."""
    return [name for name in str(dataset.attrs.get("controls", "")).split() if name in dataset]


def _verdict(point: xarray.Dataset) -> str:
    """Nothing, at an optimum."""
    if code := int(point[FAILURE]):
        return str(point[FAILURE].attrs["flag_meanings"].split()[code].replace("_", " ").upper())
    return "NOT CONVERGED" * bool(results.is_flagged(point) and not point[CONVERGED])


def _aim(dataset: xarray.Dataset) -> str:
    return f"For the {dataset.attrs['objective']}."


def levelled(dataset: xarray.Dataset, name: str) -> xarray.Dataset:
    """What a constraint holds at its limit is drawn level, or the search's last digits would fill the axis."""
    values = dataset[name]
    low, high = float(values.min()), float(values.max())
    if not 0 < high - low < _LEVEL * abs(high):
        return dataset
    return dataset.assign({name: values.copy(data=np.where(values.isnull(), np.nan, high))})


def noted(dataset: xarray.Dataset, picture: style.Picture) -> style.Picture:
    """For any other picture, of the optima alone."""
    missing = dataset.attrs.get("not_converged") or dataset.attrs.get("failed")
    left_out = " Points that are infeasible, failed or did not converge are left out." * bool(missing)
    return replace(picture, note=f"{_aim(dataset)}{left_out} {picture.note}")


def profile(dataset: xarray.Dataset, name: str) -> style.Picture:
    """A control along its longest dimension, with a line for each point of one axis of the grid."""
    grid = results.grid(dataset)
    own = sorted(
        (str(dim) for dim in dataset[name].dims if dim not in grid), key=lambda dim: -dataset.sizes[dim]
    )
    free = sorted((dim for dim in grid if dataset.sizes[dim] > 1), key=lambda dim: -dataset.sizes[dim])
    x, lines, panel = (next(iter(dims), None) for dims in (own, free, own[1:] + free[1:]))
    most = ({x: dataset.sizes[x]} if x else {}) | ({lines: FEW} if lines else {})
    view = View.of(dataset, dataset[name].dims, most, panel)
    ordered = bool(x and results.ordered(dataset, [x]))

    def draw(figure: Any) -> None:
        for axes, part in view.panels(figure, sharey=True):
            along, handles, words = part[x].values if ordered else np.arange(part.sizes.get(x, 1)), [], []
            count = part.sizes[lines] if lines else 1
            for k in range(count):
                point = part.isel({lines: k}) if lines else part
                verdict, look = _verdict(point), {"color": style.COLOURS[k], "markersize": 4}
                if ordered:
                    look |= {"drawstyle": "steps-mid", "linestyle": ":" if verdict else "-"}
                else:
                    look |= {"linestyle": "", "marker": style.MARKERS[k]}
                    look["fillstyle"] = "none" if verdict else "full"
                shifted = along if ordered else along + 0.5 * (k - (count - 1) / 2) / count
                handles += axes.plot(shifted, np.atleast_1d(point[name].values), **look)
                label = short_names(point, lines)[0] if lines else ""
                words.append(": ".join(filter(None, [label, verdict])))
            if x:
                style.label_axis(axes.xaxis, part[x])
            if not ordered:
                ticks = along[:: -(-len(along) * view.count // _TICKS)]
                labels = [short_names(part.isel({x: k}), x)[0] if x else "" for k in ticks]
                axes.set_xticks(ticks, labels, rotation=40, ha="right")
            axes.grid(axis="y", alpha=0.3)
            if any(words):
                axes.legend(handles, words, title=lines and style.titled(dataset[lines]))
        figure.axes[0].set_ylabel(style.titled(dataset[name]))

    thinned = [dim for dim in (lines, panel) if dim and dataset.sizes[dim] > FEW]
    some = f"Only some points of {' and '.join(thinned)} are shown." * bool(thinned)
    return view.picture(name, draw, _aim(dataset), some)

"""Pictures of scattered points: samples, their sensitivity indices, posteriors, Pareto fronts and countries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from episweep.analysis import dataset as results, optima, sensitivity
from episweep.plots import dimensions, fits, style
from episweep.plots.style import COLOURS, MARKERS, Picture, plain
from episweep.plots.view import View, heading

_POINTS, _PARAMETERS, _MOST_TELLING = 3000, 24, 12
_MEASURES = {
    "sobol": ({"first": "alone (first order)", "total": "with interactions (total)"}, "share of variance"),
    "morris": ({"mu_star": "μ*"}, "mean absolute effect over the whole range"),
    "gradient": ({"share": "from gradients"}, "mean square derivative × var(parameter) / var(output)"),
}


def scatter(dataset: xarray.Dataset, name: str, dim: str) -> Picture:
    dataset = results.central(dataset)
    first = dataset.isel(sample=slice(_POINTS)) if dim == "sample" else dataset  # A stride makes stripes.
    view = View.of(first, dataset[name].dims, {dim: _POINTS}, None)
    parameters = results.along(view.dataset, dim)[1:]
    more = ""
    if len(parameters) > _PARAMETERS:
        more = f"The {_MOST_TELLING} of {len(parameters):,} parameters that go most with it. "
        ranks = view.dataset[name].to_series().rank().reset_index(drop=True)
        strength = {
            each.name: abs(ranks.corr(each.to_series().rank().reset_index(drop=True))) for each in parameters
        }
        parameters = sorted(parameters, key=lambda each: -np.nan_to_num(strength[each.name]))[:_MOST_TELLING]

    def draw(figure: Any) -> None:
        values = view.dataset[name].values
        for axes, each in zip(style.panels(figure, len(parameters), sharey=True), parameters, strict=True):
            alpha = min(1, 15 / len(values) ** 0.5)
            axes.scatter(each.values, values, 5, COLOURS[0], alpha=alpha, linewidths=0, rasterized=True)
            axes.set_yscale("log" if style.wide(values) else "linear")
            style.label_axis(axes.xaxis, each)
        figure.axes[0].set_ylabel(style.titled(dataset[name]))

    note = f"{view.dataset.sizes[dim]:,} of {dataset.sizes[dim]:,} points. {more}{view.held(name)}"
    return Picture(heading(dataset[name]), note, draw, len(parameters))


def bars(dataset: xarray.Dataset, name: str, panel: str | None) -> Picture:
    dataset, method = results.central(dataset), sensitivity.suited(dataset)[0]
    view = View.of(dataset, dataset[name].dims, {"sample": dataset.sizes["sample"]}, panel)
    held = [part.drop_dims(set(part.dims) - {"sample", "wrt"}) for part in view.parts]
    tables, (measures, unit) = [sensitivity.sensitivity(part, name) for part in held], _MEASURES[method]
    more = f"The {_PARAMETERS} largest of {len(tables[0]):,} parameters. " * (len(tables[0]) > _PARAMETERS)
    if more:
        largest = np.nan_to_num([table[list(measures)[-1]] for table in tables]).max(axis=0)
        tables = [table.iloc[np.argsort(-largest, kind="stable")[:_PARAMETERS]] for table in tables]

    def draw(figure: Any) -> None:
        for (axes, _), table in zip(view.panels(figure, sharey=True), tables, strict=True):
            rows, thick = -np.arange(len(table)), 0.8 / len(measures)
            for k, (measure, label) in enumerate(measures.items()):
                reach = [abs(table[f"{measure}_{end}"] - table[measure]) for end in ("low", "high")]
                middles = rows + 0.4 - (k + 0.5) * thick
                axes.barh(middles, table[measure], thick, xerr=reach, color=COLOURS[k], label=label)
            axes.set_yticks(rows, map(plain, table.parameter))
            axes.set_xlabel(unit)
        axes.legend(**style.BESIDE)

    return Picture(
        f"What {name} is sensitive to", f"With 95% intervals. {more}{view.held(name)}", draw, view.count
    )


def posterior(dataset: xarray.Dataset) -> list[Picture]:
    others = ("log_likelihood", "target_fitted", "failure", "spec")
    drawn = [str(name) for name in dataset.data_vars if name not in others]
    names = [name for name in drawn if dataset[name].ndim == 1][:_PARAMETERS]
    whole = [dimensions.posterior(dataset, name) for name in drawn if dataset[name].ndim > 1]

    def histograms(figure: Any) -> None:
        for axes, name in zip(style.panels(figure, len(names)), names, strict=True):
            axes.hist(dataset[name].values, 25, color=COLOURS[0])
            axes.locator_params(axis="x", nbins=4)
            style.label_axis(axes.xaxis, dataset[name])
        figure.axes[0].set_ylabel("draws")

    size = dataset.attrs.get("effective_sample_size")
    note = f"The effective sample size is {size:,.0f}." if size else f"{dataset.sizes['draw']:,} draws."
    note += " It has NOT converged." * (not dataset.attrs.get("converged", 1))
    has_spread = bool(names) and dataset.sizes["draw"] > 1
    spread = [Picture("The posterior", note, histograms, len(names))] * has_spread
    return [*fits.pictures(dataset), *spread, *whole]


def front(dataset: xarray.Dataset, x: str, y: str, panel: str | None) -> Picture:
    dataset, grid = results.central(dataset), results.grid(dataset)
    own = [dim for dim in (*dataset[x].dims, *dataset[y].dims) if dim not in grid]
    view = View.of(dataset, own, {}, panel)

    def draw(figure: Any) -> None:
        for axes, part in view.panels(figure):
            some = results.thinned(part, _POINTS)
            points = [each.values.ravel() for each in xarray.broadcast(some[x], some[y])]
            axes.scatter(*points, 6, "#aaaaaa", linewidths=0, rasterized=True, label="scenarios")
            if np.isfinite(points[0] + points[1]).any():
                best = optima.pareto(part, x, y)
                look = {"color": COLOURS[1], "marker": "o" if len(best) < 200 else "", "markersize": 3}
                axes.step(best[x], best[y], where="post", rasterized=True, label="front", **look)
            scales = ["log" if style.wide(each) else "linear" for each in points]
            axes.set(xlabel=style.titled(part[x]), xscale=scales[0], yscale=scales[1])
        figure.axes[0].set_ylabel(style.titled(dataset[y]))
        axes.legend(frameon=False)

    note = f"No scenario has less of both than one on the front. {view.held(x)}"
    return Picture(f"The Pareto front of {x} and {y}", note, draw, view.count)


def countries(table: Any, groups: Mapping[str, tuple[int, int]]) -> Picture:
    def draw(figure: Any) -> None:
        axes, placed = figure.subplots(), table.dropna()
        for k, group in enumerate([*groups, "delay"]):
            rows = placed[placed.group == group]
            axes.scatter(
                rows.infected_index, rows.exposed_index, 22, COLOURS[k], marker=MARKERS[k], label=group
            )
            if group in groups:
                infected, exposed = groups[group]
                corner = [infected, infected, 104], [104, exposed, exposed]
                axes.plot(*corner, color=COLOURS[k], linewidth=0.7, linestyle="--")
        for _, level in placed.sort_values("infected_index").groupby("exposed_index"):
            for k, row in enumerate(level.itertuples()):
                up = k % 2 == 0
                turn = {"rotation": 15, "rotation_mode": "anchor", "va": "center"}
                turn["ha"] = "left" if up else "right"
                offset = {"xytext": (3, 3) if up else (-3, -3), "textcoords": "offset points"}
                axes.annotate(
                    plain(row.country), (row.infected_index, row.exposed_index), fontsize=6, **turn, **offset
                )
        axes.set(xlabel="infected index: testing (0 to 100)", xlim=(-6, 106))
        axes.set_ylabel("exposed index: measures (0 to 100)")
        axes.legend(frameon=False, loc="lower right")

    # The panels give it a wide, tall figure.
    return Picture("Countries by their response", "After Xu, Zhang et al. 2020.", draw, 12)

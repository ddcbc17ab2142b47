"""A calibration's fit: what was observed against what the model gives, over time and by place."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from episweep.arrays import Floats
from episweep.plots import style
from episweep.plots.style import COLOURS, Picture, plain

_MODEL, _SEEN = COLOURS[:2]
_SERIES, _PANELS, _LARGEST, _NAMED, _ROWS = 8, 12, 6, 4, 15
_FEWEST_DATES = 3


@dataclass(frozen=True)
class _Series:
    """Targets of one output. Arrays are along them, and `fitted` is `[draw, target]`."""

    title: str
    fitted: Floats
    observed: Floats
    reach: Floats  # [2, target], of a report
    dates: Any  # or times, in days since the first day
    place: Any  # an index into `names`
    names: list[str]

    @classmethod
    def of(cls, title: str, part: xarray.Dataset, along: str) -> "_Series":
        # Two places may have one name, but not one label.
        labels = [each.rpartition(" ")[0] for each in part["target"].values.tolist()]
        _, firsts, place = np.unique(labels, return_index=True, return_inverse=True)
        fitted, observed, *reach, names = (
            part[f"target_{each}"].values for each in ("fitted", "observed", "low", "high", "place")
        )
        dates = part[along].values
        return cls(title, fitted, observed, np.array(reach), dates, place, [x[:40] for x in names[firsts]])

    def summed(self, key: Any) -> tuple[Any, Floats, Floats]:
        """The distinct keys, and the observed and the fitted at each."""
        order = np.argsort(key, kind="stable")
        keys, firsts = np.unique(key[order], return_index=True)
        observed, fitted = (
            np.add.reduceat(x[..., order], firsts, axis=-1) for x in (self.observed, self.fitted)
        )
        return keys, observed, fitted


def _interval(fitted: Floats) -> Floats:
    return np.asarray(np.quantile(fitted, [0.025, 0.975], axis=0))


def _curve(axes: Any, dates: Any, observed: Floats, fitted: Floats, reach: Floats | None) -> None:
    shade = {"color": _MODEL, "linewidth": 0}
    if reach is not None:
        axes.fill_between(dates, *reach, alpha=0.15, label="95% of reports", **shade)
    if len(fitted) > 1:
        axes.fill_between(dates, *_interval(fitted), alpha=0.4, label="95% interval", **shade)
    axes.plot(dates, np.median(fitted, axis=0), color=_MODEL, marker="_" * (len(dates) < 2), label="model")
    axes.plot(dates, observed, "o", color=_SEEN, markersize=4 if len(dates) < 40 else 2, label="observed")
    title = "" if dates.dtype.kind == "M" else "days since first_day"
    style.label_axis(axes.xaxis, xarray.DataArray(dates, name=title))


def _has_sum(series: _Series) -> bool:
    """Places that are seen at times of their own have none. A date may lack some places."""
    dates = series.dates
    if dates.dtype.kind == "M" and (dates == dates.astype("datetime64[D]")).all():
        return True
    return bool(np.median(np.unique(dates, return_counts=True)[1]) > len(series.names) / 2)


def _over_time(series: _Series) -> Picture:
    """Of many places, the largest and then some from all ranks, so that it does not flatter the fit."""
    count = len(series.names)
    ranked = np.argsort(-series.summed(series.place)[1], kind="stable")
    shown, note = ranked, ""
    if count >= _PANELS:
        rest = np.linspace(_LARGEST - 1, count - 1, _PANELS - _LARGEST + 1)[1:-1]
        shown = ranked[[*range(_LARGEST), *np.ceil(rest).astype(int)]]
        note = f"The {_LARGEST} largest of {count:,}, then others of falling rank. "
    is_summed = count > 1 and _has_sum(series)
    panels = len(shown) + is_summed

    def draw(figure: Any) -> None:
        every = style.panels(figure, panels, sharex=True)
        for axes, place in zip(every[is_summed:], shown, strict=True):
            rows = np.flatnonzero(series.place == place)
            rows = rows[np.argsort(series.dates[rows], kind="stable")]
            _curve(
                axes, series.dates[rows], series.observed[rows], series.fitted[:, rows], series.reach[:, rows]
            )
            axes.set_title(plain(series.names[place]))
        if is_summed:
            _curve(every[0], *series.summed(series.dates), None)
            every[0].set_title(f"all {count:,}, summed")
        elif count == 1 and style.wide(series.observed) and style.wide(series.fitted):
            every[0].set_yscale("log")
        figure.legend(
            *every[-1].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=4
        )

    note += f"By the {'date' if series.dates.dtype.kind == 'M' else 'time'} reported."
    return Picture(f"The fit over time: {series.title}", note, draw, panels)


def _by_place(series: _Series) -> Picture:
    _, observed, fitted = series.summed(series.place)
    middle, ends = np.median(fitted, axis=0), _interval(fitted)
    is_close = (middle <= 2 * observed) & (observed <= 2 * middle)

    def scatter(figure: Any) -> None:
        axes, unit = figure.subplots(), abs(observed[observed != 0]).min(initial=1)
        line = np.array([0, *np.geomspace(unit, 2 * max(observed.max(), middle.max(), unit), 50)])
        axes.fill_between(
            line, line / 2, line * 2, color="#eeeeee", linewidth=0, label="within a factor of two"
        )
        axes.plot(line, line, color="#999999", linewidth=0.7)
        axes.vlines(observed, *ends, color=_MODEL, linewidth=0.6, alpha=0.6, rasterized=True)
        axes.scatter(observed, middle, 9, _MODEL, linewidths=0, rasterized=True, zorder=3)
        miss = abs(np.log((abs(middle) + 10 * unit) / (abs(observed) + 10 * unit))) * ~is_close
        worst = [k for k in np.argsort(-miss)[:_NAMED] if miss[k] > 0]
        spots, named = np.arcsinh(np.array([observed, middle]).T / unit), list[int]()
        for k in dict.fromkeys([observed.argmax(), *worst]):
            if any(abs(spots[k] - spots[other]).max() < 0.05 * np.ptp(spots) for other in named):
                continue
            named.append(int(k))
            above = middle[k] >= observed[k]
            offset = {"xytext": (-4, 4) if above else (4, -8), "textcoords": "offset points"}
            side = "right" if above else "left"
            axes.annotate(plain(series.names[k]), (observed[k], middle[k]), fontsize=7, ha=side, **offset)
        if style.wide(np.append(observed[observed > 0], unit)):
            for scale in (axes.set_xscale, axes.set_yscale):
                scale("symlog", linthresh=unit, linscale=0.3)
        least = min(observed.min(), middle.min())
        span = (least / 2 if least > unit else min(0, least) - 0.3 * unit, line[-1])
        axes.set(xlabel="observed", ylabel="model", xlim=span, ylim=span)
        axes.legend(frameon=False, loc="upper left")

    def rows(figure: Any) -> None:
        order = np.argsort(-observed, kind="stable")
        _rows(figure, [series.names[k] for k in order], observed[order], fitted[:, order])

    note = f"Summed over the dates. {is_close.sum():,} of {len(observed):,} are within a factor of two."
    note += " With 95% intervals." * (len(fitted) > 1)
    return Picture(f"The fit by place: {series.title}", note, scatter if len(observed) > _ROWS else rows)


def _rows(figure: Any, labels: Any, observed: Floats, fitted: Floats) -> None:
    axes, rows = figure.subplots(), np.arange(len(observed))
    axes.hlines(rows, *_interval(fitted), color=_MODEL)
    axes.plot(np.median(fitted, axis=0), rows, "o", color=_MODEL, label="model")
    axes.plot(observed, rows, "x", color=_SEEN, label="observed")
    named = rows[:: -(-len(rows) // _ROWS)]
    axes.set_yticks(named, [plain(labels[k]) for k in named])
    axes.set(xscale="log" if style.wide(observed) else "linear", xlabel="value, in its output's unit")
    axes.invert_yaxis()
    axes.legend(**style.BESIDE)


def _targets(part: xarray.Dataset) -> Picture:
    columns = [part[name].values for name in ("target", "target_observed", "target_fitted")]
    note = "With 95% intervals." if part.sizes["draw"] > 1 else "At the best fit."
    return Picture("The targets", note, lambda figure: _rows(figure, *columns))


def pictures(dataset: xarray.Dataset) -> Iterator[Picture]:
    """What is not a series in time or by place is listed, as is all of a file that holds no dates."""
    listed = np.ones(dataset.sizes["target"], bool)
    coordinates = [str(name) for name, x in dataset.coords.items() if x.dims == ("target",)]
    for along in (name for name in coordinates if name.rstrip("_") in ("target_date", "target_time")):
        titles, dated = dataset["target_series"].values, dataset[along].notnull().values
        for title in list(dict.fromkeys(titles[dated].tolist()))[:_SERIES]:
            rows = dated & (titles == title)
            series = _Series.of(title, dataset.isel(target=rows), along)
            is_long = len(np.unique(series.dates)) >= _FEWEST_DATES
            if is_long or len(series.names) > _ROWS:
                listed &= ~rows
                yield from [_over_time(series)] * is_long + [_by_place(series)] * (len(series.names) > 1)
    if listed.any():
        yield _targets(dataset.isel(target=listed))

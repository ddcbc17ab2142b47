"""What is in a result, and its headline numbers. It reads a chunk at a time, through h5py alone."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from episweep.analysis import controls, ratios
from episweep.dates import CF_UNITS, to_date
from episweep.io import notices, result
from episweep.io.display import labels, span
from episweep.io.result import attribute, dims_of
from episweep.models import levers
from episweep.printing import counted, tabulate

_MOST_COLUMNS, _MOST_ROWS = 6, 40
_DERIVED = ("_slope", "_gradient")


def _span(dataset: Any) -> str:
    if len(dataset) <= _MOST_COLUMNS:
        return ", ".join(labels(dataset))
    return " ... ".join(labels(dataset, [0, len(dataset) - 1]))


def _extremes(dataset: Any, by: str | None) -> tuple[Any, Any]:
    """The least and the greatest value, at each point of the dimension `by` or over all."""
    axis = dims_of(dataset).index(by) if by else None
    low, high = np.full((2, 1 if axis is None else dataset.shape[axis]), np.nan)
    for chunk in dataset.iter_chunks() if dataset.chunks else [()]:
        values, where = np.asarray(dataset[chunk]), slice(None) if axis is None or not chunk else chunk[axis]
        by_point = values[None] if axis is None else np.moveaxis(values, axis, 0)
        rows = by_point.reshape(len(by_point), -1)
        low[where] = np.fmin(low[where], np.fmin.reduce(rows, axis=1))
        high[where] = np.fmax(high[where], np.fmax.reduce(rows, axis=1))
    return low, high


def _ranges(file: Any, name: str, by: str | None) -> list[str]:
    low, high = _extremes(file[name], by)
    if mute := ratios.unsteady(file, name, lambda other: _extremes(file[other], by)):
        return [mute] * len(low)
    return list(map(span, low, high))


def headline(file: Any) -> str:
    """Each output's range, at each point of the first short dimension that they all have."""
    names = [name for name, dataset in file.items() if _is_output(name, dataset)]
    shared = [dim for dim in dims_of(file[names[0]]) if all(dim in dims_of(file[name]) for name in names)]
    shared.sort(key=lambda dim: dim in dims_of(file[result.FAILURE]))  # The model's own come first.
    by = next((dim for dim in shared if 1 < len(file[dim]) <= _MOST_COLUMNS and dim != "statistic"), None)
    titles = labels(file.get(f"{by}_name", file[by])) if by else ["range"]
    rows = [[name, result.unit_of(file[name]), *_ranges(file, name, by)] for name in names]
    table = tabulate(rows, [f"output, by {by}" if by else "output", "unit", *titles])
    note = "\n\nA range covers each scenario's mean and the middle 95% of its draws."
    return table + note * ("statistic" in shared)


def posterior(file: Any) -> str:
    """A calibration's parameters, and how well its targets are met."""

    def spread(values: Any, unit: str = "") -> list[str]:
        statistics = [values.mean(), *np.quantile(values, [0.025, 0.975])][: 3 if len(values) > 1 else 1]
        return [str(to_date(round(x))) if unit == CF_UNITS else f"{x:.5g}" for x in statistics]

    titles = ["mean", "2.5%", "97.5%"] if len(file["draw"]) > 1 else ["best fit"]
    rows = []
    for name, d in file.items():
        if _is_output(name, d) and name not in ("log_likelihood", "target_fitted"):
            each = itertools.product(*(labels(file[dim]) for dim in dims_of(d)[1:]))
            columns = d[:].reshape(len(d), -1).T[:_MOST_ROWS]
            for element, values in zip(each, columns, strict=False):
                label = name + f"[{','.join(element)}]" * bool(element)
                rows.append([label, *spread(values, attribute(d, "units"))])
            if (more := d.size // len(d) - _MOST_ROWS) > 0:
                rows.append([f"... and {more:,} more of {name}"])
    aims = zip(
        labels(file["target"]), labels(file["target_observed"]), file["target_fitted"][:].T, strict=True
    )
    met = [[label, observed, *spread(fitted)] for label, observed, fitted in aims]
    met = met[:_MOST_ROWS] + [["..."]] * (len(met) > _MOST_ROWS)
    return tabulate(rows, ["parameter", *titles]) + "\n\n" + tabulate(met, ["target", "observed", *titles])


def _is_output(name: str, dataset: Any) -> bool:
    derived = name.endswith(_DERIVED) and name.rpartition("_")[0] in dataset.parent
    return "_FillValue" in dataset.attrs and not derived


def status(file: Any) -> str:
    count, failed = file[result.FAILURE].size, attribute(file, "failed", 0)
    words = [f"model {attribute(file, 'model')}", counted(count, "scenario"), f"{failed:,} failed"]
    if "method" in file.attrs:
        words[1:] = [f"{count:,} draws" if count > 1 else "the best fit"]
    elif "draw" in file:
        words.append(f"each over {counted(len(file['draw']), 'draw')}")
    if replicates := attribute(file, "replicates"):
        dims = dims_of(file[result.FAILURE])
        if dims and attribute(file[dims[-1]], "long_name") == result.REPLICATES:
            words[1:3] = [counted(count // replicates, "scenario"), f"{failed:,} of {count:,} runs failed"]
        words.insert(2, f"{counted(replicates, 'replicate')} each")
    if "effective_replicates" in file.attrs:
        words.append(f"effective replicates {attribute(file, 'effective_replicates'):,.1f}")
    for name in ("infeasible", "not_converged"):
        if points := attribute(file, name):
            words.append(f"{points:,} {name.replace('_', ' ').upper()}")
    if "worst_error" in file.attrs:
        words.append(f"worst error seen {attribute(file, 'worst_error'):.1e}")
    if "effective_sample_size" in file.attrs:
        words.append(f"effective sample size {attribute(file, 'effective_sample_size'):,.0f}")
    words += ["NOT CONVERGED"] * (not attribute(file, "converged", 1))
    words += ["SYNTHETIC data"] * attribute(file, "synthetic")
    words += ["INCOMPLETE"] * (not attribute(file, "complete"))
    return ", ".join(words)


def _variables(file: Any) -> list[list[str]]:
    """Many elements of one array share a row."""
    rows = []
    for array, group in itertools.groupby(file, lambda name: name.partition("[")[0]):
        names = [name for name in group if not file[name].is_scale]
        for name in names[: 1 if len(names) > _MOST_COLUMNS else None]:
            row = [name, ", ".join(dims_of(file[name])), attribute(file[name], "long_name")]
            many = [f"{name} ... {names[-1]}", row[1], f"{len(names):,} elements of {array}"]
            rows.append(many if len(names) > _MOST_COLUMNS else row)
    return rows


def describe(path: Path, contents: bool) -> str:
    with result.read(path) as file:
        parts = [f"{path}: {status(file)}"]
        if contents:
            axes = [[name, f"{len(d):,}", _span(d)] for name, d in file.items() if d.is_scale and len(d)]
            held = _variables(file)
            parts[0] += (
                f"\nepisweep {attribute(file, 'episweep_version')}, data {attribute(file, 'data_hash')[:12]}"
            )
            parts[0] += "".join(f"\nNotice: {line}" for line in notices.of(file.attrs))
            parts.append(tabulate(axes, ["dimension", "points", "values"]))
            parts.append(tabulate(held, ["variable", "dimensions", "meaning"]))
        if "replicates" in file.attrs:
            from episweep.analysis import outcomes

            return "\n\n".join([*parts, outcomes.describe(path)])
        if "objective" in file.attrs:
            return "\n\n".join([*parts, controls.describe(file)])
        if levers.suits(file):
            return "\n\n".join([*parts, *([headline(file)] if contents else []), levers.table(file)])
        return "\n\n".join([*parts, posterior(file) if "method" in file.attrs else headline(file)])

"""Which parameters matter: a result's Sobol or Morris indices, or measures from its exact gradients."""

import math
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray

from episweep.analysis import dataset as results, indices
from episweep.analysis.dataset import ResultLike
from episweep.arrays import Floats
from episweep.errors import InputError, suggest
from episweep.io import notices
from episweep.language.names import spare
from episweep.printing import first_few, log
from episweep.sweeps.specs import samples

_SUITS = {"sobol": ("saltelli",), "morris": ("morris",), "gradient": ("latin", "sobol", "saltelli")}
_MOST_ANALYSES = 5000


def design(dataset: xarray.Dataset) -> dict[str, Any]:
    """The spec's [sample], which is empty if there is none."""
    return dict(tomllib.loads(dataset["spec"].item()).get("sample", {})) if "spec" in dataset else {}


def suited(dataset: xarray.Dataset) -> list[str]:
    drawn = design(dataset)
    wrt = set(dataset["wrt"].values.ravel()) if "wrt" in dataset else set()
    methods = [method for method, designs in _SUITS.items() if drawn.get("method") in designs]
    return [method for method in methods if method != "gradient" or wrt & set(drawn["parameters"])]


def _method(dataset: xarray.Dataset, wanted: str | None) -> str:
    place, drawn, possible = results.name_of(dataset), design(dataset), suited(dataset)
    if wanted is not None and wanted not in _SUITS:
        raise InputError(f"method: there is no method {wanted}. {suggest(wanted, _SUITS)}")
    if not possible or (wanted and wanted not in possible):
        needs = {
            "sobol": 'Sobol indices need [sample] method = "saltelli"',
            "morris": 'Morris indices need [sample] method = "morris"',
            "gradient": 'derivative-based measures need gradients by the parameters of a "latin" or "sobol" [sample]',
        }
        made = f"a {drawn['method']} sample" if drawn else "not a sample"
        raise InputError(
            f"{place}: its design is {made}, and {needs.get(wanted or '') or '; '.join(needs.values())}. Run that."
        )
    whole = np.arange(samples.size(drawn["method"], drawn["count"], len(drawn["parameters"])))
    if "sample" not in dataset.dims or not np.array_equal(dataset["sample"], whole):
        raise InputError(f"{place}: part of its sample is left out or out of order. Give the whole of it.")
    return wanted or possible[0]


def _measures(
    method: str, sample: Mapping[str, Any], x: indices.Columns, y: Floats, gradients: Mapping[str, Floats]
) -> indices.Measures:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if method == "gradient":
            return indices.from_gradients(x, y, gradients, sample)
        measures = indices.sobol(x, y) if method == "sobol" else indices.morris(x, y, sample["parameters"])
    return measures if indices.varies(y) else dict.fromkeys(measures, np.full(len(x), np.nan))


def _notice_unvisited(dataset: xarray.Dataset) -> None:
    for name, law in design(dataset)["parameters"].items():
        if missed := indices.unvisited(dataset[name].values, law):
            log.warning(
                f"{results.name_of(dataset)}: the sample never tries {name} = {first_few(missed, 8)}, so its indices "
                f"may be wrong. Run the spec afresh, with a count of at least {len(law)}."
            )


def _tables(dataset: xarray.Dataset, name: str, method: str) -> list[pd.DataFrame]:
    """Raises ValueError if this output cannot be analysed."""
    output, sample, tables, flat = dataset[name], design(dataset), [], 0
    others = [str(dim) for dim in output.dims if dim != "sample"]
    if method == "gradient" and f"{name}_gradient" not in dataset:
        raise ValueError("it has no exact gradient")
    if math.prod(output.sizes[dim] for dim in others) > _MOST_ANALYSES:
        raise ValueError(
            f"it would take over {_MOST_ANALYSES:,} analyses, along {', '.join(others)}; fix some with --at"
        )
    x = {each: dataset[each].values for each in sample["parameters"]}
    wrt = [each for each in x if each in dataset["wrt"].values] if method == "gradient" else []
    for index in np.ndindex(*(output.sizes[dim] for dim in others)):
        point = dict(zip(others, index, strict=True))
        if not np.isfinite(y := output.isel(point).values).all():
            failed = results.failures(dataset)
            raise ValueError(
                f"it is NaN in {np.count_nonzero(~np.isfinite(y)):,} scenarios"
                f"{f', and {failed}' * bool(failed)}; narrow the ranges"
            )
        gradient = dataset[f"{name}_gradient"].isel(point).sel(wrt=wrt).values.T if wrt else ()
        measures = _measures(method, sample, x, y, dict(zip(wrt, gradient, strict=True)))
        flat += not indices.varies(y)
        labels = {dim: dataset[dim].values[k] for dim, k in point.items()}
        ours = {"output": name, "parameter": wrt or list(x), **measures}
        tables.append(pd.DataFrame(labels | {spare(key, dataset.dims): v for key, v in ours.items()}))
    if flat:
        where = f" at {flat:,} of {len(tables):,} points of {', '.join(others)}" * (flat < len(tables))
        log.warning(f"{name} has no indices{where}, since it does not vary by more than rounding.")
    return tables


def sensitivity(
    result: ResultLike,
    outputs: str | Sequence[str] | None = None,
    *,
    method: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """A row for each output and sampled parameter, at each point of the other dimensions, with 95% intervals.

    `method` is "sobol", "morris" or "gradient"; by default, the one that the design suits.
    """
    dataset = results.settled(results.central(results.select(result, at)))
    method, named, tables = _method(dataset, method), results.named(dataset, outputs), []
    notices.tell(notices.of(dataset.attrs))
    _notice_unvisited(dataset)
    for name in named or results.outputs(dataset):
        try:
            tables += _tables(dataset, name, method)
        except ValueError as error:
            if named:
                raise InputError(
                    f"{results.name_of(dataset)}: {name} cannot be analysed, since {error}."
                ) from None
            log.warning(f"{name} is left out, since {error}.")
    if not tables:
        raise InputError(f"{results.name_of(dataset)}: no output can be analysed. Name one to see why.")
    return pd.concat(tables, ignore_index=True)

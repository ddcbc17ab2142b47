"""Which parameters matter: Sobol and Morris indices through SALib, and measures from exact gradients."""

import logging
import math
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray

from episweep.analysis import dataset as results
from episweep.analysis.dataset import ResultLike
from episweep.arrays import Floats
from episweep.errors import InputError, suggest
from episweep.sweeps import samples

log = logging.getLogger("episweep")
_SUITS = {"sobol": ("saltelli",), "morris": ("morris",), "gradient": ("latin", "sobol", "saltelli")}
_MOST_ANALYSES, _Z, _SEED = 5000, 1.96, 1
Measures = dict[str, Floats]  # a value for each parameter


def design(dataset: xarray.Dataset) -> dict[str, Any]:
    """The spec's [sample], which is empty if there is none."""
    return dict(tomllib.loads(dataset["spec"].item()).get("sample", {})) if "spec" in dataset else {}


def suited(dataset: xarray.Dataset) -> list[str]:
    drawn = design(dataset)
    has_gradients = "wrt" in dataset and bool(set(dataset["wrt"].values) & set(drawn.get("parameters", ())))
    return [
        m
        for m, designs in _SUITS.items()
        if drawn.get("method") in designs and (m != "gradient" or has_gradients)
    ]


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


def _with_interval(name: str, value: Any, half: Any) -> Measures:
    value, half = np.asarray(value, float), np.asarray(half, float)
    return {name: value, f"{name}_low": value - half, f"{name}_high": value + half}


def _resamples(count: int) -> int:
    return 200 if count < 200_000 else 30  # SALib holds them all at once.


def _sobol(x: Mapping[str, Floats], y: Floats) -> Measures:
    from SALib.analyze import sobol

    if np.ptp(y) == 0:  # There is no variance to share out.
        found = dict.fromkeys(["S1", "S1_conf", "ST", "ST_conf"], np.full(len(x), np.nan))
    else:
        problem = samples.unit_problem(list(x))
        found = sobol.analyze(
            problem, y, calc_second_order=False, num_resamples=_resamples(len(y)), seed=_SEED
        )
    return _with_interval("first", found["S1"], found["S1_conf"]) | _with_interval(
        "total", found["ST"], found["ST_conf"]
    )


def _morris(x: Mapping[str, Floats], y: Floats) -> Measures:
    from SALib.analyze import morris

    # It reads only which way each step went, and takes the levels to reach the ends of the range.
    ranks = np.stack([np.unique(column, return_inverse=True)[1] for column in x.values()], axis=1).astype(
        float
    )
    levels, problem = samples.MORRIS_LEVELS, samples.unit_problem(list(x))
    y = y * levels / (levels - 1)
    found = morris.analyze(problem, ranks, y, num_resamples=_resamples(len(y)), num_levels=levels, seed=_SEED)
    others = {name: np.asarray(found[name], float) for name in ("mu", "sigma")}
    return _with_interval("mu_star", found["mu_star"], found["mu_star_conf"]) | others


def _from_gradients(
    x: Mapping[str, Floats], y: Floats, gradient: Floats, laws: Mapping[str, Any]
) -> Measures:
    """Sobol and Kucherenko 2009. The bound's constant is known for plain ranges and for normal distributions."""
    squares, variance = gradient**2, y.var() or np.nan
    constants = [
        ((law["to"] - law["from"]) / np.pi) ** 2 if "to" in law and "log" not in law
        else law["normal"][1] ** 2 if "normal" in law
        else np.nan
        for law in (laws[name] for name in x)
    ]  # fmt: skip
    scale, half = (
        np.array([column.var() for column in x.values()]) / variance,
        _Z * squares.std(axis=0) / len(y) ** 0.5,
    )
    return _with_interval("share", scale * squares.mean(axis=0), scale * half) | {
        "total_bound": constants * squares.mean(axis=0) / variance,
        "mean": gradient.mean(axis=0),
        "mean_square": squares.mean(axis=0),
    }


def _tables(dataset: xarray.Dataset, name: str, method: str) -> list[pd.DataFrame]:
    """Raises ValueError if this output cannot be analysed."""
    output, laws, tables = dataset[name], design(dataset)["parameters"], []
    others = [str(dim) for dim in output.dims if dim != "sample"]
    if method == "gradient" and f"{name}_gradient" not in dataset:
        raise ValueError("it has no exact gradient")
    if math.prod(output.sizes[dim] for dim in others) > _MOST_ANALYSES:
        raise ValueError(
            f"it would take over {_MOST_ANALYSES:,} analyses, along {', '.join(others)}; fix some with --at"
        )
    x = {each: dataset[each].values for each in laws if method != "gradient" or each in dataset["wrt"].values}
    for index in np.ndindex(*(output.sizes[dim] for dim in others)):
        point = dict(zip(others, index, strict=True))
        if not np.isfinite(y := output.isel(point).values).all():
            raise ValueError(
                f"it is NaN in {np.count_nonzero(~np.isfinite(y)):,} scenarios; narrow the ranges"
            )
        with warnings.catch_warnings(action="ignore"):
            if method == "gradient":
                gradient = dataset[f"{name}_gradient"].isel(point).sel(wrt=list(x)).values
                measures = _from_gradients(x, y, gradient, laws)
            else:
                measures = {"sobol": _sobol, "morris": _morris}[method](x, y)
        labels = {dim: dataset[dim].values[k] for dim, k in point.items()}
        tables.append(pd.DataFrame({**labels, "output": name, "parameter": list(x), **measures}))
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
    dataset = results.central(results.select(result, at))
    method, named, tables = _method(dataset, method), results.named(dataset, outputs), []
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

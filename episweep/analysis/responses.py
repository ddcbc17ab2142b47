"""How outputs answer to parameters, in relative terms: elasticities, and the first and last steps of an axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray

from episweep.analysis import dataset as results
from episweep.analysis.dataset import ResultLike
from episweep.errors import InputError
from episweep.io.ranking import ranked
from episweep.language.names import spare
from episweep.printing import log
from episweep.sweeps.running import slopes


def _slope_of_pooled(result: ResultLike, output: str, axis: str, at: Mapping[str, Any]) -> Any:
    """Kept replicates store no slope of a quantile, nor of a mean that leaves some of them out."""
    whole = results.select(result, None)
    others = {results.spelt(whole, dim): wanted for dim, wanted in at.items()}
    held = {axis: others.pop(axis)} if axis in others else {}
    dataset = results.central(results.select(whole, others))
    if axis not in (value := results.variable(dataset, output)).dims:
        return np.nan
    slope = value.copy(data=slopes.along(value.values, dataset[axis].values, value.dims.index(axis)))
    return slope.isel({dim: results.index(dataset, dim, wanted) for dim, wanted in held.items()})


def _values(dataset: xarray.Dataset, names: Sequence[str], by_draw: bool) -> dict[str, xarray.DataArray]:
    """Of those parameters that have one value in each scenario. The rest get a notice, or if all an error."""
    parameters: dict[str, xarray.DataArray] = {}
    lacking: dict[str, list[str]] = {}
    for name in names:
        try:
            parameter = results.quantity(dataset, name)
        except InputError:
            lacking.setdefault("is not set in every scenario, so the result lacks its value", []).append(name)
            continue
        if "draw" in parameter.dims and not by_draw:
            lacking.setdefault("is drawn, so it has no one value", []).append(name)
        else:
            parameters[name] = parameter
    for why, (first, *others) in lacking.items():
        more = f" (with {len(others):,} more)" * bool(others)
        cause = f"{results.name_of(dataset)}: {first}{more} {why}"
        if not parameters:
            raise InputError(f"{cause}. Read its gradient.")
        log.warning(f"{cause}, and is left out. Read its gradient.")
    return parameters


def elasticities(result: ResultLike, output: str, *, at: Mapping[str, Any] | None = None) -> xarray.DataArray:
    """The percent change in `output` for a percent change in each parameter, along the dimension `wrt`.

    It uses exact gradients where the result has them, and otherwise slopes. Dates have no percent, and are
    left out, as are parameters that are drawn or follow another. It is NaN where the output is 0.
    """
    dataset = results.central(results.select(result, at))
    value, derivatives = results.variable(dataset, output), {}
    for suffix, dim in (("_gradient", "wrt"), ("_slope", "axis")):
        if (each := dataset.get(output + suffix)) is None:
            continue
        each = each if dim in each.dims else each.expand_dims(dim)  # `at` may have fixed it.
        for name in each[dim].values:
            if name not in derivatives and (dim == "wrt" or dataset[name].dtype.kind != "M"):
                derivatives[str(name)] = each.sel({dim: name}, drop=True)
                if dim == "axis" and "replicates" in dataset.attrs and derivatives[str(name)].isnull().any():
                    pooled = _slope_of_pooled(result, output, str(name), at or {})
                    derivatives[str(name)] = derivatives[str(name)].fillna(pooled)
    if not derivatives:
        raise InputError(
            f"{results.name_of(dataset)}: {output} has no gradient, and no slope along a numeric axis. "
            "Run the sweep with gradients, or with slopes."
        )
    parameters = _values(dataset, list(derivatives), "draw" in value.dims)
    derivatives = {name: derivatives[name] for name in parameters}
    results.tell_failures(dataset, "so elasticities are NaN there, and beside them if from slopes")
    value = value.where(value != 0)
    parts = [
        slope * xarray.DataArray(parameters[name].variable) / value for name, slope in derivatives.items()
    ]
    elasticity = xarray.concat(parts, "wrt").assign_coords(wrt=list(derivatives)).transpose(..., "wrt")
    elasticity = elasticity + 0.0  # A falling output at a parameter of 0 would read as -0.
    elasticity.attrs = {"units": "1", "long_name": f"elasticity of {output}"}
    return elasticity.rename(spare(f"{output}_elasticity", elasticity.coords))


def steps(
    result: ResultLike,
    outputs: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    last_at: str = "highest",
) -> pd.DataFrame:
    """The percent by which each output falls on the first and the last step down each numeric axis.

    The other numeric axes are held at their highest. With `last_at="lowest"` they are at their lowest for the last
    step, which is the reading that fits the tables of Xu, Zhang et al. Each fall is a share of the value with all at
    their highest: with no control, in the five-stage sweep. There are rows for each date or label on other axes.
    """
    if last_at not in ("highest", "lowest"):
        raise InputError(f"last_at: the other axes cannot be held at {last_at!r}. Choose highest or lowest.")
    dataset = results.central(results.select(result, at))
    axes = results.ordered(dataset, results.grid(dataset))
    rising = {dim: ranked(dataset[dim].values)[1] for dim in axes if dataset[dim].dtype.kind != "M"}
    rising = {dim: order for dim, order in rising.items() if len(order) > 1}
    numeric, ours = list(rising), [spare(name, dataset.dims) for name in ("output", "step")]
    if not numeric:
        raise InputError(f"{results.name_of(dataset)}: it has no numeric axis to step along. Sweep one.")
    results.tell_failures(dataset, "so a step that needs one is NaN")
    top, tables = {dim: order[-1] for dim, order in rising.items()}, {}
    bottom = {dim: order[0] for dim, order in rising.items()}
    held = {"first": top, "last": top if last_at == "highest" else bottom}
    for name in results.listed(outputs) or results.outputs(dataset):
        output = results.variable(dataset, name)
        most = output.isel(top, drop=True)
        for step, (upper, lower) in {"first": (-1, -2), "last": (1, 0)}.items():
            falls = {}
            for dim, order in rising.items():
                high, low = (output.isel(held[step] | {dim: order[k]}, drop=True) for k in (upper, lower))
                falls[dim] = 100 * (high - low) / abs(most).where(most != 0)
            table = (
                xarray.Dataset(falls).reset_coords(drop=True).expand_dims({ours[0]: [name], ours[1]: [step]})
            )
            tables[name, step] = table.to_dataframe().reset_index()
    table = pd.concat(tables.values(), ignore_index=True)
    others = [column for column in table if column not in (*numeric, *ours)]
    table = table.sort_values(others, kind="stable", key=lambda column: pd.Series(pd.factorize(column)[0]))
    return table[[*others, *ours, *numeric]].reset_index(drop=True)

"""Finding one's way in a result: its grid, its outputs, a selection from it, and its numbers a slab at a time."""

import functools
import itertools
import math
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from episweep.analysis import pooled
from episweep.arrays import Floats
from episweep.errors import InputError, suggest
from episweep.io import cells, result
from episweep.io.display import point
from episweep.io.result import CONVERGED, NOT_CONVERGED, NOT_RUN
from episweep.language.names import spare, spelling
from episweep.language.parameter import as_date, as_number
from episweep.printing import log
from episweep.sweeps.specs import arrays

ResultLike = xarray.Dataset | str | os.PathLike[str]
SLAB = 1 << 21  # numbers
_ACROSS = (("axis",), ("wrt",))
LISTED = ("sample", "scenario", "draw")  # dimensions whose numbers only count their points


def name_of(dataset: xarray.Dataset) -> str:
    return os.path.basename(str(dataset.encoding.get("source", "result")))


def grid(dataset: xarray.Dataset) -> list[str]:
    """The dimensions that tell scenarios apart."""
    return list(map(str, dataset[result.FAILURE].dims if result.FAILURE in dataset else dataset.dims))


def own(dataset: xarray.Dataset, name: str) -> list[str]:
    """The model's dimensions that a variable lies along."""
    others = (*grid(dataset), "statistic", "axis", "wrt")
    return [str(dim) for dim in dataset[name].dims if dim not in others]


def spelt(dataset: xarray.Dataset, name: str) -> str:
    """A name as the result has it, since an element can be written in several ways."""
    element = arrays.of(dataset.attrs).locate(name)
    return element[0] if element else spelling(name, list(map(str, dataset.variables)))


def marked(table: Any, dataset: xarray.Dataset) -> Any:
    """A table to be saved, which says so if the data is synthetic."""
    return table.assign(**{spare("synthetic", table): 1}) if dataset.attrs.get("synthetic") else table


def outputs(dataset: xarray.Dataset) -> list[str]:
    """Not slopes or gradients."""
    names = [str(name) for name, each in dataset.data_vars.items() if each.dtype == np.float64]
    return [
        name
        for name in names
        if not (name.endswith(("_slope", "_gradient")) and dataset[name].dims[-1:] in _ACROSS)
    ]


def variable(dataset: xarray.Dataset, name: str) -> xarray.DataArray:
    known = [
        str(key)
        for key, each in dataset.variables.items()
        if each.dtype.kind in "fi" and key != result.FAILURE
    ]
    if name not in known:
        raise InputError(f"{name_of(dataset)}: it has no variable {name}. {suggest(name, known)}")
    return dataset[name]


def listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def named(dataset: xarray.Dataset, names: str | Sequence[str] | None) -> list[str]:
    known = [str(name) for name, each in dataset.data_vars.items() if each.dtype.kind in "fM"]
    for name in set(listed(names)) - set(known):
        raise InputError(f"{name_of(dataset)}: it has no output {name}. {suggest(name, known)}")
    return listed(names)


_parsed = functools.lru_cache(2)(tomllib.loads)


def _as_set(dataset: xarray.Dataset, name: str, place: Sequence[Any] | None = None) -> xarray.Variable | None:
    """A parameter wherever the spec set it, or None. `place` is that of an element in this array."""
    spec, known = _parsed(dataset["spec"].item()), arrays.of(dataset.attrs)

    def one(value: Any) -> xarray.Variable | None:
        for k in place if place is not None and isinstance(value, list) else ():
            value = value[k]
        value = np.datetime64(value, "s") if hasattr(value, "year") else value
        return xarray.Variable((), value) if isinstance(value, int | float | np.datetime64) else None

    if name in dataset.variables and dataset[name].dtype.kind in "fiM":
        held = dataset[name].variable
        along = arrays.dims(known, name) if place is not None else ()
        return held.isel(dict(zip(along, place or (), strict=True)), missing_dims="ignore")
    setting = one(spec["fixed"].get(name))
    if setting is None and (element := known.locate(name)):
        setting = _as_set(dataset, element[1], np.unravel_index(element[2], known.shape(element[1])))
    for axis, levels in spec.get("grid", {}).items():
        if isinstance(levels, dict) and any(isinstance(x, dict) and name in x for x in levels.values()):
            labels = dataset[axis]
            each = [one(levels[x][name]) if name in levels[x] else setting for x in labels.values.ravel()]
            if any(value is None for value in each):
                return None
            here: list[Any] = [
                x.isel({axis: k}, missing_dims="ignore") for k, x in enumerate(each) if x is not None
            ]
            sizes = {dim: size for x in here for dim, size in x.sizes.items()}
            setting = here[0].concat([x.set_dims(sizes) for x in here], axis) if labels.dims else here[0]
    return setting


def _of_output(dataset: xarray.Dataset, name: str) -> xarray.DataArray | None:
    """An element such as `cases[Wuhan]`, or None if the name is not of an output that has elements."""
    output, _, inside = name.partition("[")
    if not inside.endswith("]") or output not in outputs(dataset) or not (dims := own(dataset, output)):
        return None
    parts, errors = inside[:-1].split(","), []
    for cuts in itertools.combinations(range(1, len(parts)), len(dims) - 1):  # A label may hold a comma.
        labels = (",".join(parts[a:b]).strip() for a, b in itertools.pairwise([0, *cuts, len(parts)]))
        try:
            at = {dim: index(dataset, dim, each) for dim, each in zip(dims, labels, strict=True)}
            return dataset[output].isel(at, drop=True)
        except InputError as error:
            errors.append(error)
    short = f"{name_of(dataset)}: {name} has too few labels. Give one for each of {', '.join(dims)}."
    raise errors[0] if errors else InputError(short)


def quantity(dataset: xarray.Dataset, name: str) -> xarray.DataArray:
    """An output, an element of one, or a parameter at each scenario wherever the spec set it: numbers or dates."""
    name, known = spelt(dataset, name), arrays.of(dataset.attrs)
    if name in dataset.variables and dataset[name].dtype.kind in "fiM":
        return dataset[name]
    if (parameter := _as_set(dataset, name)) is not None:
        return xarray.DataArray(parameter)
    if (element := _of_output(dataset, name)) is not None:
        return element
    if problem := known.problem(name) if name not in known else None:
        raise InputError(f"{name_of(dataset)}: {problem}")
    names = [*outputs(dataset), *map(str, dataset.coords), *_parsed(dataset["spec"].item())["fixed"]]
    mend = "Use --at for a label." if name in names else suggest(name, names)
    if name in known and known[name].dims:
        mend = f'Name one element, like "{known.elements(name)[0]}".'
    raise InputError(
        f"{name_of(dataset)}: {name} is not an output, or a number or date in every scenario. {mend}"
    )


def ordered(dataset: xarray.Dataset, dims: Sequence[str]) -> list[str]:
    """Those that are axes of numbers or dates, with more than one point."""
    return [
        dim
        for dim in dims
        if dim not in (*LISTED, pooled.dimension(dataset))
        and dataset[dim].dtype.kind in "fiM"
        and dataset[dim].size > 1
    ]


def along(dataset: xarray.Dataset, dim: str) -> list[xarray.DataArray]:
    """A dimension's own coordinate, then the others that label it."""
    return [
        dataset[dim],
        *(each for name, each in dataset.coords.items() if each.dims == (dim,) and name != dim),
    ]


def central(dataset: xarray.Dataset) -> xarray.Dataset:
    """The mean over draws and replicates, unless a statistic or a replicate has been chosen."""
    dataset = pooled.over_replicates(dataset)
    return dataset.sel(statistic="mean") if "statistic" in dataset.dims else dataset


def is_flagged(dataset: xarray.Dataset) -> bool:
    """Whether it is an optimisation, and `converged` is that search's own."""
    searched = "objective" in dataset.attrs and CONVERGED in dataset and result.FAILURE in dataset
    return searched and NOT_CONVERGED not in dataset[result.FAILURE].attrs["flag_meanings"].split()


def settled(dataset: xarray.Dataset) -> xarray.Dataset:
    """With NaN wherever an optimisation did not converge."""
    if not (dataset.attrs.get(NOT_CONVERGED) and is_flagged(dataset)):
        return dataset
    kept = dataset[CONVERGED] == 1
    return dataset.assign({name: dataset[name].where(kept) for name in outputs(dataset) if name != CONVERGED})


def thinned(dataset: xarray.Dataset, most: int) -> xarray.Dataset:
    """Every so many points of the grid, so that at most this many scenarios are left."""
    steps = dict.fromkeys(grid(dataset), 1)
    while math.prod((left := {x: -(-dataset.sizes[x] // step) for x, step in steps.items()}).values()) > most:
        longest = max(left, key=left.__getitem__)
        steps[longest] += 1 + steps[longest] // 4
    return dataset.isel({dim: slice(None, None, step) for dim, step in steps.items()})


def label(value: Any) -> str:
    """A point of a coordinate, as text."""
    value = np.asarray(value)[()]
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    return point(value) if isinstance(value, float) else str(value)


def as_numbers(values: Any) -> Floats:
    """Dates as days since 1970."""
    values = np.asarray(values)
    if values.dtype.kind not in "MO":
        return np.asarray(values, np.float64)
    days = values.astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(np.float64))


def _nearest(points: Any, wanted: Any) -> str | None:
    """Numbers and dates are near by value, however they are spelt."""
    if points.dtype.kind not in "Mfi":
        return None
    try:
        value = np.datetime64(as_date(wanted)) if points.dtype.kind == "M" else as_number(float(wanted))
    except (ValueError, TypeError):
        return None
    return f"The nearest is {label(points[abs(points - value).argmin()])}."


def index(dataset: xarray.Dataset, dim: str, wanted: Any) -> int:
    """Where a value, or its text, lies along a dimension. A label may go by its name, in `<dim>_name`."""
    place = name_of(dataset)
    if dim not in dataset.dims:
        raise InputError(f"{place}: it has no dimension {dim}. {suggest(dim, map(str, dataset.dims))}")
    points, wanted = dataset[dim].values, spelt(dataset, wanted) if dim in ("axis", "wrt") else wanted
    try:
        if points.dtype.kind == "M":
            matches = points == np.datetime64(as_date(wanted))
        elif points.dtype.kind in "fi":
            matches = points == float(wanted)
            matches = matches if matches.any() else np.isclose(points, float(wanted), rtol=1e-5, atol=0)
        else:
            names = dataset[f"{dim}_name"].values.tolist() if f"{dim}_name" in dataset.coords else ()
            matching = cells.Finder(points.tolist(), names).matches(str(wanted))
            matches = np.isin(np.arange(len(points)), matching)
    except (ValueError, TypeError):
        matches = np.zeros(len(points), bool)
    if matches.sum() != 1:
        known = [label(each) for each in (points[matches] if matches.any() else points)[:400]]
        mend = (not matches.any() and _nearest(points, wanted)) or suggest(str(wanted), known)
        raise InputError(f"{place}: {wanted} is not one point of {dim}. {mend}")
    return int(matches.argmax())


def select(given: ResultLike, at: Mapping[str, Any] | None) -> xarray.Dataset:
    """Open a result if need be, and fix dimensions at a value each, lazily."""
    dataset = given if isinstance(given, xarray.Dataset) else result.open_dataset(Path(given))
    at = {spelt(dataset, dim): wanted for dim, wanted in (at or {}).items()}
    if "statistic" in at and (runs := pooled.dimension(dataset)):
        if "statistic" not in dataset.coords:
            if runs in at:
                raise InputError(
                    f"{name_of(dataset)}: a statistic is over all the replicates. Fix {runs} or statistic, not both."
                )
            dataset = pooled.over_replicates(dataset, spread=True)
        elif runs not in at and at["statistic"] in ("low", "high"):
            log.warning(
                f"{name_of(dataset)}: {at['statistic']} is over the draws within each replicate, so its mean over "
                f"replicates is no quantile of all runs. {pooled.FOR_BOTH}"
            )
    return dataset.isel({dim: index(dataset, dim, wanted) for dim, wanted in at.items()})


def slabs(sizes: Mapping[Any, int], order: Sequence[str], most: int = SLAB) -> Iterator[dict[str, slice]]:
    """Boxes that cover these dimensions in C order, each with at most about `most` points."""
    shape = [sizes[dim] for dim in order]
    cut = next((k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= most), None)
    if cut is None:
        yield {}
        return
    step = max(most // math.prod(shape[cut + 1 :]), 1)
    for corner in np.ndindex(*shape[:cut]):
        for first in range(0, shape[cut], step):
            outer = {dim: slice(k, k + 1) for dim, k in zip(order, corner, strict=False)}
            yield outer | {order[cut]: slice(first, first + step)}


def failures(dataset: xarray.Dataset) -> str:
    """How many of these scenarios failed, and why. It is empty if none did."""
    if result.FAILURE not in dataset or not dataset.attrs.get("failed", 1):
        return ""
    flags = dataset[result.FAILURE]
    reasons, counts = flags.attrs.get("flag_meanings", "").split(), np.zeros(128, np.int64)
    for slab in slabs(flags.sizes, grid(dataset)):
        counts += np.bincount(flags.variable.isel(slab).values.ravel().astype(np.intp), minlength=len(counts))
    by_reason = {
        why: count for why, count in zip(reasons[1:], counts[1:], strict=False) if count and why != NOT_RUN
    }
    if not by_reason:
        return ""
    return f"{sum(by_reason.values()):,} of {flags.size:,} scenarios failed ({', '.join(by_reason)})"


def tell_failures(dataset: xarray.Dataset, effect: str) -> None:
    if failed := failures(dataset):
        log.warning(f"{name_of(dataset)}: {failed}, {effect}.")


def spread(variable: Any, sizes: Mapping[Any, int], dims: Sequence[str], slab: Mapping[str, slice]) -> Any:
    """A variable's values in a slab, along `dims` in order, and repeated along those that it lacks."""
    extent = {dim: len(range(sizes[dim])[slab.get(dim, slice(None))]) for dim in dims}
    return variable.isel(slab, missing_dims="ignore").compute().set_dims(extent).transpose(*dims).values

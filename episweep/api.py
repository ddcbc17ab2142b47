"""The public functions that run models and open results."""

import datetime as dt
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from episweep.dates import to_day
from episweep.errors import InputError
from episweep.io import disk, notices, result
from episweep.io.files import Folder
from episweep.io.importing import PERSONS
from episweep.language.parameter import as_date
from episweep.models import registry
from episweep.sweeps.running import placement, run as running, unfinished
from episweep.sweeps.specs.source import Source, SpecLike
from episweep.sweeps.specs.spec import Overrides, conventions, resolve

if TYPE_CHECKING:
    import pandas
    import xarray

PathLike = str | os.PathLike[str]


def run(
    spec: SpecLike,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    data: PathLike | None = None,
    draws: PathLike | None = None,
    models: Sequence[Any] = (),
    cluster: SpecLike | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Run a sweep, or resume it, and return its result.

    `spec` is a TOML file, an earlier result, a shipped example's name or a dict. The result is written to
    `out` and opened lazily; without `out` it is returned in memory. It runs on `workers` cores of this
    machine (by default all), on the cluster of a Dask `client`, or in the batch queue of a `cluster` file.
    `data` and `draws` replace the spec's own.
    A dict may hold a `Model` of your own; for a file to name one, list it in `models`.
    A different result at `out` is replaced only with `overwrite`.
    """
    where = placement.where(workers, client, cluster=cluster)
    resolved = resolve(spec, Overrides(data, models, draws=draws))
    return _written(lambda path: running.run(resolved, path, where, overwrite), out, cluster)


def calibrate(
    spec: SpecLike,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    data: PathLike | None = None,
    models: Sequence[Any] = (),
    cluster: SpecLike | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Fit the parameters in a spec's `priors` to its targets, or resume that. The arguments are as for `run`.

    The result has a variable for each parameter along `draw`, and the attribute `converged`.
    """
    from episweep.fitting import problem, run as calibrating

    where = placement.where(workers, client, cluster=cluster)
    resolved = problem.resolve(spec, Overrides(data, models))
    return _written(lambda path: calibrating.run(resolved, path, where, overwrite), out, cluster)


def optimise(
    spec: SpecLike,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    data: PathLike | None = None,
    draws: PathLike | None = None,
    models: Sequence[Any] = (),
    cluster: SpecLike | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Find the best of a spec's `controls` at each point of its grid, or resume that. The arguments are as for `run`.

    The result has each control and each output there, and `converged`, which is 0 where that is no optimum.
    """
    from episweep.optimising import problem

    where = placement.where(workers, client, cluster=cluster)
    resolved = problem.resolve(spec, Overrides(data, models, draws=draws))
    return _written(lambda path: running.run(resolved, path, where, overwrite), out, cluster)


def _written(
    write: Callable[[Path], None], out: PathLike | None, cluster: SpecLike | None
) -> "xarray.Dataset":
    if out is not None:
        write(Path(out))
        return open(out)
    if cluster is not None:
        raise InputError("cluster: a batch queue needs `out`, in a folder that its nodes see. Give one.")
    with disk.scratch() as folder:
        write(folder / "result.h5")
        with open(folder / "result.h5") as dataset:
            return dataset.load()


def open(path: PathLike, *, partial: bool = False) -> "xarray.Dataset":
    """Open a result. Numbers are read only when they are used.

    With `partial`, a sweep that is still running or was stopped opens too, with NaN for what is not done.
    """
    return unfinished.open_partial(Path(path)) if partial else result.open_dataset(Path(path))


def simulate(
    model: Any, data: PathLike | None = None, *, tables: Mapping[str, str] | None = None, **parameters: Any
) -> "xarray.Dataset":
    """Run one scenario and return its states along the dimension `date`.

    With `times=[0, 0.25, 3.99]` they lie along `time` instead, in days since `first_day` and in the order given.
    The run then lasts until the last time, unless `days` or `last_day` is given.

    `tables` is as in a spec, and so are `seed` and `replicates`, for a model that draws. If the model has a
    parameter of one of these names, ours is `times_`, `seed_` or `replicates_`. If it has a state, an input, a
    flow or a dimension called `time`, our dimension is `time_`.
    """
    from episweep.sweeps.running import single

    source = Source("simulate", {})
    with source.at("model"):
        declared = registry.find(model)
    folder = None if data is None else Folder(Path(data), conventions(tables or {}, source))
    return single.simulate(declared, folder, parameters)


def import_flows(
    files: PathLike | Iterable[PathLike],
    cities: PathLike,
    out: PathLike,
    *,
    columns: str | Sequence[str | int] | None = None,
    date: str | dt.date | None = None,
    period: int | None = None,
    direction: str | None = None,
    unit: str | None = None,
    scale_index: PathLike | None = None,
    persons: float = PERSONS,
    aliases: PathLike | None = None,
    tables: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> str:
    """Build the data folder `out` from files of flows and a table of `cities`, and return the summary.

    The options are those of `episweep import`, and `tables` is as in a spec. Notices are logged too.
    """
    from episweep.io.importing import folder

    paths = [Path(files)] if isinstance(files, str | os.PathLike) else [*map(Path, files)]
    index, other_names = (None if path is None else Path(path) for path in (scale_index, aliases))
    day = None if date is None else str(date)
    options = folder.ImportOptions(unit, index, persons, direction, columns, day, period, other_names)
    agreed = conventions(tables or {}, Source("import_flows", {}))
    made = folder.build(paths, Path(cities), Path(out), overwrite, options, agreed)
    notices.tell(made.notices)
    return made.summary


def stringency(
    policies: PathLike,
    testing: PathLike,
    date: dt.date | str,
    *,
    tables: Mapping[str, str] | None = None,
    plot: PathLike | None = None,
    overwrite: bool = False,
) -> "pandas.DataFrame":
    """Each country's `exposed_index`, `infected_index` and `group` on a date; "no data" if it cannot be placed.

    `policies` is the Oxford tracker, old or new, and `tables` is as in a spec. `plot` names a picture to save.
    """
    from episweep.models.stringency import GROUPS, place

    source = Source("stringency", {})
    with source.at("date"):
        day, agreed = to_day(as_date(date)), conventions(tables or {}, source)
    countries = place(Path(policies), Path(testing), day, agreed)
    if plot is not None:
        from episweep.plots import clouds, style

        style.save(style.compose([clouds.countries(countries, GROUPS)]), Path(plot), overwrite)
    return countries

"""The result file: HDF5 that is also netCDF-4. docs/results.md describes the format."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from episweep._version import __version__
from episweep.dates import CF_UNITS
from episweep.errors import InputError
from episweep.io import disk, units
from episweep.io.files import reading

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
FAILURE, SPEC = "failure", "spec"
CONVERGED = "converged"  # an optimisation's verdict on each point
INFEASIBLE, NOT_CONVERGED, NOT_RUN = "infeasible", "not_converged", "not_run_yet"  # reasons for a failure
REPLICATES = "replicate of the random draws"  # the long_name by which that dimension is known
WITH_GAPS = "with_gaps"  # the attribute that names outputs whose answer may be NaN in some replicates
# Results never change once in place, so they need no lock (h5py#1082). But within a process HDF5 shares a file
# among all who open it by one driver, and refuses any whose flags differ. Another driver than the default keeps
# us apart from the user's own h5py and xarray, whoever opens the file first.
_DRIVER, _UNLOCKED = "stdio", {"locking": False}
_LIBVER = ("earliest", "v110")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Coordinate:
    name: str
    dim: str
    values: NDArray[Any]
    about: str
    unit: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        if self.unit == CF_UNITS:
            return {"long_name": self.about, "units": CF_UNITS, "calendar": "proleptic_gregorian"}
        return {"long_name": self.about} | (units.of_numbers(self.unit) if self.unit else {})


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]  # its own, after the grid's
    unit: str
    about: str
    has_slope: bool = False
    is_verdict: bool = False  # on a scenario, so one that fails has it too

    @property
    def attributes(self) -> dict[str, str]:
        return units.of_numbers(self.unit) | {"long_name": self.about}


@dataclass(frozen=True)
class Layout:
    """All of a result but its numbers."""

    grid: tuple[str, ...]
    coordinates: Sequence[Coordinate]
    variables: Sequence[Variable]
    reasons: Sequence[str]  # why a scenario may fail
    attributes: Mapping[str, Any]
    spec: str

    @property
    def sizes(self) -> dict[str, int]:
        return {coordinate.dim: len(coordinate.values) for coordinate in self.coordinates}


def _is_spaced(name: str) -> bool:
    return name.split() != [name]


def _define(target: disk.Sheltered, layout: Layout, block: Sequence[int]) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(target, "w", libver=_LIBVER) as file:
        file.attrs.update(
            {"format_version": FORMAT_VERSION, "episweep_version": __version__, **layout.attributes}
        )
        file.dimensions = sizes = layout.sizes
        for coordinate in layout.coordinates:
            target.check()
            is_text = coordinate.values.dtype.kind == "U"
            values = coordinate.values.astype(object) if is_text else coordinate.values
            kind = h5py.string_dtype() if is_text else values.dtype
            created = file.create_variable(coordinate.name, (coordinate.dim,), kind, values)
            created.attrs.update(coordinate.attributes)
        further = [c for c in layout.coordinates if c.name != c.dim and not _is_spaced(c.name)]

        def create(
            name: str, own: tuple[str, ...], kind: type, fill: float | None, attributes: dict[str, Any]
        ) -> None:
            dims, chunk = layout.grid + own, (*block, *(sizes[dim] for dim in own))
            labels = " ".join(c.name for c in further if c.dim in dims)
            created = file.create_variable(name, dims, kind, chunks=chunk or None, fillvalue=fill)
            created.attrs.update(attributes | ({"coordinates": labels} if labels else {}))

        used = {*layout.grid, *(dim for v in layout.variables for dim in v.dims)}
        if loose := [c.name for c in further if c.dim not in used]:
            file.attrs["coordinates"] = " ".join(loose)  # xarray's way to mark those that label no variable
        for v in layout.variables:
            is_date = v.unit == CF_UNITS and "method" in layout.attributes  # a calibration's parameter
            attributes = {"units": CF_UNITS, "long_name": v.about} if is_date else v.attributes
            create(v.name, v.dims, np.float64, np.nan, attributes)
        flags = {
            "long_name": "why a scenario failed",
            "units": "1",
            "flag_values": np.arange(1 + len(layout.reasons), dtype=np.int8),
            "flag_meanings": " ".join(["none", *layout.reasons]),
        }
        create(FAILURE, (), np.int8, None, flags)
        spec = file.create_variable(SPEC, (), h5py.string_dtype())
        spec[...] = layout.spec
        spec.attrs["long_name"] = "the spec that made this file, as TOML"


@contextlib.contextmanager
def create(path: Path, layout: Layout, block: Sequence[int]) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A new file, open in h5py, whose chunks are the sweep's blocks. Numbers never written read as NaN.

    A full disk or an interrupt is raised at the end, or sooner by the function that comes with the file.
    """
    import h5py

    with disk.Sheltered(path) as target, target.holding_signals():
        _define(target, layout, block)
        target.check()
        with h5py.File(target, "r+", libver=_LIBVER, rdcc_nbytes=0) as file:
            yield file, target.check


def write_block(dataset: Any, box: tuple[slice, ...], values: NDArray[Any]) -> None:
    if values.shape == dataset.chunks:  # A whole chunk can skip HDF5's selection and fill.
        corner = [part.start for part in box] + [0] * (values.ndim - len(box))
        dataset.id.write_direct_chunk(corner, np.ascontiguousarray(values).data)
    else:
        dataset[box] = values


def is_hdf5(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


@contextlib.contextmanager
def read(path: Path) -> Iterator[Any]:
    """A result, open in h5py."""
    import h5py

    if not path.exists() and path.with_name(f"{path.name}.pieces").is_dir():
        raise InputError(f"{path}: its sweep has not finished. `episweep status {path}` shows how far it is.")
    if not is_hdf5(path):
        raise InputError(f"{path}: it is not an HDF5 file. Name a file that `episweep run` wrote.")
    with reading(path), contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(path, "r", _DRIVER, **_UNLOCKED))
            ours = "episweep_version" in file.attrs and "format_version" in file.attrs and SPEC in file
        except (KeyError, RuntimeError, OSError):
            raise InputError(f"{path}: it is cut short or damaged. Copy it, or run it, again.") from None
        if not ours:
            raise InputError(f"{path}: it is not an episweep result. Name a file that `episweep run` wrote.")
        if (version := int(np.ravel(file.attrs["format_version"])[0])) > FORMAT_VERSION:
            raise InputError(
                f"{path}: its format version, {version}, is newer than this episweep. Upgrade episweep."
            )
        yield file


def attribute(holder: Any, name: str, default: Any = None) -> Any:
    """An h5py attribute as a plain Python value."""
    value = holder.attrs.get(name, default)
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    return value.decode() if isinstance(value, bytes) else value


def unit_of(dataset: Any) -> str:
    """Of an h5py dataset, as the model declared it."""
    return str(attribute(dataset, units.DECLARED) or attribute(dataset, "units"))


def stored_spec(path: Path) -> str:
    with read(path) as file:
        return str(file[SPEC].asstr()[()])


def open_dataset(path: Path, fleeting: bool = False) -> "xarray.Dataset":
    """A `fleeting` file is held open, so that it can be deleted at once."""
    import xarray

    with read(path):
        how: dict[str, Any] = {} if fleeting else {"driver": _DRIVER, "driver_kwds": dict(_UNLOCKED)}
        dataset = xarray.open_dataset(
            path.open("rb") if fleeting else path,
            engine="h5netcdf",
            decode_times=False,
            decode_timedelta=False,
            cache=False,
            **how,
        )
    dataset = units.decoded(dataset)
    # CF lists coordinates with spaces between, so it cannot list one such as `cut[New York]`.
    for name in list(dataset.data_vars):
        if _is_spaced(str(name)) and "_FillValue" not in dataset[name].encoding:
            dataset.coords[name] = dataset[name].variable
    return dataset


def dims_of(dataset: Any) -> list[str]:
    return [dim[0].name.lstrip("/") for dim in dataset.dims]

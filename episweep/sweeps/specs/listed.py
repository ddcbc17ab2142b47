"""Axes whose points are listed one by one: in a user's table, in a calibration, or in an earlier result."""

import itertools
import os
import tomllib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.errors import InputError, closest
from episweep.io import cells, result
from episweep.language.parameter import Parameter, check, decode, encode, show
from episweep.solver.space import Axis
from episweep.sweeps.specs import arrays
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.plain import is_frame
from episweep.sweeps.specs.ranges import LONGEST_AXIS

_LABELS = ("scenario", "label", "name")


def _values(parameter: Parameter, dataset: Any) -> Floats:
    if dataset.dtype.kind == "O":
        return np.array([encode(parameter, label) for label in dataset.asstr()[:]], np.float64)
    return np.array(dataset[:], np.float64)


def _was_drawn(design: Design, array: str) -> bool:
    """Whether the spec is that of a result whose own draws set this array, and so left its value in [fixed] unused."""
    if not design.source.result:
        return False
    with result.read(design.source.result) as file:
        unfixed = (x for x in design.model.parameters.elements(array) if x not in design.fixed)
        return all(x in file and result.dims_of(file[x]) == ["draw"] for x in unfixed)


def _elements(design: Design, path: Path, name: str, dataset: Any, key: str) -> dict[str, Floats]:
    """The columns of a calibration's array, which are matched to the model's elements by label."""
    scales = [dataset.file[dim] for dim in result.dims_of(dataset)[1:]]
    labels = itertools.product(*(x.asstr()[:] if x.dtype.kind == "O" else x[:] for x in scales))
    names = [arrays.spelt(f"{name}[{','.join(map(str, each))}]") for each in labels]
    held = dict(zip(names, np.array(dataset[:].reshape(len(dataset), -1).T, order="C"), strict=True))
    wanted = design.model.parameters.elements(name)
    for odd in sorted(held.keys() ^ set(wanted))[:1]:
        cause = f"it has {odd}, which the model lacks" if odd in held else f"it has no draws of {odd}"
        raise InputError(f"{path}: {cause}. Use the labels that it was calibrated with, or calibrate again.")
    if name in design.fixed and _was_drawn(design, name):  # Older results hold its default there.
        del design.fixed[name]
    return {element: held[element] for element in design.claim_each(name, (key,))}


def sampled(design: Design, path: Path, names: Iterable[str]) -> dict[str, Floats]:
    """A result's own sample. The elements of an array that was one value then all have that value."""
    with result.read(path) as file:
        held = {name: name if name in file else name.partition("[")[0] for name in names}
        for name in (name for name, each in held.items() if each not in file):
            raise InputError(
                f"{path}: its sample has no {name}. Run the spec that `episweep show --spec` prints."
            )
        return {name: _values(design.model.parameters[name], file[each]) for name, each in held.items()}


def stored(design: Design, path: Path, dim: str, key: str) -> Axis:
    """The parameters that a result holds along a dimension. It claims them for `key`."""
    with result.read(path) as file:
        if (model := result.attribute(file, "model")) != design.model.name:
            raise InputError(
                f"{path}: it is of the model {model}, not {design.model.name}. Name another file."
            )
        columns, controls = {}, result.attribute(file, "controls", "").split()
        for name, each in file.items():
            if each.is_scale or name in controls or result.dims_of(each)[:1] != [dim]:
                continue
            if name in design.model.parameters and each.ndim == 1:
                design.claim(name, (key,))
                columns[name] = _values(design.model.parameters[name], each)
            elif name in design.model.parameters:
                columns |= _elements(design, path, name, each, key)
            elif problem := design.model.parameters.problem(name):
                raise InputError(f"{path}: it has values of {name}, but {problem}")
        if not columns:
            raise InputError(
                f"{path}: it has no parameter along {dim}. Name a file that `episweep calibrate` wrote."
            )
        return Axis(
            dim, columns, tuple(file[dim].asstr()[:]) if file[dim].dtype.kind == "O" else (), listed=True
        )


def _column(table: Any, position: int, parameter: Parameter) -> Floats:
    if parameter.kind == "label":
        given = table.texts(position)
    elif parameter.kind == "date":
        given = table.days(position).astype(np.float64)
    else:
        given = table.numbers(position, small=parameter.high < 1000)
    values, which = np.unique(given, return_inverse=True)
    suspects = values[[0, -1]] if parameter.kind == "number" else () if parameter.kind == "date" else values
    for value in suspects:
        try:
            check(parameter, value)
        except ValueError as error:
            table.refuse(given == value, lambda row, error=error: f"{table.names[position]} {error}")
    return np.array([encode(parameter, x) for x in values])[which] if parameter.kind == "label" else given


def _from_table(design: Design, given: Any, key: str) -> Axis:
    from episweep.io import frame

    model = design.model
    known = {cells.column_key(name): design.known(name) for name in (*model.parameters, *model.aliases)}

    def misnamed(title: str) -> str | None:
        array = design.known(title.partition("[")[0])
        return design.problem(title) if array and model.parameters[array].dims else None

    def meant(title: str) -> str | None:
        return design.known(title) or (None if misnamed(title) else known.get(cells.column_key(title)))

    table = frame.table(
        given,
        f"{design.source.name}, {key}",
        design.conventions,
        lacks=lambda names: (
            [] if any(meant(x) or misnamed(x) for x in names) else [next(iter(model.parameters))]
        ),
        numeric=lambda title: (name := meant(title)) is not None and model.parameters[name].kind == "number",
    )
    if len(table) > LONGEST_AXIS:
        raise table.error(f"it has more than the limit of {LONGEST_AXIS:,} rows. Split it.")
    label = next((name for name in _LABELS if table.has(name) and not meant(name)), None)
    columns, ignored = {}, []
    for position, title in enumerate(table.names):
        if name := meant(title):
            if name in columns:
                raise InputError(f"{table.header_place}: two columns are {name}. Keep one.")
            design.claim(name, (key,))
            columns[name] = _column(table, position, model.parameters[name])
        elif title and cells.column_key(title) != label:
            if problem := misnamed(title):
                raise InputError(f"{table.header_place}, column {title}: {problem}")
            if near := closest(title, model.parameters, 0.8):
                problem = (
                    f"{model.name} has no parameter {title}. Did you mean {near}? If not, rename the column."
                )
                raise InputError(f"{table.header_place}: {problem}")
            ignored.append(title)
    short = given.name if isinstance(given, Path) else key
    design.notices += table.notices
    if ignored:
        design.notices.append(f"{short}: not parameters, so ignored: {', '.join(ignored)}.")
    if label is None:
        return Axis(key, columns, listed=True)
    labels = table.texts(label)
    summed = any(x[-1] and np.isclose(x[-1], x[:-1].sum()) for x in columns.values())
    if cells.is_total(labels[-1]) and (summed or key == "draws"):  # A lockdown may be total.
        design.notices.append(
            f"{short}: {labels[-1]} was run as one of the {key}. If it is a sum, remove its row."
        )
    table.order_by(labels, lambda row: f"the {label} {labels[row]}")
    return Axis(key, columns, tuple(labels.tolist()), listed=True)


def _notice_other_settings(design: Design, path: Path) -> None:
    theirs, parameters = tomllib.loads(result.stored_spec(path)).get("fixed", {}), design.model.parameters
    is_default = bool(design.model.tableau) and not design.model.names_steps(design.places)
    if is_default and theirs.get("integrator") == "auto":
        design.too_coarse = f"The draws in {path} were fitted under error control, and hold only for it."
    differing = [
        f"{name} = {shorten(show(value), 40, placeholder=' …]')}"
        for name, value in theirs.items()
        if name in parameters and name not in design.places and value != parameters[name].default
    ]
    if differing:
        design.notices.append(
            f"{path} was calibrated with {', '.join(differing)}, which this spec leaves at the default."
        )


def add(design: Design, key: str, given: Any, in_spec: bool = True) -> str:
    """Add the axis for the key `scenarios` or `draws`, from a path or a DataFrame. Returns what the spec stores."""
    dim, origin = key.removesuffix("s"), design.source.result if in_spec else None
    if is_frame(given):  # There is no file to name, and no need of one, since a result holds its rows.
        design.add(replace(_from_table(design, given, key), name=dim), (key,))
        return "a DataFrame"
    path = design.source.path(key, written=given) if in_spec else Path(given)
    if origin or result.is_hdf5(path):
        axis = stored(design, origin or path, dim if origin else "draw", key)
        for name, column in axis.columns.items():
            with design.source.at(key):
                for end in (column.min(), column.max()):
                    check(design.model.parameters[name], decode(design.model.parameters[name], end))
        if not origin:
            design.calibrations.append(path)
            _notice_other_settings(design, path)
    elif path.suffix == ".toml":
        raise InputError(
            f"{path}: this is a spec, and {key} come from a result or a table. Give the file that "
            f"`episweep calibrate` writes from it, such as {path.with_suffix('.h5').name}."
        )
    else:
        axis = _from_table(design, path, key)
    design.add(replace(axis, name=dim), (key,))
    return os.path.abspath(path)

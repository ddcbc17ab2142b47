"""Axes whose points are listed one by one: in a user's table, in a calibration, or in an earlier result."""

import os
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.errors import InputError, closest
from episweep.io import cells, result
from episweep.io.files import Conventions
from episweep.language.parameter import Parameter, check, decode, encode, show
from episweep.solver.space import Axis
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.ranges import LONGEST_AXIS

_LABELS = ("scenario", "label", "name")


def stored(design: Design, path: Path, dim: str) -> Axis:
    """The parameters that a result holds along a dimension."""
    with result.read(path) as file:
        if (model := result.attribute(file, "model")) != design.model.name:
            raise InputError(
                f"{path}: it is of the model {model}, not {design.model.name}. Name another file."
            )
        columns = {}
        for name, each in file.items():
            if name in design.model.parameters and not each.is_scale and result.dims_of(each) == [dim]:
                parameter, is_text = design.model.parameters[name], each.dtype.kind == "O"
                values = [encode(parameter, label) for label in each.asstr()[:]] if is_text else each[:]
                columns[name] = np.array(values, np.float64)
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


def _from_table(design: Design, given: Any, conventions: Conventions, key: str) -> Axis:
    from episweep.io import frame

    model = design.model
    known = {cells.column_key(name): design.known(name) for name in (*model.parameters, *model.aliases)}

    def meant(title: str) -> str | None:
        return design.known(title) or known.get(cells.column_key(title))

    table = frame.table(
        given,
        f"{design.source.name}, {key}",
        conventions,
        lacks=lambda names: [] if any(map(meant, names)) else [next(iter(model.parameters))],
    )
    if len(table) > LONGEST_AXIS:
        raise InputError(f"{table.name}: it has more than the limit of {LONGEST_AXIS:,} rows. Split it.")
    label = next((name for name in _LABELS if table.has(name) and not meant(name)), None)
    columns, ignored = {}, []
    for position, title in enumerate(table.names):
        if name := meant(title):
            if name in columns:
                raise InputError(f"{table.header_place}: two columns are {name}. Keep one.")
            design.claim(name, (key,))
            columns[name] = _column(table, position, model.parameters[name])
        elif title and cells.column_key(title) != label:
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
    table.order_by(labels, lambda row: f"the {label} {labels[row]}")
    return Axis(key, columns, tuple(labels.tolist()), listed=True)


def add_frame(design: Design, key: str, frame: Any, conventions: Conventions) -> str:
    """As `add`. The stored spec has no file to name, and needs none, since a result holds its rows."""
    design.add(replace(_from_table(design, frame, conventions, key), name=key.removesuffix("s")), (key,))
    return "a DataFrame"


def _notice_other_settings(design: Design, path: Path) -> None:
    theirs, parameters = tomllib.loads(result.stored_spec(path)).get("fixed", {}), design.model.parameters
    differing = [
        f"{name} = {show(value)}"
        for name, value in theirs.items()
        if name in parameters and name not in design.places and value != parameters[name].default
    ]
    if differing:
        design.notices.append(
            f"{path} was calibrated with {', '.join(differing)}, which this spec leaves at the default."
        )


def add(design: Design, key: str, path: Path, conventions: Conventions, from_result: bool) -> str:
    """Add the axis for the key `scenarios` or `draws`. Returns what to store in the spec."""
    dim, origin = key.removesuffix("s"), design.source.result if from_result else None
    if origin or result.is_hdf5(path):
        axis = stored(design, origin or path, dim if origin else "draw")
        for name, column in axis.columns.items():
            design.claim(name, (key,))
            with design.source.at(key):
                for end in (column.min(), column.max()):
                    check(design.model.parameters[name], decode(design.model.parameters[name], end))
        if not origin:
            design.calibrations.append(path)
            _notice_other_settings(design, path)
    else:
        axis = _from_table(design, path, conventions, key)
    design.add(replace(axis, name=dim), (key,))
    return os.path.abspath(path)

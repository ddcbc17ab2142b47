"""A model's dimensions and tables for one sweep: as declared, from `prepare`, or from the data folder."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from episweep import storage
from episweep.dates import to_date, to_day
from episweep.errors import InputError, closest, suggest
from episweep.io.files import Folder
from episweep.io.result import Coordinate
from episweep.language import graph, limits, numbers
from episweep.language.blame import blame
from episweep.language.graph import Node
from episweep.language.model import Model
from episweep.language.names import attribute
from episweep.language.numbers import Numbers
from episweep.language.table import Table

_KEYS = ("dims", "tables", "coordinates", "notices", "synthetic", "hash", "unused", "notes")


class Settings(dict[str, Any]):
    """Each setting's value, by attribute or by item. `given` has the names of those that the spec sets."""

    def __init__(self, values: Mapping[str, Any], given: frozenset[str] = frozenset()) -> None:
        super().__init__(values)
        self.given = given

    def __getattr__(self, name: str) -> Any:
        if (name := attribute(name, self)) not in self:
            raise AttributeError(f"there is no setting {name}. {suggest(name, self)}")
        return self[name]


def users(function: Any, *arguments: Any) -> Any:
    """Call a model's own plain Python."""
    try:
        return function(*arguments)
    except InputError:
        raise
    except Exception as error:
        raise blame(error, function) from None


@dataclass
class Loaded:
    first_day: dt.date
    dims: dict[str, Any]
    tables: dict[str, Table]
    prepared: Mapping[str, Any]
    notices: list[str]
    numbers: dict[str, Numbers] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)

    @property
    def hash(self) -> str:
        labels = {dim: x if isinstance(x, range) else list(x) for dim, x in self.dims.items()}
        return str(self.prepared.get("hash") or storage.digest(labels, graph.listing(self.nodes)))

    def coordinates(self, name: str, dim: str) -> list[Coordinate]:
        """Of a dimension, which a result calls `name`."""
        found = {name: Coordinate(name, name, np.array(self.dims[dim]), dim)}
        for each, (along, values, *described) in self.prepared.get("coordinates", {}).items():
            if along == name:
                found[each] = Coordinate(each, name, np.asarray(values), *(described or [each]))
        return list(found.values())


def _prepared(model: Model, folder: Folder | None, settings: Settings) -> Mapping[str, Any]:
    found = users(model.prepare, folder, settings) if model.prepare else {}
    if not isinstance(found, Mapping):
        raise blame('prepare must give a dict, like {"dims": {…}, "tables": {…}}.', model.prepare)
    for key in found.keys() - set(_KEYS):
        raise blame(f"prepare gives {key}, which is not known. {suggest(str(key), _KEYS)}", model.prepare)
    for key in ("dims", "tables", "coordinates"):
        if not isinstance(found.get(key, {}), Mapping):
            raise blame(f"prepare must give {key} as a dict. Give a name to each entry.", model.prepare)
    return {
        key: [x] if key in ("notices", "unused") and isinstance(x, str) else x for key, x in found.items()
    }


def _file(folder: Folder | None, name: str) -> Path | None:
    if folder is not None and Path(name).suffix and (folder.path / name).is_file():
        return folder.path / name
    return folder.find(name.lower()) if folder else None


def _absent(model: Model, folder: Folder | None, name: str, what: str) -> InputError:
    file = name if Path(name).suffix else f"{name}.csv"
    if folder is None:
        return InputError(
            f"{model.name}: {what} comes from {file} in a data folder. Give the folder with --data."
        )
    return InputError(
        f"{folder.path / file}: there is no such file, and {what} comes from it. Add it to the data folder."
    )


def _from_file(found: Loaded, name: str, path: Path, folder: Folder) -> None:
    from episweep.io import labelled

    table = found.tables[name]
    read = labelled.read(
        path, folder.conventions, table.dims, found.dims, table.column, table.fill, limits.TABLE_NUMBERS
    )
    is_list = isinstance(read.values, list)
    values = Numbers(
        read.values if is_list or isinstance(read.values, np.ndarray) else [read.values], is_list
    )
    found.notices += read.notices
    found.numbers[name], found.nodes[name] = values, numbers.table(values)
    if read.days is not None:
        first = to_day(found.first_day)
        if read.days[0] > first:
            problem = f"it begins on {to_date(read.days[0])}, after the model's first day, {found.first_day}"
            raise InputError(f"{path}: {problem}. Add rows for that day.")
        rows = np.searchsorted(read.days, np.arange(first, max(read.days[-1], first) + 1), "right") - 1
        found.nodes[name] = graph.row(
            found.nodes[name], graph.row(numbers.table(rows.astype(np.float64)), graph.make("day"))
        )


def _unread(model: Model, folder: Folder, expected: Mapping[str, Path | None]) -> list[str]:
    """A file that was surely meant for a table must not be passed over in silence."""
    if not model.prepare and not expected:
        raise InputError(f"{folder.path}: the model {model.name} reads no data. Leave the folder out.")
    if not model.prepare and not any(expected.values()):
        files = ", ".join(name if Path(name).suffix else f"{name}.csv" for name in expected)
        raise InputError(f"{folder.path}: it holds none of the tables of {model.name}. Add one of {files}.")
    missing = {name.partition(".")[0]: name for name, path in expected.items() if path is None}
    others = sorted(set(folder.path.iterdir()) - set(expected.values())) if missing else []
    return [
        f"{path.name} is not read, and the model's own {near} is used. If that is what it holds, rename it."
        for path in others
        if (near := closest(path.name.partition(".")[0], missing, 0.8))
        and path.suffix not in (".py", ".toml", ".h5")
    ]


def load(model: Model, folder: Folder | None, settings: Settings) -> Loaded:
    prepared = _prepared(model, folder, settings)
    dims, tables = model.declared(prepared.get("dims", {}), prepared.get("tables", {}))
    first_day, expected = settings.get("first_day", model.first_day), dict[str, Path | None]()
    found = Loaded(
        first_day, model.dims | dims, model.tables | tables, prepared, list(prepared.get("notices", ()))
    )
    for dim, name in found.dims.items():
        if isinstance(name, str):
            from episweep.io import labelled

            square = name in found.tables and tuple(found.tables[name].dims) == (dim, dim)
            name = (name in found.tables and found.tables[name].file) or name
            if folder is None or (path := expected.setdefault(name, _file(folder, name))) is None:
                raise _absent(model, folder, name, f"the dimension {dim}")
            found.dims[dim], notices = labelled.labels(path, folder.conventions, dim, square)
            found.notices += notices
    model.check_dims(found.dims, found.tables)
    for name, given in prepared.get("coordinates", {}).items():
        labels = found.dims.get(str(given[0])) if isinstance(given, tuple | list) and given[1:] else ()
        if labels is not None and (not labels or np.shape(given[1]) != (len(labels),)):
            problem = (
                f"prepare gives the coordinate {name} wrongly. Give a dimension, and a value for each label."
            )
            raise blame(problem, model.prepare)
    for name, table in found.tables.items():
        ready = (
            name in tables and table.values is not None and not table.file
        )  # `prepare` has read the folder itself.
        path = None if ready else expected.setdefault(table.file or name, _file(folder, table.file or name))
        if folder and path:
            _from_file(found, name, path, folder)
        elif table.values is None:
            raise _absent(model, folder, table.file or name, f"the table {name}")
        else:
            found.numbers[name] = model.numbers(name, table, found.dims)
            whole = numbers.table(found.numbers[name])
            found.nodes[name] = graph.row(whole, graph.make("day")) if table.dated else whole
    found.notices += _unread(model, folder, expected) if folder else []
    return found

"""A model's dimensions and tables for one sweep: as declared, from `prepare`, or from the data folder."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from episweep import storage
from episweep.arrays import Ints
from episweep.dates import to_day
from episweep.errors import InputError, closest, suggest
from episweep.io import matching
from episweep.io.axes import axes_of
from episweep.io.files import Folder
from episweep.io.result import Coordinate
from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.ir.numbers import Numbers
from episweep.language import limits
from episweep.language.blame import blame
from episweep.language.constants import rows_by_day
from episweep.language.model import Model
from episweep.language.names import attribute
from episweep.language.table import Contents, Table
from episweep.solver.space import Space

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


def _spelt(tables: Mapping[str, Node]) -> str:
    """Results hold a hash of this text, so it must never change, however the IR comes to print."""
    names = {ops.TABLE: "table", ops.VIEW: "view", ops.DAY: "day"}
    numbered = {node: f"%{k}" for k, node in enumerate(graph.order(tables.values()))}
    lines = []
    for node, number in numbered.items():
        data = f" {node.data.digest[:16]}" if node.op is ops.TABLE else ""
        if node.op is ops.VIEW:
            picks = [x and f"Pick(axis={x.axis}, start={x.start}, step={x.step})" for x in node.data]
            data = " " + str(tuple(picks)).replace("'", "")
        reads = " ".join(numbered[each] for each in node.args)
        lines.append(f"{number} = <{names[node.op]}{data} {list(node.shape)}> {reads}")
    return "\n".join(lines + [f"{name} <- {numbered[node]}" for name, node in tables.items()])


@dataclass
class Loaded:
    first_day: dt.date
    dims: dict[str, Any]
    tables: dict[str, Table]
    prepared: Mapping[str, Any]
    notices: list[str]
    numbers: dict[str, Numbers] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    # For each table with blanks, the days from the first day to the first of them, and what is wrong there.
    blanks: list[tuple[int, str]] = field(default_factory=list)

    def check_blanks(self, space: Space, has_history: bool) -> None:
        """Refuse a blank on a day that some scenario runs."""
        if not self.blanks:
            return
        calendars = space.only(["days", *["start"] * has_history])
        columns = calendars.at(np.arange(calendars.size))
        history = columns["start"] - to_day(self.first_day) if has_history else 0
        day, problem = min(self.blanks)
        if day < np.max(history + columns["days"]):
            raise InputError(problem)

    @property
    def hash(self) -> str:
        labels = {dim: x if isinstance(x, range) else list(x) for dim, x in self.dims.items()}
        return str(self.prepared.get("hash") or storage.digest(labels, _spelt(self.nodes)))

    def coordinates(self, name: str, dim: str) -> list[Coordinate]:
        """Of a dimension, which a result calls `name`."""
        coordinates = {name: Coordinate(name, name, np.array(self.dims[dim]), dim)}
        for each, (along, values, *described) in self.prepared.get("coordinates", {}).items():
            if along == name:
                coordinates[each] = Coordinate(each, name, np.asarray(values), *(described or [each]))
        return list(coordinates.values())


def _prepared(model: Model, folder: Folder | None, settings: Settings) -> Mapping[str, Any]:
    prepared = users(model.prepare, folder, settings) if model.prepare else {}
    if not isinstance(prepared, Mapping):
        raise blame('prepare must give a dict, like {"dims": {…}, "tables": {…}}.', model.prepare)
    for key in prepared.keys() - set(_KEYS):
        raise blame(f"prepare gives {key}, which is not known. {suggest(str(key), _KEYS)}", model.prepare)
    for key in ("dims", "tables", "coordinates"):
        if not isinstance(prepared.get(key, {}), Mapping):
            raise blame(f"prepare must give {key} as a dict. Give a name to each entry.", model.prepare)
    return {
        key: [x] if key in ("notices", "unused") and isinstance(x, str) else x for key, x in prepared.items()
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


def _from_file(loaded: Loaded, table: Table, path: Path, folder: Folder) -> Contents:
    from episweep.io import labelled

    given = (table.dims, loaded.dims, table.column, table.fill, limits.TABLE_NUMBERS)
    return Contents.of(*labelled.read(path, folder.conventions, *given, keep_blanks=table.dated))


def _without_blanks(loaded: Loaded, contents: Contents, days: Ints) -> tuple[Numbers, Ints]:
    """Less the rows with blanks before the first day's row, and all from the next such row, which is noted."""
    blanks, first = contents.numbers.blanks(), to_day(loaded.first_day)
    if not len(blanks):
        return contents.numbers, days
    kept = np.ones(len(days), bool)
    kept[blanks[:, 0]] = False
    for index in blanks[blanks[:, 0] >= np.searchsorted(days, first, "right") - 1][:1]:
        if days[index[0]] <= first:
            raise InputError(contents.blank(index))
        loaded.blanks.append((int(days[index[0]]) - first, contents.blank(index)))
        kept[index[0] :] = False
    return Numbers(contents.numbers.dense()[kept]), days[kept]


def _add(loaded: Loaded, name: str, contents: Contents, path: Path | None) -> None:
    loaded.notices += contents.notices
    if not loaded.tables[name].dated:
        loaded.numbers[name], loaded.nodes[name] = contents.numbers, numbers.table(contents.numbers)
        return
    daily = to_day(loaded.first_day) + np.arange(contents.numbers.shape[0])
    days = daily if contents.days is None else contents.days
    values, days = (
        _without_blanks(loaded, contents, days) if days[0] <= daily[0] else (contents.numbers, days)
    )
    try:
        rows = rows_by_day(days, loaded.first_day)
    except ValueError as error:
        raise InputError(f"{path or 'the table ' + name}: {error}") from None
    row = graph.make(ops.DAY)
    if path or not np.array_equal(days, daily[: len(days)]):
        row = graph.row(numbers.table(rows.astype(np.float64)), row)
    loaded.numbers[name], loaded.nodes[name] = values, graph.row(numbers.table(values), row)


def _coordinates(model: Model, loaded: Loaded) -> dict[str, Any]:
    """Those that `prepare` gives, in the order of the labels."""
    ordered = dict(loaded.prepared.get("coordinates", {}))
    for name, given in ordered.items():
        labels = loaded.dims.get(str(given[0])) if isinstance(given, tuple | list) and given[1:] else ()
        if labels is None:
            continue
        try:
            values = matching.in_order(given[1], axes_of([str(given[0])], loaded.dims)) if labels else 0
        except ValueError as error:
            raise blame(f"prepare gives the coordinate {name}, but {error}", model.prepare) from None
        if np.shape(values) != (len(labels),):
            problem = (
                f"prepare gives the coordinate {name} wrongly. Give a dimension, and a value for each label."
            )
            raise blame(problem, model.prepare)
        ordered[name] = (given[0], values, *given[2:])
    return ordered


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
    loaded = Loaded(
        first_day, model.dims | dims, model.tables | tables, prepared, list(prepared.get("notices", ()))
    )
    for dim, name in loaded.dims.items():
        if isinstance(name, str):
            from episweep.io import labelled

            square = name in loaded.tables and tuple(loaded.tables[name].dims) == (dim, dim)
            name = (name in loaded.tables and loaded.tables[name].file) or name
            if folder is None or (path := expected.setdefault(name, _file(folder, name))) is None:
                raise _absent(model, folder, name, f"the dimension {dim}")
            loaded.dims[dim], notices = labelled.labels(path, folder.conventions, dim, square)
            loaded.notices += notices
    model.check_dims(loaded.dims, loaded.tables)
    loaded.prepared = {**prepared, "coordinates": _coordinates(model, loaded)}
    for name, table in loaded.tables.items():
        ready = (
            name in tables and table.values is not None and not table.file
        )  # `prepare` has read the folder itself.
        path = None if ready else expected.setdefault(table.file or name, _file(folder, table.file or name))
        if folder and path:
            _add(loaded, name, _from_file(loaded, table, path, folder), path)
        elif table.values is None:
            raise _absent(model, folder, table.file or name, f"the table {name}")
        else:
            _add(loaded, name, model.contents(name, table, loaded.dims), None)
    loaded.notices += _unread(model, folder, expected) if folder else []
    return loaded

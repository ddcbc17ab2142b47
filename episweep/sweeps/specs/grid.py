"""A spec's [fixed] and [grid], checked against a model and turned into a space of scenarios."""

import contextlib
import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from episweep.errors import ParameterError, closest, suggest
from episweep.io import result
from episweep.io.files import Conventions, Folder
from episweep.io.ranking import ranked
from episweep.language import chance
from episweep.language.names import spelling
from episweep.language.parameter import Setting, check, check_array, decode, encode, show
from episweep.solver.bound import Bound
from episweep.solver.elements import Parameters
from episweep.solver.space import Axis, Space
from episweep.sweeps.specs import arrays, ranges, schema
from episweep.sweeps.specs.source import Keys, Source

MOST_AXES = 24
MOST_SCENARIOS = 10**10
_OWN_NAMES = ("axis", "wrt", "spec", "failure", "statistic")
_UNDRAWN = (
    " To set it yourself, draw from a table without its column; `episweep export` makes one of a calibration."
)


def meant(written: str, parameters: Collection[str], aliases: Mapping[str, str]) -> str | None:
    """The parameter that is written so, in any case or by an alias."""
    if (name := spelling(written, parameters)) in parameters:
        return name
    spellings = {name: name for name in parameters} | dict(aliases)
    return {text.casefold(): name for text, name in spellings.items()}.get(written.casefold())


class Design:
    """Collects what a spec says of each parameter, and where it says it."""

    def __init__(self, model: Bound, source: Source, data: Folder | None = None) -> None:
        self.model, self.source, self.data = model, source, data
        self.conventions = Conventions()  # of the tables that the spec names
        self.fixed: dict[str, Any] = {}
        self.axes: list[Axis] = []
        self.grid: dict[str, Any] = {}  # as it will be stored
        self.places: dict[str, Keys] = {}
        self._added: dict[str, Keys] = {}
        self._lists: dict[str, dict[str, float]] = {}
        self.spread: dict[str, Keys] = {}  # arrays that are set whole, with a column for each element
        self._implied: set[str] = set()  # the columns of those, which give way to an element set by itself
        self.calibrations: list[Path] = []  # whose draws it uses
        self.too_coarse = ""  # why fixed steps will not do, if its draws already show that
        self.seed: int | None = None  # of the model's own draws
        self.notices: list[str] = []  # for the run to log, and the result to keep

    def known(self, written: object) -> str | None:
        array, bracket, rest = str(written).partition("[")
        name = meant(array, self.model.parameters, self.model.aliases)
        return name if not bracket else (self.model.parameters.locate(f"{name}[{rest}") or [None])[0]

    def problem(self, written: object) -> str | None:
        """Why this is no element, if it looks like one."""
        array, bracket, rest = str(written).partition("[")
        if not bracket or self.known(written) or not (name := self.known(array)):
            return None
        return self.model.parameters.problem(f"{name}[{rest}")

    def name(self, written: object, keys: Keys) -> str:
        """The parameter that a key means."""
        if name := self.known(written):
            return name
        if problem := self.problem(written):
            raise self.source.error(keys, problem)
        near = closest(str(written), [*self.model.parameters, *self.model.aliases])
        lister = f"`episweep models {self.model.name}` lists them."
        mend = f"Did you mean {self.known(near)}?" if near else lister
        if written in schema.Sweep.model_fields and len(keys) > 1:
            mend = f"{written} belongs at the top of the spec, above any [table]."
        raise self.source.error(keys, f"{self.model.name} has no parameter {written}. {mend}")

    @functools.cached_property
    def _arrays_then(self) -> Parameters:
        if not self.source.result:
            return arrays.of({})
        with result.read(self.source.result) as file:
            return arrays.of(file.attrs)

    def array(self, name: str, value: Any) -> Any:
        """An array parameter's value, checked and in the order of its labels. Raises ValueError."""
        parameters = self.model.parameters
        if isinstance(value, Mapping):
            raise ValueError(
                f"{name} takes one value, or a list of one an element. Write an element like "
                f'"{parameters.elements(name)[0]}", or move it to [grid] to sweep it.'
            )
        value = arrays.in_order(parameters, name, arrays.as_then(self._arrays_then, parameters, name, value))
        return check_array(parameters[name], value, parameters.shape(name))

    def _checked(self, values: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
        checked = {}
        for written, value in values.items():
            name = self.name(written, (*keys, written))
            with self.source.at(*keys, written):
                if name in checked:
                    raise ValueError(f"{name} is set twice. Keep one.")
                parameter = self.model.parameters[name]
                many = dict if parameter.kind == "list" else list | dict
                if keys == ("fixed",) and isinstance(value, many) and not parameter.dims:
                    raise ValueError("a fixed parameter takes one value. Move it to [grid] to sweep it.")
                checked[name] = self.array(name, value) if parameter.dims else check(parameter, value)
            self.places[name] = (*keys, written)
        return checked

    def fix(self, values: Mapping[str, Any], keys: Keys = ("fixed",)) -> None:
        self.fixed = self._checked(values, keys)

    def fallback(self, name: str) -> float:
        parameter = self.model.parameters[name]
        if name not in self.fixed and (parameter.follows or "[" in name):
            return np.nan
        value = self.fixed.get(name, parameter.default)
        return encode(parameter, np.array(value, object).flat[0] if parameter.dims else value)

    def _elements(self, name: str, value: Any) -> dict[str, Any]:
        """An array's value, as one for each element that is not set by itself."""
        parameters = self.model.parameters
        values = np.broadcast_to(np.array(value, object), parameters.shape(name)).flat
        return {
            each: x
            for each, x in zip(parameters.elements(name), values, strict=True)
            if each not in self.fixed
        }

    def _listed(self, name: str) -> dict[str, float]:
        """The elements of an array whose fixed value is a list, unless an axis sets it whole."""
        parameter = self.model.parameters[name]
        value = self.fixed.get(name, parameter.default)
        is_swept = any(name in axis.columns for axis in self.axes)
        if not parameter.dims or not isinstance(value, list) or is_swept:
            return {}
        if name not in self._lists:
            self._lists[name] = {
                each: encode(parameter, x) for each, x in self._elements(name, value).items()
            }
        return self._lists[name]

    def claim(self, name: str, keys: Keys, exclusive: bool = True) -> None:
        """Refuse to put a parameter on an axis if it cannot vary, or is set elsewhere."""
        if isinstance(self.model.parameters[name], Setting):
            raise self.source.error(keys, f"{name} is set once a sweep. Move it to [fixed].")
        mend = "Keep one of the two." + _UNDRAWN * (keys[:1] == ("draws",))
        if exclusive and name in self.fixed:
            raise self.source.error(keys, f"{name} is also in [fixed]. {mend}")
        if name in self.spread:
            place = self.spread[name]
            other = f"the axis {place[1]}" if place[0] == "grid" else place[0]
            raise self.source.error(keys, f"{name} is also set by {other}. {mend}")
        if exclusive and name in self._implied:
            self._implied.remove(name)
            self.axes[:] = [
                replace(axis, columns={x: column for x, column in axis.columns.items() if x != name})
                if name in axis.columns and len(axis.columns) > 1
                else axis
                for axis in self.axes
            ]
        for axis in self.axes:
            if name in axis.columns:
                raise self.source.error(keys, f"{name} is also set by the axis {axis.name}. {mend}")
        self.places[name] = keys

    def claim_each(self, array: str, keys: Keys, exclusive: bool = True) -> list[str]:
        """Claim an array element by element. Returns those that are not set by themselves."""
        self.claim(array, keys, exclusive)
        own = {name for axis in self.axes for name, x in axis.columns.items() if not np.isnan(x).any()}
        free = [x for x in self.model.parameters.elements(array) if x not in own and x not in self.fixed]
        for name in free:
            self.claim(name, keys, exclusive)
        self.spread[array] = keys
        self._implied.update(free)
        return free

    def add(self, axis: Axis, keys: Keys) -> None:
        outputs = [name + suffix for name in self.model.outputs for suffix in ("", "_slope", "_gradient")]
        outputs += [dim for output in self.model.outputs.values() for dim in output.dims]
        taken = [
            name for other in self.axes for name in (other.name, *(other.columns if other.listed else ()))
        ]
        for name in {axis.name, *(axis.columns if axis.listed else ())} & {*_OWN_NAMES, *outputs, *taken}:
            raise self.source.error(keys, f"the result already uses the name {name}. Rename the axis.")
        self.axes.append(axis)
        self._added[axis.name] = keys

    def refuse_names(self, labels: Iterable[str]) -> None:
        """Those of the coordinates that come with the model's data."""
        for name, axis in itertools.product(labels, self.axes):
            if name == axis.name or (axis.listed and name in axis.columns):
                problem = f"the result already uses the name {name}. Rename the axis."
                raise self.source.error(self._added[axis.name], problem)

    def _plain_axis(self, written: str, values: Any) -> Axis:
        keys = ("grid", written)
        name = self.name(written, keys)
        self.claim(name, keys)
        parameter = self.model.parameters[name]
        with self.source.at(*keys):
            if isinstance(values, Mapping):
                span = schema.validate(schema.Range, dict(values), self.source, keys)
                column, notices = ranges.points(parameter, span)
                self.notices += [f"grid.{name}: {notice}" for notice in notices]
                ends = {"from": check(parameter, span.first), "to": check(parameter, span.last)}
                spacing = {"count": span.count} if span.count else {"step": float(span.step)}
                self.grid[name] = ends | spacing | ({"log": True} if span.log else {})
            elif (
                isinstance(values, Iterable)
                and not isinstance(values, str | bytes)
                and getattr(values, "ndim", None) != 0
            ):
                if parameter.dims and any(isinstance(value, list) for value in values):
                    raise ValueError(
                        f"each point of this axis is one value for all of {name}. For lists, use a named axis, "
                        f"like plan = {{ first = {{ {name} = [...] }} }}."
                    )
                self.grid[name] = [check(parameter, value) for value in getattr(values, "values", values)]
                column = np.array([encode(parameter, value) for value in self.grid[name]])
            else:
                raise ValueError(
                    f"an axis is a list or a range. Write [{show(values)}], or move it to [fixed]."
                )
            if not len(column):
                raise ValueError("the axis is empty. Give it at least one value.")
            unique, counts = np.unique(column, return_counts=True)
            if (counts > 1).any():
                raise ValueError(
                    f"{show(decode(parameter, unique[counts.argmax()]))} appears twice. Keep one."
                )
        if parameter.kind == "number" and len(column) > 1 and len(ranked(column)[1]) == 1:
            self.notices.append(
                f"grid.{name}: its points differ only by rounding, so slopes along it are NaN. "
                "Move them apart, or ask for gradients."
            )
        return Axis(name, {name: column})

    def _named_axis(self, name: str, levels: Mapping[Any, Any]) -> Axis:
        keys = ("grid", name)
        if not re.fullmatch(r"[^\W\d]([\w -]{0,100}\w)?", name):
            raise self.source.error(keys, "this cannot name an axis. Use letters, digits, _, - and spaces.")
        checked = {}
        for label, level in levels.items():
            with self.source.at(*keys, label):
                if not isinstance(level, Mapping):
                    raise ValueError("a level of a named axis sets parameters. Write it like { days = 30 }.")
                if any(isinstance(value, Mapping) for value in level.values()):
                    raise ValueError(
                        'a level sets one value a parameter. Quote a label with a dot, like "0.5".'
                    )
                if not re.fullmatch(r"[^\x00-\x1f\ud800-\udfff]+", str(label)) or str(label) in checked:
                    raise ValueError("a label must be distinct, and visible text. Rename it.")
            checked[str(label)] = self._checked(level, (*keys, label))
        columns, rows = {}, [dict(level) for level in checked.values()]
        for each in dict.fromkeys(each for level in rows for each in level):
            if self._listed(each) or any(isinstance(level.get(each), list) for level in rows):
                free = self.claim_each(each, self.places[each], exclusive=False)
                for level in (level for level in rows if each in level):
                    values = self._elements(each, level.pop(each))
                    level |= {element: values[element] for element in free} | level
        self._implied.difference_update(*checked.values())
        for each in dict.fromkeys(each for level in rows for each in level):
            self.claim(each, self.places.get(each) or keys, exclusive=False)
            parameter, otherwise = self.model.parameters[each], self.fallback(each)
            columns[each] = np.array([encode(parameter, v[each]) if each in v else otherwise for v in rows])
        self.grid[name] = checked
        return Axis(name, columns, tuple(checked))

    def sweep(self, grid: Mapping[str, Any]) -> None:
        for written, values in grid.items():
            if isinstance(values, Mapping) and not values:
                raise self.source.error(("grid", written), "the axis is empty. Give it at least one value.")
            named = isinstance(values, Mapping) and any(isinstance(x, Mapping) for x in values.values())
            axis = self._named_axis(written, values) if named else self._plain_axis(written, values)
            self.add(axis, ("grid", written))

    def space(self) -> Space:
        swept = {name for axis in self.axes for name in axis.columns}
        settings, fixed = {}, dict[str, float]()
        for name, parameter in self.model.parameters.items():
            if isinstance(parameter, Setting):
                settings[name] = self.fixed.get(name, parameter.default)
            elif name not in swept:
                fixed |= {name: self.fallback(name), **self._listed(name)}
        fixed |= {name: self.fallback(name) for name in self.fixed if "[" in name}
        fixed = {name: value for name, value in fixed.items() if name not in swept}
        fixed |= {chance.SEED: float(self.seed)} if self.seed else {}
        leaders = {name: p.follows for name, p in self.model.parameters.items() if p.follows}
        axes = []
        for axis in self.axes:  # An element that a level leaves alone has its array's value.
            columns = dict(axis.columns)
            for name in (name for name, x in axis.columns.items() if "[" in name and np.isnan(x).any()):
                if name in (listed := self._listed(array := name.partition("[")[0])):
                    columns[name] = np.where(np.isnan(columns[name]), listed[name], columns[name])
                else:
                    leaders[name] = array
            axes.append(replace(axis, columns=columns))
        space = Space(settings, fixed, tuple(axes), frozenset(self.places), leaders)
        if len(self.axes) > MOST_AXES:
            raise self.source.error(("grid",), f"it has more than the limit of {MOST_AXES} axes. Use fewer.")
        if space.size > MOST_SCENARIOS:
            problem = (
                f"{space.size:,} scenarios pass the limit of {MOST_SCENARIOS:,}. Coarsen or split the sweep."
            )
            raise self.source.error(("grid",), problem)
        return space

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Put in front of a model's complaint the place where the parameter was set."""
        try:
            yield
        except ParameterError as error:
            raise self.source.locate(error, self.places) from None

    def outputs(self, named: list[str] | None) -> tuple[str, ...]:
        if named is None:
            return tuple(name for name, output in self.model.outputs.items() if output.summary)
        if not named:
            raise self.source.error(("outputs",), "the list is empty. Name an output, or leave the key out.")
        for name in named:
            if name not in self.model.outputs:
                problem = f"{self.model.name} has no output {name}. {suggest(name, self.model.outputs)}"
                raise self.source.error(("outputs",), problem)
        return tuple(dict.fromkeys(named))

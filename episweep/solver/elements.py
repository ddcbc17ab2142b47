"""Arrays of parameters. A spec names an element as `cut[p3,old]`, and it is then a column like any other."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.errors import suggest
from episweep.language.parameter import Parameter
from episweep.language.tracing.trace import Dims
from episweep.solver.space import Columns


def _spelt(label: object) -> str:
    return str(label).replace("/", "\N{DIVISION SLASH}")  # No name in HDF5 can hold a slash.


class Parameters(dict[str, Parameter]):
    """A model's parameters. It also knows each element by name, though it does not list them."""

    def __init__(self, declared: Mapping[str, Parameter], dims: Dims) -> None:
        super().__init__(declared)
        used = {dim for parameter in declared.values() for dim in parameter.dims}
        self.places = {dim: {_spelt(label): k for k, label in enumerate(dims[dim])} for dim in used}

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (dict(self), {dim: tuple(labels) for dim, labels in self.places.items()})

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.places[dim]) for dim in self[name].dims)

    def elements(self, name: str) -> list[str]:
        """Those of an array, in C order; or else just this name."""
        labels = itertools.product(*(self.places[dim] for dim in self[name].dims))
        return [f"{name}[{','.join(each)}]" for each in labels] if self[name].dims else [name]

    def _labels(self, text: str, dims: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        """A label may itself hold a comma."""
        for end in [k for k, mark in enumerate(text) if mark == ","] if dims[1:] else [len(text)]:
            for label in dict.fromkeys([text[:end], text[:end].strip().strip("\"'")]):
                if label in self.places[dims[0]]:
                    yield from (
                        (label, *rest)
                        for rest in (self._labels(text[end + 1 :], dims[1:]) if dims[1:] else [()])
                    )

    def locate(self, written: object) -> tuple[str, str, int] | None:
        """An element's name as results spell it, its array, and its place there in C order."""
        array, bracket, rest = str(written).partition("[")
        if (
            not bracket
            or not rest.endswith("]")
            or not dict.__contains__(self, array)
            or not self[array].dims
        ):
            return None
        for labels in self._labels(_spelt(rest[:-1]), self[array].dims):
            place = 0
            for dim, label in zip(self[array].dims, labels, strict=True):
                place = place * len(self.places[dim]) + self.places[dim][label]
            return f"{array}[{','.join(labels)}]", array, place
        return None

    def problem(self, written: object) -> str | None:
        """Why this is no element, if it looks like one."""
        array, bracket, rest = str(written).partition("[")
        if not bracket or not dict.__contains__(self, array):
            return None
        if not (dims := self[array].dims):
            return f"{array} is one value, and has no elements. Write it without brackets."
        labels = [each.strip() for each in rest.removesuffix("]").split(",", len(dims) - 1)]
        for dim, label in zip(dims, labels, strict=False):
            if label not in self.places[dim] and len(labels) == len(dims):
                return f"{label} is not a label of {dim}. {suggest(label, self.places[dim])}"
        return f'{array} is by {" and ".join(dims)}. Write an element like "{self.elements(array)[0]}".'

    def __missing__(self, name: str) -> Parameter:
        if (found := self.locate(name)) is None:
            raise KeyError(name)
        whole = self[found[1]]
        default = whole.default
        for k in np.unravel_index(found[2], self.shape(found[1])) if isinstance(default, list) else ():
            default = default[k]
        return replace(
            whole,
            default=default,
            dims=(),
            about=whole.about and f"{whole.about} ({name.partition('[')[2][:-1]})",
        )

    def __contains__(self, name: object) -> bool:
        return dict.__contains__(self, name) or self.locate(name) is not None

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


@dataclass(frozen=True)
class Reader:
    """From columns to the values that a model's functions read."""

    shapes: Mapping[str, tuple[int, ...]]
    elements: Mapping[str, Mapping[str, int]]  # the columns that replace elements of each array
    dates: tuple[str, ...]
    first_day: int

    @classmethod
    def of(cls, parameters: Parameters, columns: Iterable[str], first_day: int) -> "Reader":
        elements: dict[str, dict[str, int]] = {}
        for name in columns:
            if found := parameters.locate(name):
                elements.setdefault(found[1], {})[name] = found[2]
        dates = tuple(name for name, each in parameters.items() if each.kind == "date")
        return cls({name: parameters.shape(name) for name in parameters}, elements, dates, first_day)

    def columns(self, names: Iterable[str]) -> list[str]:
        return [column for name in sorted(names) for column in (name, *self.elements.get(name, ()))]

    def is_swept(self, name: str, columns: Columns) -> bool:
        return any(isinstance(columns[column], np.ndarray) for column in self.columns([name]))

    def values(self, name: str, columns: Columns, shape: tuple[int, ...]) -> Floats:
        """`[scenario, *shape]`, with one row if all agree."""
        count = max(np.size(columns[column]) for column in self.columns([name]))
        return Inputs(self, {name: shape}, columns, count).values[name]


def picker(names: Sequence[str]) -> Callable[[Columns], tuple[Any, ...]]:
    """The quickest way to these columns. For a single name, `itemgetter` would give no tuple."""
    return operator.itemgetter(*names) if names[1:] else lambda columns: tuple(columns[x] for x in names)


class Inputs:
    """The `values` of some parameters. They can be read again, in place, if the same columns are arrays."""

    def __init__(
        self, reader: Reader, shapes: Mapping[str, tuple[int, ...]], columns: Columns, count: int
    ) -> None:
        self.values: dict[str, Floats] = {}
        self._places: list[tuple[Floats, str]] = []  # of the swept parameters' elements, and their columns
        numbers = np.empty(sum(map(math.prod, shapes.values())))  # The other parameters share one array.
        of_numbers: list[str] = []
        for name, shape in shapes.items():
            sources = [name] * math.prod(shape)
            for column, place in reader.elements.get(name, {}).items():
                sources[place] = column
            if reader.is_swept(name, columns):
                by_element = np.empty((count, len(sources)))
                self._places += zip(by_element.T, sources, strict=True)
            else:
                by_element = numbers[None, len(of_numbers) : len(of_numbers) + len(sources)]
                of_numbers += sources
            self.values[name] = by_element.reshape(len(by_element), *shape)
        self._numbers, self._pick = numbers[: len(of_numbers)], picker(of_numbers)
        self._dates = [self.values[name] for name in reader.dates if name in shapes]
        self._first_day = np.array(float(reader.first_day))
        self.read(columns)

    def read(self, columns: Columns) -> None:
        self._numbers[:] = self._pick(columns)
        for place, column in self._places:
            place[:] = columns[column]
        for days in self._dates:
            days -= self._first_day

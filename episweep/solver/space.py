"""The scenarios of a sweep, as axes whose product is never built whole."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from episweep.arrays import Floats, Ints

Box: TypeAlias = tuple[slice, ...]  # a range on each axis
# Every sweepable parameter: one number where all scenarios agree, else one a scenario.
Columns: TypeAlias = Mapping[str, float | Floats]


@dataclass(frozen=True)
class Axis:
    """One dimension of a sweep. Each of its points sets the parameters in `columns`."""

    name: str
    columns: Mapping[str, Floats]
    labels: tuple[str, ...] = ()  # of a named axis, or of a table's rows
    listed: bool = False  # whether a result stores its columns, since the spec does not spell them out

    def __len__(self) -> int:
        return len(self.labels) or len(next(iter(self.columns.values())))

    @property
    def plain(self) -> bool:
        """Whether its points are simply the values of the parameter that it is named for."""
        return not self.labels and list(self.columns) == [self.name]


@dataclass(frozen=True)
class Space:
    settings: Mapping[str, Any]
    fixed: Mapping[str, float]  # every sweepable parameter that is on no axis
    axes: tuple[Axis, ...] = ()
    given: frozenset[str] = frozenset()  # what the user set, as against defaults
    leaders: Mapping[str, str] = field(default_factory=dict)  # whose value a parameter takes where it is NaN

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns(self, box: Box) -> Columns:
        """The scenarios in a box, in C order."""
        shape = [part.stop - part.start for part in box]
        columns: dict[str, float | Floats] = dict(self.fixed)
        for k, axis in enumerate(self.axes):
            inner, outer = math.prod(shape[k + 1 :]), math.prod(shape[:k])
            for name, column in axis.columns.items():
                part = column[box[k]]
                columns[name] = float(part[0]) if len(part) == 1 else np.tile(np.repeat(part, inner), outer)
        return self.follow(columns)

    def at(self, scenarios: Ints) -> Columns:
        """The scenarios with these flat indices."""
        columns: dict[str, float | Floats] = dict(self.fixed)
        for axis, index in zip(self.axes, np.unravel_index(scenarios, self.shape or 1), strict=False):
            columns.update({name: column[index] for name, column in axis.columns.items()})
        return self.follow(columns)

    def follow(self, columns: dict[str, float | Floats]) -> Columns:
        for name, leader in self.leaders.items():
            unset = np.isnan(columns[name])
            columns[name] = (
                columns[leader] if unset.all() else np.where(unset, columns[leader], columns[name])
            )
            if np.ndim(columns[name]) == 0:
                columns[name] = float(columns[name])
        return columns

    def values(self, name: str) -> Floats:
        """The distinct values that a parameter takes, rising."""
        own = next((axis.columns[name] for axis in self.axes if name in axis.columns), None)
        values = np.array([self.fixed[name]]) if own is None else np.unique(own)
        if np.isnan(values).any():
            return np.union1d(values[~np.isnan(values)], self.values(self.leaders[name]))
        return values

    def only(self, names: Iterable[str]) -> "Space":
        """The smallest space that holds every combination of these parameters."""
        wanted = set(names)
        wanted |= {self.leaders[name] for name in wanted & self.leaders.keys()}
        fixed, axes = dict(self.fixed), []
        for axis in self.axes:
            kept = {name: column for name, column in axis.columns.items() if name in wanted}
            fixed.update(
                {name: float(column[0]) for name, column in axis.columns.items() if name not in kept}
            )
            if kept:
                first, _ = distinct(list(kept.values()), len(axis))
                axes.append(Axis(axis.name, {name: column[first] for name, column in kept.items()}))
        return replace(self, fixed=fixed, axes=tuple(axes))


def distinct(columns: Sequence[float | Floats], count: int) -> tuple[Ints, Ints]:
    """A row to stand for each distinct row, in sorted order, and which of these each row equals."""
    varying = [column for column in columns if isinstance(column, np.ndarray)]
    if not varying:
        return np.zeros(1, np.int64), np.zeros(count, np.int64)
    order = np.lexsort(varying[::-1])
    new = np.zeros(count, bool)
    new[0] = True
    for column in varying:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    which = np.empty(count, np.int64)
    which[order] = np.cumsum(new) - 1
    return order[new], which


def take(columns: Columns, rows: Ints | slice) -> Columns:
    return {
        name: column[rows] if isinstance(column, np.ndarray) else column for name, column in columns.items()
    }

"""Running one finished program on columns of scenarios, sharing the history and the days before a policy."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.kernels import kernel as kernels
from episweep.kernels.kernel import Given, Kernel, Single
from episweep.language import program
from episweep.language.graph import Node
from episweep.language.passes import days, forks
from episweep.language.passes.days import parameter_of
from episweep.language.program import Program
from episweep.solver import sharing, tiles as tiling
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, distinct, take
from episweep.solver.tiles import Tiles

_WORKING_BYTES = 32 << 20  # for a batch's inputs and results
_MOST_SCRATCH = 2 << 30  # bytes
Extra = Callable[
    [Kernel, Tiles, Ints | slice], Mapping[Node, Given]
]  # more arrays, for these rows of the columns


def _size(variables: Iterable[Node]) -> int:
    return sum(x.size // program.ROWS if program.has_rows(x) else x.size for x in variables)


@dataclass(eq=False)
class Runner:
    whole: Program
    results: list[Node]
    reader: Reader
    uniform: Set[str]  # the parameters on which the lanes of a tile must agree
    share_history: bool
    in_lanes: tuple[Node, ...] = ()  # other inputs that differ between lanes
    swept: Set[str] = frozenset()  # the parameters for which days before a policy may be shared
    latest: Columns = field(default_factory=dict)  # the largest value of each column
    single: Single = ""  # after the start, and in a history that is not shared
    _last: dict[str, dict[Node, Floats]] = field(default_factory=dict)  # the histories of the batch before

    @functools.cached_property
    def _parts(self) -> tuple[Program, Program, list[Node]]:
        return days.split(self.whole) if self.share_history else ((), self.whole, [])

    def _kernel(self, part: Program, more: Iterable[Node], single: Single = "") -> Kernel:
        swept = [x for x in program.read(part) if (name := parameter_of(x)) and name not in self.uniform]
        kernel = kernels.kernel(part, [*swept, *more], single)
        if 8 * kernel.scratch > _MOST_SCRATCH:
            raise InputError(
                f"the model needs {8 * kernel.scratch / 2**30:.1f} GiB to work in, past the limit of "
                f"{_MOST_SCRATCH >> 30}. Avoid arrays that join two long dimensions, or ask for fewer gradients."
            )
        return kernel

    @functools.cached_property
    def _sharing(self) -> sharing.Sharing | None:
        swept = self.swept - self.uniform
        return sharing.Sharing.of(self._parts[1], self.reader, swept, self.latest) if swept else None

    @functools.cached_property
    def kernel(self) -> Kernel:
        return self._kernel(
            forks.resumable(self._parts[1]) if self._sharing else self._parts[1],
            [*self.results, *self.in_lanes, *(days.handed(x) for x in self._parts[2])],
            self.single,
        )

    @functools.cached_property
    def _history(self) -> Kernel:
        return self._kernel(self._parts[0], [days.result(x.data, x.shape) for x in self._parts[2]])

    def _read(self, kernel: Kernel, columns: Columns) -> tuple[list[tiling.Column], list[tiling.Column]]:
        """The columns that a kernel reads: those on which lanes must agree, and the others."""
        names = {name for each in kernel.variables if (name := parameter_of(each))}
        agreed, others = (
            [columns[x] for x in self.reader.columns(some)]
            for some in (names & self.uniform, names - self.uniform)
        )
        return agreed, others

    def _call(
        self, kernel: Kernel, tiles: Tiles, columns: Columns, given: dict[Node, Given], wanted: list[Node]
    ) -> list[Floats]:
        for each in kernel.variables:
            if name := parameter_of(each):
                values = self.reader.values(name, columns, each.shape)
                given[each] = tiles.lanes(values) if each in kernel.varying else tiles.each(values)
        if self._sharing and kernel is self.kernel:
            given |= {x: Given(kernel.room(x, 1)) for x in forks.saved(self._parts[1]).values()}
            given |= {} if forks.RESUMES in given else sharing.timetable(tiles, None)
        given[days.STOPS] = Given(tiles.stops, tiles.first_row[:-1])
        for each in wanted:
            given.setdefault(each, Given(kernel.room(each, len(tiles.stops)), tiles.first_row[:-1]))
        kernel(given, len(tiles))
        return [given[each].rows for each in wanted]

    def _histories(
        self, columns: Columns, count: int, more: Mapping[Node, Given]
    ) -> tuple[dict[Node, Floats], Ints]:
        """What the distinct histories hand on, and which of them each scenario takes."""
        start, read = columns["start"], [x for some in self._read(self._history, columns) for x in some]
        first, which = distinct([*read, start], count)
        columns = take(columns, first)
        (agreed, others), start = self._read(self._history, columns), columns["start"]
        key = storage.digest(
            *(
                np.asarray(x).tobytes()
                for x in (
                    *agreed,
                    *others,
                    start,
                    *(y.rows for x, y in more.items() if x in self._history.variables),
                )
            )
        )
        if (found := self._last.get(key)) is None:
            tiles = tiling.arrange(
                self._history.tile, len(first), agreed, start - self.reader.first_day, others
            )
            given = {**more, days.LONGEST: Given(np.diff(tiles.first_row) * 1.0, np.arange(len(tiles)))}
            states = self._call(
                self._history, tiles, columns, given, [days.result(x.data, x.shape) for x in self._parts[2]]
            )
            found = {days.handed(x): tiles.gather(y) for x, y in zip(self._parts[2], states, strict=True)}
            self._last = {key: found}
        return found, which

    def _batches(self, columns: Columns, count: int) -> Iterator[Ints | slice]:
        """Scenarios that fit the working memory together, and share as much as can be."""
        agreed, others = self._read(self.kernel, columns)
        swept = [
            x
            for x in self.kernel.variables
            if (name := parameter_of(x)) and any(np.ndim(columns[c]) for c in self.reader.columns([name]))
        ]
        before = [x for some in self._read(self._history, columns) for x in some] if self._parts[2] else []
        size = _size([*swept, *self.in_lanes]) + _size(self.results) * (4 if np.ndim(columns["days"]) else 1)
        size += 3 * _size(self._parts[2]) * any(np.ndim(x) for x in before)
        step = max(_WORKING_BYTES // (8 * (size + 8) * 96), 1) * 96  # so that tiles are full
        keys = [x for x in (*agreed, *before, *others * bool(np.ndim(columns["days"]))) if np.ndim(x)]
        order = np.lexsort(np.array(keys[::-1])) if keys and count > step else None
        for first in range(0, count, step):
            yield slice(first, min(first + step, count)) if order is None else order[first : first + step]

    def run(
        self,
        columns: Columns,
        count: int,
        fixed: Mapping[Any, Given] | None = None,
        extra: Extra | None = None,
        merge: bool = True,
    ) -> dict[Node, Floats]:
        """Each result as `[scenario, ...]`. With `merge`, scenarios that differ only in `days` are one run."""
        found = {x: np.empty((count, *x.shape[1:])) for x in self.results}
        for rows in self._batches(columns, count):
            some, number = (
                take(columns, rows),
                len(range(count)[rows]) if isinstance(rows, slice) else len(rows),
            )
            given, (agreed, others) = dict(fixed or {}), self._read(self.kernel, some)
            handed, which = (
                self._histories(some, number, given) if self._parts[2] else ({}, np.zeros(1, np.int64))
            )
            near: list[tiling.Column] = [which.astype(np.float64)] if which.any() else []
            merged = [*others, *near] if merge and np.ndim(some["days"]) else None
            tile = self.kernel.tile
            if groups := self._sharing and self._sharing.groups(some, number, tile.lanes, [*agreed, *near]):
                agreed, near = [groups[0].astype(np.float64)], [groups[1]]
            tiles = tiling.arrange(tile, number, agreed, some["days"], merged, near)
            given |= sharing.timetable(tiles, groups) if groups else {}
            given |= {x: tiles.lanes(values, which) for x, values in handed.items()}
            given[days.LONGEST] = Given(tiles.stops, tiles.first_row[1:] - 1)
            given |= extra(self.kernel, tiles, rows) if extra else {}
            by_tile = set(given)
            for each, values in zip(
                self.results, self._call(self.kernel, tiles, some, given, self.results), strict=True
            ):
                found[each][rows] = tiles.gather(values, each not in by_tile)
        return found

    def trace(self, columns: Columns, rows: int) -> dict[Node, Floats]:
        """The results of one tile of scenarios at most, as `[row, vector, ..., lane]`. Rows not written are NaN."""
        tiles = tiling.arrange(
            self.kernel.tile, max(map(np.size, columns.values())), [], np.max(columns["days"]), None
        )
        given = {each: Given(self.kernel.room(each, rows)) for each in self.results}
        for each in given.values():
            each.rows[...] = np.nan
        given[days.LONGEST] = Given(tiles.stops)
        return dict(
            zip(self.results, self._call(self.kernel, tiles, columns, given, self.results), strict=True)
        )

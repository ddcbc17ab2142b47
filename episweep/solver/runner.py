"""Running one finished program on columns of scenarios, sharing the history and the days before a policy."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.ir import program
from episweep.ir.graph import Node
from episweep.ir.program import Program, parameter_of
from episweep.kernels import kernel as kernels
from episweep.kernels.kernel import Given, Kernel, Single
from episweep.solver import sharing, tiles as tiling
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, distinct, take
from episweep.solver.state import SaveAt, State
from episweep.solver.tiles import Column, Tiles
from episweep.transforms import driver, forks, history
from episweep.transforms.days import LONGEST
from episweep.transforms.legs import Slots
from episweep.transforms.tallies import STOPS

_WORKING_BYTES = 32 << 20  # for a batch's inputs and results
_MOST_SCRATCH = 2 << 30  # bytes
Arrays = dict[Any, Given]
Rows = Ints | slice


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
    keeps_state: bool = False  # Then `advance` gives the state that it ends on.
    _last: dict[str, dict[Node, Floats]] = field(default_factory=dict)  # the histories of the batch before

    @functools.cached_property
    def _split(self) -> history.Split:
        return history.split(self.whole) if self.share_history else history.Split((), self.whole, Slots({}))

    @functools.cached_property
    def _handed(self) -> list[Node]:
        """The slots in which a shared history hands on its state."""
        return list(self._split.slots.memory.values())

    @functools.cached_property
    def _sharing(self) -> sharing.Sharing | None:
        swept = self.swept - self.uniform
        return sharing.Sharing.of(self._split.rest, self.reader, swept, self.latest) if swept else None

    @functools.cached_property
    def _kept(self) -> list[Node]:
        """The slots for the state of the days, if those are run in legs."""
        in_legs = self.keeps_state or self._sharing
        return list(forks.slots(self._split.rest).memory.values()) if in_legs else []

    def _kernel(self, part: Program, in_lanes: Iterable[Node], single: Single = "") -> Kernel:
        swept = [x for x in program.read(part) if (name := parameter_of(x)) and name not in self.uniform]
        kernel = kernels.kernel(part, [*swept, *in_lanes], single)
        if 8 * kernel.scratch > _MOST_SCRATCH:
            raise InputError(
                f"the model needs {8 * kernel.scratch / 2**30:.1f} GiB to work in, past the limit of "
                f"{_MOST_SCRATCH >> 30}. Avoid arrays that join two long dimensions, or ask for fewer gradients."
            )
        return kernel

    @functools.cached_property
    def kernel(self) -> Kernel:
        rest = driver.apply("legs", forks.resumable, self._split.rest) if self._kept else self._split.rest
        return self._kernel(rest, [*self.results, *self.in_lanes, *self._handed], self.single)

    @functools.cached_property
    def _history(self) -> Kernel:
        return self._kernel(self._split.history, self._handed)

    def _read(self, kernel: Kernel, columns: Columns) -> tuple[list[Column], list[Column]]:
        """The columns that a kernel reads: those on which lanes must agree, and the others."""
        names = {name for each in kernel.variables if (name := parameter_of(each))}
        uniform_columns = [columns[x] for x in self.reader.columns(names & self.uniform)]
        lane_columns = [columns[x] for x in self.reader.columns(names - self.uniform)]
        return uniform_columns, lane_columns

    def _read_by_history(self, columns: Columns) -> list[Column]:
        return [x for some in self._read(self._history, columns) for x in some] if self._handed else []

    def _call(
        self, kernel: Kernel, tiles: Tiles, columns: Columns, given: Arrays, wanted: list[Node]
    ) -> None:
        """`given` gains the parameters, and room for what is `wanted` at each stop."""
        for each in kernel.variables:
            if name := parameter_of(each):
                values = self.reader.values(name, columns, each.shape)
                given[each] = tiles.lanes(values) if each in kernel.varying else tiles.each(values)
        given[STOPS] = Given(tiles.stops, tiles.first_row[:-1])
        given[LONGEST] = Given(tiles.stops, tiles.first_row[1:] - 1)
        for each in wanted:
            given.setdefault(each, Given(kernel.room(each, len(tiles.stops)), tiles.first_row[:-1]))
        kernel(given, len(tiles))

    def init(self, columns: Columns, count: int, fixed: Mapping[Any, Given]) -> State:
        """Each distinct history is run once. Without a shared one, a kernel works out the first values itself."""
        if not self._handed:
            return State(0, {}, np.zeros(count, np.int64))
        first, rows = distinct([*self._read_by_history(columns), columns["start"]], count)
        columns = take(columns, first)
        uniform_columns, lane_columns = self._read(self._history, columns)
        arrays = (given.rows for x, given in fixed.items() if x in self._history.variables)
        inputs = (*uniform_columns, *lane_columns, columns["start"], *arrays)
        key = storage.digest(*(np.asarray(x).tobytes() for x in inputs))
        if (handed := self._last.get(key)) is None:
            start_day = columns["start"] - self.reader.first_day
            tiles = tiling.arrange(self._history.tile, len(first), uniform_columns, start_day, lane_columns)
            given = {**fixed, **sharing.of_histories(tiles)}
            self._call(self._history, tiles, columns, given, self._handed)
            handed = {x: tiles.gather(given[x].rows) for x in self._handed}
            self._last = {key: handed}
        return State(0, handed, rows)

    def _arranged(self, state: State, columns: Columns, save_at: SaveAt | None) -> tuple[Tiles, Arrays]:
        """The tiles, and what they need to share the days before a policy.

        Without `save_at`, scenarios that differ only in `days` may share a lane.
        """
        tile, count = self.kernel.tile, len(state)
        uniform_columns, lane_columns = self._read(self.kernel, columns)
        near: list[Column] = [state.rows.astype(np.float64)] if state.rows.any() else []
        stop = float(save_at.times[-1]) if save_at else columns["days"]
        merged = [*lane_columns, *near] if np.ndim(stop) and not self.in_lanes else None
        alike = [*uniform_columns, *near]
        groups = self._sharing and self._sharing.groups({**columns, "days": stop}, count, tile.lanes, alike)
        if groups:
            uniform_columns, near = [groups[0].astype(np.float64)], [groups[1]]
        tiles = tiling.arrange(tile, count, uniform_columns, max(stop, 0) if save_at else stop, merged, near)
        tiles = tiles.stopping_at(save_at.times) if save_at else tiles
        if not self._sharing:
            return tiles, {}
        return tiles, sharing.of_forks(tiles, groups or None) | {
            x: Given(self.kernel.room(x, 1)) for x in self._kept
        }

    def _resumed(self, state: State, tiles: Tiles) -> Arrays:
        """Each tile has a slot of its own, which it begins from and ends in."""
        given = sharing.two_legs(state.days > 0, tiles.last_stops - state.days, 0)
        for x in self._kept:
            values = state.arrays[x][state.rows] if state.days else np.zeros((len(state), *x.shape[1:]))
            given[x] = tiles.lanes(values) if x in self.kernel.varying else tiles.each(values)
        return given

    def _ended(self, state: State, tiles: Tiles, given: Arrays) -> State:
        arrays = {x: state.arrays[x][state.rows] for x in self._handed}
        for x in self._kept:
            rows, in_lanes = given[x].rows, x in self.kernel.varying
            arrays[x] = tiles.gather(rows, False) if in_lanes else rows[tiles.lane_of // tiles.tile.lanes]
        return State(int(tiles.last_stops[0]), arrays, np.arange(len(state)))

    def advance(
        self,
        state: State,
        columns: Columns,
        fixed: Mapping[Any, Given],
        extra: Callable[[Tiles], Arrays] | None = None,
        save_at: SaveAt | None = None,
    ) -> tuple[State, dict[Node, Floats]]:
        """Each result is `[scenario, ...]`, at the end of its days; or else `[scenario, time, ...]`.

        `extra` gives more arrays. A result that it gives room for has a row for each tile, and not for each stop.
        """
        tiles, given = self._arranged(state, columns, save_at)
        given |= {**fixed, **{x: tiles.lanes(state.arrays[x], state.rows) for x in self._handed}}
        given |= self._resumed(state, tiles) if self.keeps_state else {}
        given |= extra(tiles) if extra else {}
        by_tile = set(given)
        self._call(self.kernel, tiles, columns, given, self.results)
        results = {x: tiles.gather(given[x].rows, x not in by_tile) for x in self.results}
        return self._ended(state, tiles, given) if self.keeps_state else state, results

    def _batches(self, columns: Columns, count: int, save_at: SaveAt | None) -> Iterator[Rows]:
        """Scenarios that fit the working memory together, and share as much as can be."""
        uniform_columns, lane_columns = self._read(self.kernel, columns)
        of_history, days_differ = (
            self._read_by_history(columns),
            not save_at and bool(np.ndim(columns["days"])),
        )
        named = ((x, parameter_of(x)) for x in self.kernel.variables)
        swept = [
            x for x, name in named if name and any(np.ndim(columns[c]) for c in self.reader.columns([name]))
        ]
        stops = len(save_at.times) if save_at else 4 if days_differ else 1
        size = _size(swept) + _size([*self.results, *self.in_lanes]) * stops
        size += 3 * _size(self._handed) * any(np.ndim(x) for x in of_history)
        step = max(_WORKING_BYTES // (8 * (size + 8) * 96), 1) * 96  # so that tiles are full
        keys = [x for x in (*uniform_columns, *of_history, *lane_columns * days_differ) if np.ndim(x)]
        order = np.lexsort(np.array(keys[::-1])) if keys and count > step else None
        for first in range(0, count, step):
            yield slice(first, min(first + step, count)) if order is None else order[first : first + step]

    def run(
        self,
        columns: Columns,
        count: int,
        fixed: Mapping[Any, Given] | None = None,
        extra: Callable[[Rows, Tiles], Arrays] | None = None,
        save_at: SaveAt | None = None,
    ) -> dict[Node, Floats]:
        """`init` and then `advance`, a batch at a time. `extra` is also told which rows of the columns it has."""
        results: dict[Node, Floats] = {}
        for rows in self._batches(columns, count, save_at):
            batch = take(columns, rows)
            state = self.init(
                batch, len(range(count)[rows] if isinstance(rows, slice) else rows), fixed or {}
            )
            more = functools.partial(extra, rows) if extra else None
            for x, values in self.advance(state, batch, fixed or {}, more, save_at)[1].items():
                if x not in results:
                    results[x] = np.empty((count, *values.shape[1:]))
                results[x][rows] = values
        return results

    def snapshots(self, columns: Columns, rows: int) -> dict[Node, Floats]:
        """For one tile at most, results that have a row for every day, as `[row, vector, ..., lane]`."""
        count = max(map(np.size, columns.values()))
        tiles = tiling.arrange(self.kernel.tile, count, [], np.max(columns["days"]), None)
        given = {each: Given(self.kernel.room(each, rows)) for each in self.results}
        for each in given.values():
            each.rows[...] = np.nan
        self._call(self.kernel, tiles, columns, given, [])
        return {each: given[each].rows for each in self.results}

"""Running one finished program on columns of scenarios, sharing the history and the days before a policy."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.ir import program
from episweep.ir.graph import Node
from episweep.ir.program import Program, parameter_of
from episweep.kernels import kernel as kernels
from episweep.kernels.call import ByScenario, Call, Seats
from episweep.kernels.kernel import Given, Kernel, Single
from episweep.solver import sharing, tiles as tiling
from episweep.solver.elements import Inputs, Reader, picker
from episweep.solver.space import Columns, distinct, take
from episweep.solver.state import SaveAt, State
from episweep.solver.tiles import Column, Tiles
from episweep.transforms import driver, forks, history
from episweep.transforms.days import LONGEST
from episweep.transforms.legs import Slots
from episweep.transforms.tallies import STOPS

_WORKING_BYTES = 32 << 20  # for a batch's inputs and results
_MOST_SCRATCH = 2 << 30  # bytes
_RECENT, _SMALL_CALL = 4, 1 << 20  # calls that a thread keeps; bytes
Arrays = Mapping[Any, Given | ByScenario]
Rows = Ints | slice


class Prepared(NamedTuple):
    """A call, with the arrays by scenario that it reads and writes."""

    call: Call
    inputs: Inputs
    results: dict[Node, Floats]

    def run(self) -> dict[Node, Floats]:
        self.call()
        return self.results


class _Recent(threading.local):
    def __init__(self) -> None:
        self.calls: dict[Hashable, Prepared] = {}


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
    at_end: tuple[Node, ...] = ()  # the results that are written once, and not at each stop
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

    def _prepared(
        self, kernel: Kernel, tiles: Tiles, columns: Columns, given: Arrays, wanted: Iterable[Node]
    ) -> Prepared:
        parameters = {name: x for x in kernel.variables if (name := parameter_of(x))}
        count = len(tiles.lane_of)
        inputs = Inputs(self.reader, {name: x.shape for name, x in parameters.items()}, columns, count)
        given = {
            **given,
            **{x: ByScenario(inputs.values[name]) for name, x in parameters.items()},
            STOPS: Given(tiles.stops, tiles.first_row[:-1]),
            LONGEST: Given(tiles.stops, tiles.first_row[1:] - 1),
        }
        gathered = {}
        for x in wanted:
            at_stops = x not in self.at_end and x not in self._kept
            shape = count, *(tiles.times if at_stops else ()), *x.shape[1:]
            gathered[x] = ByScenario(np.empty(shape), at_stops=at_stops)
        call = Call(kernel, Seats(tiles.in_lane, tiles.lane_of, tiles.stop_of), given, gathered)
        return Prepared(call, inputs, {x: each.values for x, each in gathered.items()})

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
            handed = self._prepared(self._history, tiles, columns, given, self._handed).run()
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
        """Each tile begins from its scenarios' states, in a slot that it then ends in."""
        slots = {
            x: ByScenario(state.arrays[x], state.rows, at_stops=True)
            if state.days
            else ByScenario(np.zeros((1, *x.shape[1:])), at_stops=True)
            for x in self._kept
        }
        return {**sharing.two_legs(state.days > 0, tiles.last_stops - state.days, 0), **slots}

    def prepare(
        self,
        state: State,
        columns: Columns,
        fixed: Mapping[Any, Given],
        extra: Callable[[Tiles], Arrays] | None = None,
        save_at: SaveAt | None = None,
    ) -> Prepared:
        """Each result is `[scenario, ...]`, at the end of its days; or else `[scenario, time, ...]`.

        `extra` gives more arrays, by tile or by scenario.
        """
        tiles, for_sharing = self._arranged(state, columns, save_at)
        given = {**for_sharing, **fixed, **{x: ByScenario(state.arrays[x], state.rows) for x in self._handed}}
        given |= self._resumed(state, tiles) if self.keeps_state else {}
        given |= extra(tiles) if extra else {}
        wanted = [*self.results, *self._kept] if self.keeps_state else self.results
        return self._prepared(self.kernel, tiles, columns, given, wanted)

    def advance(
        self, state: State, columns: Columns, fixed: Mapping[Any, Given], save_at: SaveAt
    ) -> tuple[State, dict[Node, Floats]]:
        """The state at the last of these times, and the results at each."""
        assert self.keeps_state
        results = self.prepare(state, columns, fixed, save_at=save_at).run()
        arrays = {x: state.arrays[x][state.rows] for x in self._handed}
        arrays |= {x: results.pop(x) for x in self._kept}
        return State(int(save_at.times[-1]), arrays, np.arange(len(state))), results

    def _batches(self, columns: Columns, count: int, save_at: SaveAt | None) -> list[Rows]:
        """Scenarios that fit the working memory together, and share as much as can be."""
        uniform_columns, lane_columns = self._read(self.kernel, columns)
        of_history = self._read_by_history(columns)
        parameters = [(x, name) for x in self.kernel.variables if (name := parameter_of(x))]
        size = sum(x.size for x, name in parameters if self.reader.is_swept(name, columns))
        size += sum(x.size // program.ROWS for x in self.results) * (len(save_at.times) if save_at else 1)
        size += 3 * sum(x.size // program.ROWS for x in self._handed) * any(map(np.ndim, of_history))
        step = max(_WORKING_BYTES // (8 * (size + 8) * 96), 1) * 96  # so that tiles are full
        if count <= step:
            return [slice(0, count)]
        days_differ = not save_at and bool(np.ndim(columns["days"]))
        keys = [x for x in (*uniform_columns, *of_history, *lane_columns * days_differ) if np.ndim(x)]
        order = np.lexsort(np.array(keys[::-1])) if keys else np.arange(count)
        return [order[first : first + step] for first in range(0, count, step)]

    @functools.cached_property
    def _pickers(self) -> list[Callable[[Columns], tuple[Any, ...]]]:
        """For the columns that decide the tiles and their history, and for the kernel's other columns."""
        read = {name for x in self.kernel.variables if (name := parameter_of(x))}
        deciding = {"days", *(read & self.uniform)}
        if self._handed:
            deciding |= {"start", *filter(None, map(parameter_of, self._history.variables))}
        return [picker(self.reader.columns(names)) for names in (deciding, read - deciding)]

    @functools.cached_property
    def _recent(self) -> _Recent:
        return _Recent()

    def _key(self, columns: Columns, count: int, save_at: SaveAt | None) -> Hashable:
        """Columns with the same key can use the same call. It is None if scenarios have to be sorted."""
        deciding, others = self._pickers
        numbers = deciding(columns)
        if np.ndarray in map(type, numbers):
            return None
        if self._sharing and sharing.may_pay(1, count, self.kernel.tile.lanes):
            return None
        kinds = tuple(map(type, others(columns)))
        return count, np.array(numbers).tobytes(), kinds, save_at.times.tobytes() if save_at else None

    def _keep(self, key: Hashable, prepared: Prepared) -> None:
        calls = self._recent.calls
        calls[key] = prepared
        if len(calls) > _RECENT:
            del calls[next(iter(calls))]

    def run(
        self,
        columns: Columns,
        count: int,
        fixed: Mapping[Any, Given] | None = None,
        extra: Callable[[Rows, Tiles], Arrays] | None = None,
        save_at: SaveAt | None = None,
    ) -> dict[Node, Floats]:
        """From the first day, a batch at a time. `extra` is also told which rows of the columns it has.

        Preparing a call takes far longer than a small kernel, so each thread keeps its last few.
        """
        key = None if fixed or extra else self._key(columns, count, save_at)
        if prepared := self._recent.calls.get(key):
            prepared.inputs.read(columns)
            return {x: values.copy() for x, values in prepared.run().items()}
        results: dict[Node, Floats] = {}
        for rows in self._batches(columns, count, save_at):
            batch = take(columns, rows)
            state = self.init(batch, count if isinstance(rows, slice) else len(rows), fixed or {})
            more = functools.partial(extra, rows) if extra else None
            prepared = self.prepare(state, batch, fixed or {}, more, save_at)
            for x, values in prepared.run().items():
                if x not in results:
                    results[x] = np.empty((count, *values.shape[1:]))
                results[x][rows] = values
            if key and isinstance(rows, slice) and prepared.call.nbytes <= _SMALL_CALL:
                self._keep(key, prepared)
        return results

    def snapshots(self, columns: Columns, rows: int) -> dict[Node, Floats]:
        """For one tile at most, results that have a row for every day, as `[row, vector, ..., lane]`."""
        count = max(map(np.size, columns.values()))
        tiles = tiling.arrange(self.kernel.tile, count, [], np.max(columns["days"]), None)
        given = {each: Given(self.kernel.room(each, rows)) for each in self.results}
        for each in given.values():
            each.rows[...] = np.nan
        self._prepared(self.kernel, tiles, columns, given, []).run()
        return {each: given[each].rows for each in self.results}

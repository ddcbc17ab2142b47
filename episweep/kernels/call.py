"""A kernel with its arrays, ready to be run any number of times. All that is left to do then is in `walk.py`."""

import ctypes
import functools
import importlib.metadata
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.ir import program
from episweep.ir.graph import Node
from episweep.kernels import compiler, kernel as kernels
from episweep.kernels.kernel import Given, Kernel
from episweep.kernels.records import Move, Walk


class Seats(NamedTuple):
    """Where scenarios are run. Lanes are numbered on through the tiles."""

    in_lane: Ints  # [lane]: a scenario that it runs
    lane_of: Ints  # [scenario]
    stop_of: Ints  # [scenario]: the first of its tile's stops that is its own


class ByScenario(NamedTuple):
    """The caller's array for a variable, which is moved into lanes, or out of them, a tile at a time."""

    values: (
        Floats  # `[row, *shape]`; or, at stops, `[row, time, *shape]` for as many stops as there are times
    )
    row_of: Ints | None = None  # [scenario]. By default each has its own row, or all have the only one.
    at_stops: bool = False  # The kernel then finds zeros at the stops that are not a scenario's own.


def _jit() -> Any:
    """NUMBA_DISABLE_JIT is for a user's own functions. These loops cannot run as Python."""
    from numba import config

    was_disabled = config.DISABLE_JIT
    config.DISABLE_JIT = False
    try:
        from episweep.kernels import walk

        return walk.compiled()
    finally:
        config.DISABLE_JIT = was_disabled


@functools.cache
def _walk() -> Callable[[int], None]:
    key = storage.digest(storage.source_digest("kernels"), importlib.metadata.version("numba"))
    return ctypes.CFUNCTYPE(None, ctypes.c_int64)(compiler.jitted(key, _jit))  # It releases the GIL.


class Call:
    """It reads `given` and writes `wanted` in place, each time that it runs. One thread may run it at a time.

    `given` has an array for each of the kernel's variables that is not wanted, and may replace tables.
    """

    def __init__(
        self,
        kernel: Kernel,
        seats: Seats,
        given: Mapping[Any, Given | ByScenario],
        wanted: Mapping[Node, ByScenario],
    ) -> None:
        self._kernel, self._seats, self._walk = kernel, seats, _walk()
        self._held: list[np.ndarray[Any, Any]] = []
        self._rooms: dict[Node, Floats] = {}
        self._own_rows = np.arange(len(seats.lane_of))
        tiles = len(seats.in_lane) // kernel.tile.lanes
        fills = [self._move(x, each) for x, each in given.items() if isinstance(each, ByScenario)]
        gathers = [self._move(x, each) for x, each in wanted.items()]
        whole = kernel.tables | {x: each for x, each in given.items() if isinstance(each, Given)}
        whole |= {x: Given(room) for x, room in self._rooms.items()}
        arrays, first_rows = [], []
        zeros = self._ints(np.zeros(tiles))
        for rows, first in (whole[key] for key in kernel.outside):
            arrays.append((self._address(np.ascontiguousarray(rows)), rows[:1].nbytes, len(rows), 0))
            first_rows.append(zeros if first is None else self._ints(first))
        job = Walk(
            kernel=kernel.function.address,
            arrays=self._ints(arrays),
            first_rows=self._ints(first_rows),
            array_count=len(arrays),
            scratch=self._address(kernels.aligned((kernel.scratch,))),
            tiles=tiles,
            lanes=kernel.tile.lanes,
            width=kernel.tile.width,
            scenarios=len(seats.lane_of),
            in_lane=self._ints(seats.in_lane),
            lane_of=self._ints(seats.lane_of),
            stop_of=self._ints(seats.stop_of),
            by_lane=self._ints(np.argsort(seats.lane_of, kind="stable")),
            moves=self._ints([*fills, *gathers]),
            fills=len(fills),
            gathers=len(gathers),
        )
        self.address = self._ints(job)  # for `walk.walk`, and good for as long as this object lives

    def _address(self, array: np.ndarray[Any, Any]) -> int:
        self._held.append(array)
        return array.ctypes.data

    def _ints(self, numbers: Any) -> int:
        return self._address(np.ascontiguousarray(numbers, np.int64))

    def _move(self, variable: Node, by_scenario: ByScenario) -> Move:
        values, row_of, at_stops = by_scenario
        size = math.prod(variable.shape[program.has_rows(variable) :])
        times = math.prod(values.shape[1:]) // size
        assert row_of is not None or len(values) in (1, len(self._own_rows))
        assert times == 1 or (times and at_stops)
        stops = int(self._seats.stop_of.max()) + times if at_stops else 0
        if variable not in self._rooms:
            self._rooms[variable] = self._kernel.room(variable, max(stops, 1))
        tile, in_lanes = self._kernel.tile, variable in self._kernel.varying
        return Move(
            values=self._address(np.ascontiguousarray(values, np.float64)),
            row_of=self._ints(self._own_rows if row_of is None else row_of) if len(values) > 1 else 0,
            room=self._address(self._rooms[variable]),
            times=times,
            size=size,
            vectors=tile.vectors if in_lanes else 1,
            width=tile.width if in_lanes else 1,
            stops=stops,
        )

    @property
    def nbytes(self) -> int:
        """Of the arrays that it keeps alive, other than the kernel's tables."""
        return sum({id(each): each.nbytes for each in self._held}.values()) - self._kernel.table_bytes

    def __call__(self) -> None:
        self._walk(self.address)

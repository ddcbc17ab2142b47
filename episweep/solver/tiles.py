"""Between columns of scenarios and a kernel's tiles of lanes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.kernels.kernel import Given, aligned
from episweep.kernels.memory import Tile
from episweep.solver.space import distinct

Column = float | Floats


def _varying(columns: Sequence[Column]) -> list[Floats]:
    return [column for column in columns if isinstance(column, np.ndarray)]


@dataclass(frozen=True)
class Tiles:
    """Lanes that no scenario needs repeat the one before, so they fail, or skip work, only when it does."""

    tile: Tile
    in_lane: Ints  # [tile · lanes + lane]: a scenario that it runs
    lane_of: Ints  # [scenario]
    stops: Floats  # [row]: each tile's in turn, rising
    first_row: Ints  # [tile], and one more
    row_of: Ints  # [scenario], or [scenario, time]
    in_order: bool  # Scenario k is in lane k.

    def __len__(self) -> int:
        return len(self.first_row) - 1

    def stopping_at(self, times: Floats) -> "Tiles":
        """The same lanes, with these stops in every tile. One more, which never comes, ends the list."""
        first_row = np.arange(len(self) + 1) * len(times)
        row_of = first_row[self.lane_of // self.tile.lanes, None] + np.arange(len(times))
        stops = np.append(np.tile(times, len(self)), np.inf)
        return replace(self, stops=stops, first_row=first_row, row_of=row_of, in_order=False)

    @property
    def last_stops(self) -> Floats:
        return self.stops[self.first_row[1:] - 1]

    def each(self, values: Floats) -> Given:
        """From `[scenario, ...]`, where the lanes of a tile agree."""
        if len(values) == 1:
            return Given(values)
        return Given(values[self.in_lane[:: self.tile.lanes]], np.arange(len(self)))

    def lanes(self, values: Floats, which: Ints | None = None) -> Given:
        """From `[scenario, ...]`; or from rows of which each scenario takes one. Equal tiles then share memory."""
        first = None if len(values) == 1 else np.arange(len(self))
        rows = np.zeros(self.tile.lanes, np.int64) if first is None else self.in_lane
        if which is not None and first is not None:
            rows, first = np.unique(which[rows].reshape(len(self), -1), axis=0, return_inverse=True)
        found = aligned((rows.size // self.tile.lanes, self.tile.vectors, *values.shape[1:], self.tile.width))
        np.moveaxis(found, -1, 2)[...] = values.take(
            rows.reshape(-1, self.tile.vectors, self.tile.width), axis=0
        )
        return Given(found, first)

    @functools.cached_property
    def _by_stop(self) -> Ints:
        """[scenario]: row · lanes + lane."""
        return (self.row_of.T * self.tile.lanes + self.lane_of % self.tile.lanes).T

    def gather(self, found: Floats, by_stop: bool = True) -> Floats:
        """`[scenario, ...]`, from a row for each stop, or else for each tile."""
        flat = np.moveaxis(found, -1, 2).reshape(-1, *found.shape[2:-1])
        if self.in_order:
            return flat[: len(self.lane_of)]
        return flat.take(self._by_stop if by_stop else self.lane_of, axis=0)

    def scatter(self, values: Floats, into: Floats) -> None:
        """Add `[scenario, ...]` at each scenario's lane and stop."""
        places = np.unravel_index(self._by_stop, (len(into), self.tile.vectors, self.tile.width))
        np.add.at(np.moveaxis(into, -1, 2), places, values)


def arrange(
    tile: Tile,
    count: int,
    agreed: Sequence[Column],
    stop: Column,
    merged: Sequence[Column] | None,
    near: Sequence[Column] = (),
) -> Tiles:
    """The lanes of a tile have the same `agreed` columns, and where they can the same `near` ones.

    Scenarios that are the same in the `merged` columns too share a lane, which stops for each of them.
    """
    lanes = tile.lanes
    if not _varying([*agreed, stop, *near]) and (merged is None or count == 1):
        tiles, every = -(-count // lanes), np.arange(count)
        in_lane = np.minimum(np.arange(tiles * lanes), count - 1)
        return Tiles(tile, in_lane, every, np.full(tiles, stop), np.arange(tiles + 1), every // lanes, True)
    stops = np.broadcast_to(stop, count).astype(np.int64)
    runs, run_of = (np.arange(count),) * 2 if merged is None else distinct([*agreed, *merged], count)
    last, group = np.zeros(len(runs), np.int64), distinct(agreed, count)[1][runs]
    np.maximum.at(last, run_of, stops)
    order = np.lexsort(
        [*(x[runs] for x in _varying(near)[::-1]), group * (span := int(stops.max()) + 1) + last]
    )
    sizes = np.bincount(group)
    room, first = -(-sizes // lanes) * lanes, np.cumsum(sizes) - sizes
    shift = np.cumsum(room) - room - first
    lane_of_run = np.empty(len(runs), np.int64)
    lane_of_run[order] = np.arange(len(runs)) + np.repeat(shift, sizes)
    rank = np.minimum(np.arange(room.sum()) - np.repeat(shift, room), np.repeat(first + sizes - 1, room))
    lane_of, every = lane_of_run[run_of], np.arange(room.sum() // lanes + 1)
    if _varying([stop]):
        rows, row_of = np.unique(lane_of // lanes * span + stops, return_inverse=True)
    else:
        rows, row_of = every[:-1] * span + stops[0], lane_of // lanes
    first_row = np.searchsorted(rows, every * span)
    return Tiles(tile, runs[order[rank]], lane_of, (rows % span).astype(np.float64), first_row, row_of, False)

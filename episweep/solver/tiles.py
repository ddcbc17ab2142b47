"""Which lane of which tile runs each scenario, and the days on which each tile stops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from episweep.arrays import Floats, Ints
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
    stop_of: Ints  # [scenario]: its stop among its tile's, or the first of them
    times: tuple[int, ...] = ()  # how many stops each scenario has, if it has a list of them

    def __len__(self) -> int:
        return len(self.first_row) - 1

    def stopping_at(self, times: Floats) -> "Tiles":
        """The same lanes, with these stops in every tile. One more, which never comes, ends the list."""
        first_row = np.arange(len(self) + 1) * len(times)
        stops = np.append(np.tile(times, len(self)), np.inf)
        return replace(self, stops=stops, first_row=first_row, times=times.shape)

    @property
    def last_stops(self) -> Floats:
        return self.stops[self.first_row[1:] - 1]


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
        tiles = -(-count // lanes)
        in_lane = np.minimum(np.arange(tiles * lanes), count - 1)
        first_row = np.arange(tiles + 1)
        return Tiles(
            tile, in_lane, np.arange(count), np.full(tiles, float(stop)), first_row, np.zeros(count, np.int64)
        )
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
    stop_of = row_of - first_row[lane_of // lanes]
    return Tiles(tile, runs[order[rank]], lane_of, (rows % span).astype(np.float64), first_row, stop_of)

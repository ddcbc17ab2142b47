"""The state of every city at the start of a scenario, computed once for all scenarios that share it."""

import threading
from collections.abc import Sequence

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.kernels.lanes import LaneArray
from episweep.kernels.network.baseline import Baseline, Snapshots, run_baselines
from episweep.kernels.network.day import COMPARTMENTS, Disease, new_tile
from episweep.kernels.simd import TILE, VECTORS
from episweep.models.network.world import World
from episweep.models.packing import fill
from episweep.solver.space import Columns, Space, distinct, take

FIELDS = Disease._fields + Baseline._fields
KEY = (*FIELDS, "start")


def run(world: World, columns: Columns, count: int, wrt: Sequence[str]) -> Floats:
    """`[row, compartment, city, part]` for rows that are distinct and sorted by KEY."""
    parts = 1 + len(wrt)
    if wrt and not set(wrt).intersection(FIELDS):
        return np.pad(run(world, columns, count, ()), [(0, 0)] * 3 + [(0, len(wrt))])
    first, history = distinct([columns[name] for name in FIELDS], count)
    lanes = dict(take(columns, first))
    lanes["control_start"] = lanes["control_start"] - world.first_day
    parameters = LaneArray((-(-len(first) // TILE), VECTORS, len(FIELDS)), parts)
    fill(parameters, FIELDS, lanes, wrt)

    day = np.broadcast_to(columns["start"] - world.first_day, count).astype(np.int64)
    order = np.lexsort([day, history // TILE])
    states = np.empty((count, COMPARTMENTS, world.cities, parts))
    tile = new_tile(world.cities, len(world.regions.ramp), parts)
    snapshots = Snapshots(history[order], day[order], states)
    run_baselines(world.origin, world.baseline.travel(), world.regions, parameters, tile, snapshots)
    return states if (np.diff(order) > 0).all() else states[np.argsort(order)]


def _keys(columns: Columns, count: int) -> list[bytes]:
    table = np.stack([np.broadcast_to(columns[name], count) for name in KEY], axis=1)
    return [row.tobytes() for row in table]


class Histories:
    """Keeps the states of a whole sweep if `everything` is given, and otherwise the last ones asked for."""

    def __init__(self, world: World, everything: Space | None) -> None:
        self.world, self.everything = world, everything
        self.kept: dict[tuple[str, ...], tuple[dict[bytes, int], Floats]] = {}
        self.lock = threading.Lock()

    def _compute(self, columns: Columns, count: int, wrt: Sequence[str]) -> tuple[dict[bytes, int], Floats]:
        first, _ = distinct([columns[name] for name in KEY], count)
        rows = take(columns, first)
        table = (
            {key: k for k, key in enumerate(_keys(rows, len(first)))},
            run(self.world, rows, len(first), wrt),
        )
        self.kept[tuple(wrt)] = table
        return table

    def states(self, columns: Columns, count: int, wrt: Sequence[str]) -> tuple[Floats, Ints]:
        """States, and which of them each scenario starts from."""
        with self.lock:
            if self.everything and tuple(wrt) not in self.kept:
                self._compute(self.everything.at(np.arange(self.everything.size)), self.everything.size, wrt)
        first, which = distinct([columns[name] for name in KEY], count)
        keys = _keys(take(columns, first), len(first))
        rows, states = self.kept.get(tuple(wrt), ({}, np.empty(0)))
        if not all(key in rows for key in keys):
            rows, states = self._compute(columns, count, wrt)
        return states, np.array([rows[key] for key in keys])[which]

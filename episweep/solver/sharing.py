"""Which tiles begin from the days that an earlier tile ran. `transforms/forks.py` says why they may."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.ir import graph, interpret, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.kernels.kernel import Given
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, distinct, take
from episweep.solver.tiles import Tiles
from episweep.transforms import forks, history
from episweep.transforms.forks import Forks
from episweep.transforms.instants import DAY
from episweep.transforms.legs import NO_SLOT, Itinerary, Leg

_LEAST_TILES = 4  # that share, on average
_LEAST_A_CALENDAR = (
    8  # scenarios for each that the switches tell apart; with fewer, finding forks costs too much
)
_AT_ONCE = 1 << 16  # scenarios times days


def _inputs(nodes: Iterable[Node]) -> dict[Node, str]:
    leaves = (x for x in graph.order(nodes) if x.op is ops.VARIABLE and x is not DAY)
    return {x: program.parameter_of(x) or "" for x in leaves}


def _values(nodes: Iterable[Node], reader: Reader, columns: Columns) -> dict[Node, Floats]:
    return {x: reader.values(name, columns, x.shape) for x, name in _inputs(nodes).items()}


@dataclass(frozen=True)
class Sharing:
    forks: Forks
    reader: Reader

    @classmethod
    def of(cls, whole: Program, reader: Reader, swept: Set[str], latest: Columns) -> "Sharing | None":
        """A switch is at rest as it stands on the first day, with the `latest` value of each parameter."""

        def at_rest(switch: Node, first_day: Node) -> bool:
            given = _values([switch, first_day], reader, latest)
            return bool(interpret.evaluate(switch, given | {DAY: interpret.evaluate(first_day, given)}).all())

        forked = forks.find(
            whole, {x for x in program.read(whole) if program.parameter_of(x) in swept}, at_rest
        )
        return forked and cls(forked, reader)

    def _columns(self, inputs: Iterable[Node], columns: Columns) -> list[float | Floats]:
        return [columns[x] for x in self.reader.columns(filter(None, map(program.parameter_of, inputs)))]

    def _forks(self, columns: Columns, count: int, most: int) -> Floats:
        """The days for which all of a scenario's switches stay at rest."""
        resting, step = np.full(count, float(most)), max(_AT_ONCE // count, 1)
        given = _values([*self.forks.switches, self.forks.first_day], self.reader, columns)
        first = interpret.evaluate(self.forks.first_day, given)
        for begin in range(0, most, step):
            elapsed = np.arange(begin, min(begin + step, most))
            each = {x: y if len(y) == 1 else np.repeat(y, len(elapsed), axis=0) for x, y in given.items()}
            each[DAY] = (np.broadcast_to(first, count)[:, None] + elapsed).ravel()
            for switch, at_rest in self.forks.switches.items():
                moved = (
                    (interpret.evaluate(switch, each) != at_rest).reshape(count, len(elapsed), -1).any(axis=2)
                )
                resting = np.minimum(resting, np.where(moved, elapsed, most).min(axis=1))
            if resting.max() < most:
                break
        return resting

    def groups(
        self, columns: Columns, count: int, lanes: int, others: list[float | Floats]
    ) -> tuple[Ints, Floats] | None:
        """Each scenario's group and fork, if sharing pays. A group agrees on the `others` too."""
        first, group = distinct([*others, *self._columns(self.forks.common, columns)], count)
        if not may_pay(len(first), count, lanes):
            return None
        read = _inputs([*self.forks.switches, self.forks.first_day])
        first, calendar = distinct(self._columns(read, columns), count)
        if len(first) * _LEAST_A_CALENDAR > count:
            return None
        return group, self._forks(take(columns, first), len(first), int(np.max(columns["days"])))[calendar]


def may_pay(groups: int, count: int, lanes: int) -> bool:
    return groups * _LEAST_TILES * lanes <= count


def following(itinerary: Itinerary, legs: Floats, first_leg: Ints) -> dict[Node, Given]:
    """`first_leg` has each tile's first row of `legs`, and one more."""
    lengths = Given(np.diff(first_leg) * 1.0, np.arange(len(first_leg) - 1))
    return {itinerary.length: lengths, itinerary.legs: Given(legs, first_leg[:-1])}


def two_legs(resumes: Any, before_saving: Floats, after_saving: Any) -> dict[Node, Given]:
    """For each tile: whether it begins from slot 0, and the days that it runs before it saves there and after."""
    legs = np.tile(np.array([Leg(), Leg(save=0)], np.float64), (len(before_saving), 1))
    restore, _, days, _ = legs.T
    restore[::2], days[::2], days[1::2] = np.where(resumes, 0, NO_SLOT), before_saving, after_saving
    return following(forks.ITINERARY, legs, np.arange(0, len(legs) + 1, 2))


def of_forks(tiles: Tiles, groups: tuple[Ints, Floats] | None) -> dict[Node, Given]:
    """A tile saves on the earliest fork that is still to come in its group, and before any output is due."""
    last, saves, resumes = tiles.last_stops, np.zeros(len(tiles)), np.zeros(len(tiles))
    if groups:
        group, fork = (x[tiles.in_lane].reshape(len(tiles), -1).min(axis=1) for x in groups)
        resumes[1:] = group[1:] == group[:-1]
        lift = np.cumsum(1 - resumes) * (last.max() + 1)  # so that no group's forks reach the one before
        fork = np.minimum(fork, tiles.stops[tiles.first_row[:-1]] - 1).clip(0)
        saves = np.minimum.accumulate((fork + lift)[::-1])[::-1] - lift
    return two_legs(resumes, saves - resumes * np.roll(saves, 1), last - saves)


def of_histories(tiles: Tiles) -> dict[Node, Given]:
    """A tile runs to each of its stops in turn, and saves there, in the slot of that number."""
    stop = np.arange(len(tiles.stops))
    tile = np.searchsorted(tiles.first_row, stop, "right") - 1
    slot = stop - tiles.first_row[tile]
    legs = np.tile(np.array(Leg(), np.float64), (len(stop) + len(tiles), 1))
    _, save, days, _ = legs.T
    days[stop + tile] = tiles.stops - np.where(slot, np.roll(tiles.stops, 1), 0)
    save[stop + tile + 1] = slot
    return following(history.ITINERARY, legs, tiles.first_row + np.arange(len(tiles) + 1))

"""Which tiles begin from the days that an earlier tile ran. `passes/forks.py` says why they may."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.kernels.kernel import Given
from episweep.language import graph, interpret, program
from episweep.language.graph import Node
from episweep.language.passes import days, forks
from episweep.language.program import Program
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, distinct, take
from episweep.solver.tiles import Tiles

_LEAST_TILES = 4  # that share, on average
_LEAST_A_CALENDAR = (
    8  # scenarios for each that the switches tell apart; with fewer, finding forks costs too much
)
_AT_ONCE = 1 << 16  # scenarios times days


def _inputs(nodes: Iterable[Node]) -> dict[Node, str]:
    leaves = (x for x in graph.order(nodes) if x.op == "variable" and x is not days.DAY)
    return {x: days.parameter_of(x) or "" for x in leaves}


def _values(nodes: Iterable[Node], reader: Reader, columns: Columns) -> dict[Node, Floats]:
    return {x: reader.values(name, columns, x.shape) for x, name in _inputs(nodes).items()}


@dataclass(frozen=True)
class Sharing:
    found: forks.Forks
    reader: Reader

    @classmethod
    def of(cls, whole: Program, reader: Reader, swept: Set[str], latest: Columns) -> "Sharing | None":
        """A switch is at rest as it stands on the first day, with the `latest` value of each parameter."""

        def at_rest(switch: Node, first_day: Node) -> bool:
            given = _values([switch, first_day], reader, latest)
            return bool(
                interpret.evaluate(switch, given | {days.DAY: interpret.evaluate(first_day, given)}).all()
            )

        found = forks.find(whole, {x for x in program.read(whole) if days.parameter_of(x) in swept}, at_rest)
        return found and cls(found, reader)

    def _columns(self, inputs: Iterable[Node], columns: Columns) -> list[float | Floats]:
        return [columns[x] for x in self.reader.columns(filter(None, map(days.parameter_of, inputs)))]

    def _forks(self, columns: Columns, count: int, most: int) -> Floats:
        """The days for which all of a scenario's switches stay at rest."""
        found, step = np.full(count, float(most)), max(_AT_ONCE // count, 1)
        given = _values([*self.found.switches, self.found.first_day], self.reader, columns)
        first = interpret.evaluate(self.found.first_day, given)
        for begin in range(0, most, step):
            elapsed = np.arange(begin, min(begin + step, most))
            each = {x: y if len(y) == 1 else np.repeat(y, len(elapsed), axis=0) for x, y in given.items()}
            each[days.DAY] = (np.broadcast_to(first, count)[:, None] + elapsed).ravel()
            for switch, at_rest in self.found.switches.items():
                moved = (
                    (interpret.evaluate(switch, each) != at_rest).reshape(count, len(elapsed), -1).any(axis=2)
                )
                found = np.minimum(found, np.where(moved, elapsed, most).min(axis=1))
            if found.max() < most:
                break
        return found

    def groups(
        self, columns: Columns, count: int, lanes: int, others: list[float | Floats]
    ) -> tuple[Ints, Floats] | None:
        """Each scenario's group and fork, if sharing pays. A group agrees on the `others` too."""
        first, group = distinct([*others, *self._columns(self.found.common, columns)], count)
        if len(first) * _LEAST_TILES * lanes > count:
            return None
        read = _inputs([*self.found.switches, self.found.first_day])
        first, calendar = distinct(self._columns(read, columns), count)
        if len(first) * _LEAST_A_CALENDAR > count:
            return None
        return group, self._forks(take(columns, first), len(first), int(np.max(columns["days"])))[calendar]


def timetable(tiles: Tiles, groups: tuple[Ints, Floats] | None) -> dict[Node, Given]:
    """A tile saves on the earliest fork that is still to come in its group, and before any output is due."""
    last, saves, resumes = tiles.stops[tiles.first_row[1:] - 1], np.zeros(len(tiles)), np.zeros(len(tiles))
    if groups:
        group, fork = (x[tiles.in_lane].reshape(len(tiles), -1).min(axis=1) for x in groups)
        resumes[1:] = group[1:] == group[:-1]
        lift = np.cumsum(1 - resumes) * (last.max() + 1)  # so that no group's forks reach the one before
        fork = np.minimum(fork, tiles.stops[tiles.first_row[:-1]] - 1).clip(0)
        saves = np.minimum.accumulate((fork + lift)[::-1])[::-1] - lift
    stretches = np.stack([saves - resumes * np.roll(saves, 1), last - saves], axis=1)
    every = np.arange(len(tiles))
    return {forks.RESUMES: Given(resumes, every), forks.STRETCHES: Given(stretches.ravel(), 2 * every)}

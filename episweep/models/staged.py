"""Solvers whose kernels are staged, and the grouping of scenarios by what lanes must share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from episweep.arrays import Floats
from episweep.kernels.staging import Call
from episweep.models.packing import LaneSolver
from episweep.solver.base import Answer, Failures
from episweep.solver.space import Columns, distinct, take


class StagedSolver(LaneSolver):
    uniform: tuple[str, ...]  # the whole numbers that set the length of a loop
    origin: int  # the day from which the kernel counts dates
    dates: tuple[str, ...]

    @abstractmethod
    def call(self, *uniform: int, traced: bool = False) -> Call: ...

    @abstractmethod
    def unpack(self, slots: Floats) -> tuple[Mapping[str, Floats], Failures]:
        """From `[scenario, slot, part]`."""

    def shares(self, parameter: str) -> int:
        return int(parameter in self.uniform)

    def slots(self, columns: Columns, count: int, wrt: Sequence[str] = (), traced: bool = False) -> Floats:
        """`[scenario, slot, part]`."""
        columns = {
            name: column - self.origin if name in self.dates else column for name, column in columns.items()
        }
        first, group = distinct([columns[name] for name in self.uniform], count)
        calls = [
            self.call(
                *(int(np.broadcast_to(columns[name], count)[row]) for name in self.uniform), traced=traced
            )
            for row in first
        ]
        if len(calls) == 1:
            return np.moveaxis(calls[0](columns, count, wrt), -1, 0)
        found = np.empty((calls[0].slots, 1 + len(wrt), count))
        for call, rows in zip(
            calls, np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))), strict=False
        ):
            found[..., rows] = call(take(columns, rows), len(rows), wrt)
        return np.moveaxis(found, -1, 0)

    def solve(self, columns: Columns, count: int, wrt: Sequence[str]) -> Answer:
        found, failures = self.unpack(self.slots(columns, count, wrt))
        return Answer(dict(found), failures)

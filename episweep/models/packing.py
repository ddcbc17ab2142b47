"""Between columns of scenarios and the rows of lanes that kernels read and write."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from episweep.arrays import Floats
from episweep.kernels.lanes import LaneArray
from episweep.kernels.simd import WIDTH
from episweep.solver.base import Answer, Lazy, Solver
from episweep.solver.space import Columns


def fill(rows: LaneArray, fields: Sequence[str], columns: Columns, wrt: Sequence[str] = ()) -> None:
    """Set `rows[..., field]` from those columns that are given, and seed a derivative for each of `wrt`.

    Lanes beyond the last scenario repeat it, so they fail, or skip work, only when it does.
    """
    floats = rows.floats.reshape(-1, *rows.floats.shape[-3:])
    for k, name in enumerate(fields):
        column = columns.get(name)
        if isinstance(column, np.ndarray):
            spare = len(floats) * WIDTH - len(column)
            floats[:, k, 0] = (np.pad(column, (0, spare), "edge") if spare else column).reshape(-1, WIDTH)
        elif column is not None:
            floats[:, k, 0] = column
        if name in wrt:
            floats[:, k, 1 + wrt.index(name)] = 1.0


def by_scenario(floats: Floats) -> Floats:
    """`[vector, ..., lane]` as `[scenario, ...]`."""
    return np.moveaxis(floats, -1, 1).reshape(-1, *floats.shape[1:-1])


class LaneSolver(Lazy, Solver):
    """A solver whose kernel carries derivatives along with values, a few parameters a pass."""

    derivatives_a_pass: int

    @abstractmethod
    def solve(self, columns: Columns, count: int, wrt: Sequence[str]) -> Answer:
        """Each requested output as `[scenario, *own dimensions, part]`. A name in `wrt` may be blank."""

    def passes(self) -> list[tuple[str, ...]]:
        """All passes are one size, the last padded with blanks, so that one compiled kernel serves."""
        wrt = self.request.wrt if self.request.differentiated else ()
        if not wrt:
            return [()]
        size = math.ceil(len(wrt) / math.ceil(len(wrt) / self.derivatives_a_pass))
        return [(wrt + ("",) * size)[k : k + size] for k in range(0, len(wrt), size)]

    def evaluate(self, columns: Columns, count: int) -> Answer:
        solved = [self.solve(columns, count, wrt) for wrt in self.passes()]
        first, failures, _ = solved[0]
        values = {name: parts[..., 0] for name, parts in first.items()}
        for name in self.request.differentiated:
            gradient = np.concatenate([each.values[name][..., 1:] for each in solved], axis=-1)
            gradient[np.isnan(values[name])] = np.nan
            values[f"{name}_gradient"] = gradient[..., : len(self.request.wrt)]
        return Answer(values, failures, max(each.error for each in solved))

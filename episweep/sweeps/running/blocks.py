"""Cutting a grid into blocks: boxes that are the unit of work, of storage, and the result's HDF5 chunks.

The cut depends only on the spec, never on the workers or on a timing, so any run can resume any other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from episweep.solver.base import Solver
from episweep.solver.space import Box

_LONGEST, _SHORTEST = 1.0, 0.05  # nominal seconds
_SMALL_SWEEP_BLOCKS = 16
_MOST_BYTES = 16 << 20
_MOST_SCENARIOS = 1 << 19
_MOST_INPUTS = 1 << 24  # scenarios times the parameters and elements that vary


@dataclass(frozen=True)
class Blocks:
    shape: tuple[int, ...]  # of the grid
    block: tuple[int, ...]  # of a block that is not on a far edge

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.block, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def box(self, index: int) -> Box:
        corner = (
            int(k) * step for k, step in zip(np.unravel_index(index, self.counts), self.block, strict=True)
        )
        return tuple(
            slice(start, min(start + step, size))
            for start, step, size in zip(corner, self.block, self.shape, strict=True)
        )

    def extent(self, index: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.box(index))

    def scenarios(self, index: int) -> int:
        return math.prod(self.extent(index))

    def stride(self, axis: int) -> int:
        """What to add to a block's index to reach its neighbour along an axis."""
        return math.prod(self.counts[axis + 1 :])


def cut(
    shape: Sequence[int],
    shares: Sequence[int],
    seconds: float,
    size: int,
    fewest: int = Solver.fewest,
    varied: int = 0,
) -> Blocks:
    """Blocks of scenarios that take `seconds` and `size` bytes each, and differ in `varied` parameters.

    A block spans first the axes on which agreeing `shares` the least work, and among those the last.
    """
    duration = min(_LONGEST, max(math.prod(shape) * seconds / _SMALL_SWEEP_BLOCKS, _SHORTEST))
    room = max(min(max(int(duration / seconds), fewest), _MOST_BYTES // size, _MOST_SCENARIOS), 1)
    room = max(min(room, _MOST_INPUTS // max(varied, 1)), 1)
    block = [1] * len(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: (shares[axis], -axis)):
        parts = -(-shape[axis] // room)
        block[axis] = -(-shape[axis] // parts)
        room = room // block[axis] if parts == 1 else 1
    return Blocks(tuple(shape), tuple(block))

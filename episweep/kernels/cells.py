"""Arrays with operators on their elements, for loops that are not written from a graph."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from episweep.kernels.memory import Buffer, Memory
from episweep.kernels.nest import Nest, Position
from episweep.llvm import code as ir
from episweep.llvm.code import Index
from episweep.llvm.real import Real


@dataclass(frozen=True)
class Cells:
    nest: Nest
    buffer: Buffer
    like: Buffer  # Elements are read with its lanes and its precision.

    def __getitem__(self, at: Position | Index) -> Real:
        value = self.nest.code.load(self.buffer.type, self.nest.address(self.buffer, _position(at)))
        return Real(self.nest.code, self.nest.storable(value, self.like))

    def __setitem__(self, at: Position | Index, x: Real | float) -> None:
        value = x.value if isinstance(x, Real) else ir.constant(x, "double")
        self.nest.store(value, self.buffer, _position(at))

    def beside(self, buffer: Buffer) -> "Cells":
        return replace(self, buffer=buffer)

    @contextlib.contextmanager
    def spare(self, memory: Memory, *shape: int) -> Iterator["Cells"]:
        """Memory to work in. It has room for float64 even where the kernel's own arrays are float32."""
        room = memory.new((math.prod(shape), 1 + (memory.tile.element == "float")), bool(self.like.tile))
        yield self.beside(Buffer(room.base, shape, self.like.tile))
        memory.release(room)


def _position(at: Position | Index) -> Position:
    return (at,) if isinstance(at, int | ir.Value) else at


def in_any_lane(mask: Real) -> contextlib.AbstractContextManager[None]:
    return mask.code.when(mask.code.any(mask.value))


def subtract(
    x: Cells, row: Position, times: Real, other: Position, start: Index = 0, stop: Index | None = None
) -> None:
    """x[row] −= times · x[other], along the last axis. Zero times anything is zero, so that it can be skipped."""
    is_zero = times.equals(0)
    with in_any_lane(~is_zero), x.nest.code.loop(stop or x.buffer.shape[-1], start) as column:
        old = x[*row, column]
        x[*row, column] = (-times).mul_add(x[*other, column], old).unless(is_zero, old)

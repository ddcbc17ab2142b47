"""Where a kernel keeps its arrays: in stack slots, in one block of scratch memory, or in the caller's.

An array that differs between lanes lies as `[vector, *shape, lane]`, after any rows. One that does not has a plain
float an element, and is read by broadcasting.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from episweep.ir.graph import Node
from episweep.ir.picks import Shape
from episweep.ir.program import ROWS, Role
from episweep.llvm.code import Code, Index, Value
from episweep.llvm.ordering import Place
from episweep.transforms.unrolling import long_axes

# Of each of the caller's arrays: its address, the bytes of a row, its rows, and each tile's first row.
FIELDS = 4


class Tile(NamedTuple):
    """The scenarios that advance together."""

    width: int  # of a vector
    vectors: int
    element: str = "double"  # or float. The caller's arrays, and what all lanes share, are always double.
    of_products: str = "double"  # or float: the element of a product's operand and result

    @property
    def lanes(self) -> int:
        return self.width * self.vectors


@dataclass(frozen=True)
class Buffer:
    base: Value
    shape: Shape
    tile: Tile | None  # None if it is the same in every lane
    rows: Value | None = None  # of a table, whose first axis the code does not fix
    is_tape: bool = False  # Its rows are written first to last, and read last to first.

    @property
    def element(self) -> str:
        return self.tile.element if self.tile else "double"

    @property
    def type(self) -> str:
        return f"<{self.tile.width} x {self.element}>" if self.tile else "double"

    def strides(self) -> tuple[list[int], int]:
        """Of each axis, and between vectors."""
        width, vectors = self.tile[:2] if self.tile else (1, 1)
        strides = [width * math.prod(self.shape[k + 1 :]) for k in range(len(self.shape))]
        if self.shape[:1] == (ROWS,):
            return [strides[0] * vectors, *strides[1:]], strides[0] * bool(self.tile)
        return strides, width * math.prod(self.shape) * bool(self.tile)

    def address(self, code: Code, position: Sequence[Index], vector: Index, depth: int) -> Value:
        strides, between = self.strides()
        terms = [(x, n) for x, n in zip([vector, *position], [between, *strides], strict=True) if n]
        pointer = self.base
        for index, stride in sorted(
            ((x, n) for x, n in terms if isinstance(x, Value)), key=lambda t: t[0].depth
        ):
            pointer = code.at(pointer, code.affine(index, stride), self.element)
        if (
            pointer.is_vector and self.tile
        ):  # An index differs between lanes, and each has its own place in a vector.
            lanes = ", ".join(f"i64 {lane}" for lane in range(pointer.lanes))
            pointer = code.at(pointer, Value(f"<{lanes}>", pointer.like("i64")), self.element)
        place = Place(self.base.text, pointer.text, sum(x * n for x, n in terms if isinstance(x, int)))
        pointer = code.at(pointer, place.offset, self.element, depth)
        code.places[pointer.text] = place
        if self.base in code.resident:
            code.resident.add(pointer)
        return pointer


@dataclass
class Memory:
    code: Code
    tile: Tile
    number: Value  # of the tile
    floats: int = 0  # of scratch memory
    outside: dict[Hashable, int] = field(default_factory=dict)  # the caller's arrays, in order
    _free: dict[int, list[Value]] = field(default_factory=dict)
    _sizes: dict[Value, int] = field(default_factory=dict)

    def new(self, shape: Shape, lanes: bool, of_product: bool = False) -> Buffer:
        tile = self.tile._replace(element=self.tile.of_products) if of_product else self.tile
        size = math.prod(shape) * (tile.lanes // (1 + (tile.element == "float")) if lanes else 1)
        if not long_axes(shape):
            base = self.code.slot(f"[{size} x double]")
        elif self._free.get(size):
            base = self._free[size].pop()
        else:
            base = self.code.at(Value("%scratch", "ptr"), self.floats)
            # An odd number of cache lines, so that arrays which are read together fall in different sets.
            self._sizes[base], self.floats = size, self.floats + 8 * (-(-size // 8) | 1)
        return Buffer(base, shape, tile if lanes else None)

    def release(self, buffer: Buffer) -> None:
        if buffer.base in self._sizes:
            self._free.setdefault(self._sizes[buffer.base], []).append(buffer.base)

    def _field(self, key: Hashable, k: int, kind: str) -> Value:
        return self.code.fixed(
            kind, Value("%arrays", "ptr"), FIELDS * self.outside.setdefault(key, len(self.outside)) + k
        )

    def table(self, key: Hashable, shape: Shape) -> Buffer:
        """The same for every tile."""
        return Buffer(self._field(key, 0, "ptr"), shape, None, self._field(key, 2, "i64"))

    def given(self, key: Node, shape: Shape, lanes: bool) -> Buffer:
        first = self.code.fixed("i64", self._field(key, 3, "ptr"), self.number)
        offset = self.code.binary("mul", first, self._field(key, 1, "i64"))
        base = self.code.at(self._field(key, 0, "ptr"), offset, "i8")
        tile = self.tile._replace(element="double") if lanes else None
        return Buffer(base, shape, tile, is_tape=key.data.role is Role.TAPE)

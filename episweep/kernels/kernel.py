"""A compiled program, the shape of its tiles, and the arrays that it takes."""

import math
import threading
from collections.abc import Iterable, Set
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.ir import ops, program
from episweep.ir.elimination import Pattern
from episweep.ir.graph import Node
from episweep.ir.numbers import Numbers
from episweep.ir.picks import Shape
from episweep.ir.program import Program
from episweep.kernels import compiler, packing, simd
from episweep.kernels.memory import Tile
from episweep.kernels.written import written
from episweep.transforms import driver, resident
from episweep.transforms.unrolling import long_axes

Single: TypeAlias = Literal["", "products", "all"]  # what is worked out in float32
_recent: dict[object, "Kernel"] = {}
_keeping = threading.Lock()
_RECENT, _SMALL_TABLES = 8, 4 << 20  # kernels; bytes
_SMALL_PRODUCT = 32  # numbers. With one vector less, the rest of such a day stays in the first-level cache.
_DRAWN_TOGETHER = 384  # lanes, so that a sampler's queue fills its vectors


def aligned(shape: Shape) -> Floats:
    """Memory that starts on a cache line."""
    memory = np.empty(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


class Given(NamedTuple):
    """The caller's array for a variable: `[row, *shape]`, or `[row, vector, *shape, lane]` if it is in lanes."""

    rows: Floats
    first: Ints | None = None  # the row at which each tile begins; by default, 0


def _table(key: Any) -> Given:
    if isinstance(key, tuple) and isinstance(key[0], Pattern):
        return Given(getattr(*key).astype(np.uint32))
    return Given(
        np.atleast_1d(key.dense()) if isinstance(key, Numbers) else packing.pack(key[0]).array(*key[1:])
    )


def _varying(whole: Program, in_lanes: Set[Node]) -> set[Node]:
    seeds = [*in_lanes, *(node for node in program.nodes(whole) if node.op in (ops.MATVEC, ops.DRAW))]
    return program.reached(whole, seeds, lambda node: node.args)


def _tile(whole: Program, varying: set[Node], single: Single) -> Tile:
    """A product needs several vectors to feed. A small model runs wide ones, or it would wait on its own results."""
    width, element = (2 * simd.WIDTH, "float") if single == "all" else (simd.WIDTH, "double")
    if sizes := [max(x.size, x.args[0].size) for x in program.nodes(whole) if x.op is ops.MATVEC]:
        vectors = simd.VECTORS - (max(sizes) <= _SMALL_PRODUCT)
        return Tile(2 * simd.WIDTH if single else width, vectors, element, "float" if single else "double")
    blocks = [each for each in whole if isinstance(each, program.Block)]
    held = sum(x.size for x in program.assigned(blocks) if x in varying and not long_axes(x.shape))
    if draws := [node.size for node in program.nodes(blocks) if node.op is ops.DRAW]:
        return Tile(
            width, _DRAWN_TOGETHER // width if held * max(draws) <= 256 and max(draws) <= 16 else simd.VECTORS
        )
    if held <= 24 and any(node.op.is_series and node in varying for node in program.nodes(blocks)):
        return Tile(4 * simd.WIDTH, 1, element)
    return Tile(width * (2 if held <= 12 else 1), 1, element)


def kernel(whole: Program, in_lanes: Iterable[Node], single: Single) -> "Kernel":
    """The last few small kernels are kept, since writing one again takes longer than a small sweep."""
    key = program.outline(whole), frozenset(in_lanes), single
    with _keeping:
        found = _recent.pop(key, None)
    found = found or Kernel(whole, key[1], single)
    with _keeping:
        if found.table_bytes < _SMALL_TABLES:
            _recent[key] = found
        while len(_recent) > _RECENT:
            del _recent[next(iter(_recent))]
    return found


class Kernel:
    def __init__(self, whole: Program, in_lanes: Set[Node], single: Single) -> None:
        """`in_lanes` has the inputs that differ between lanes, and the results."""
        in_memory = resident.find(whole)
        self.tile = _tile(whole, _varying(whole, in_lanes), single)
        whole = driver.for_kernel(whole, in_memory)
        self.varying = {node for node in _varying(whole, in_lanes) if node.op is ops.VARIABLE}
        self.text, self.scratch, self.outside = written(whole, self.varying, in_memory, self.tile)
        self.function = compiler.Function(self.text)
        self.tables = {key: _table(key) for key in self.outside if not isinstance(key, Node)}
        self.table_bytes = sum(each.rows.nbytes for each in self.tables.values())
        self.variables = [x for x in self.outside if isinstance(x, Node)]  # which the caller provides

    def room(self, variable: Node, rows: int) -> Floats:
        shape = variable.shape[program.has_rows(variable) :]
        return aligned(
            (rows, self.tile.vectors, *shape, self.tile.width) if variable in self.varying else (rows, *shape)
        )

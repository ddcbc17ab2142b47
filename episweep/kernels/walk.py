"""Numba's loops around a kernel: for each tile, fill its lanes, call the kernel, and gather its results.

They see only addresses and sizes, so one compilation serves every model. They allocate nothing and cannot raise, so
their machine code needs none of Numba's runtime, and `compiler.jitted` can keep it. Another jitted function runs a
prepared `Call` with `walk(call.address)`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from episweep.kernels.memory import FIELDS
from episweep.kernels.records import Move, Walk

Loop = TypeVar("Loop", bound=Callable[..., Any])
_MOVE = np.dtype([(name, np.int64) for name in Move._fields])
_WALK = np.dtype([(name, np.int64) for name in Walk._fields])


def _njit(loop: Loop) -> Loop:
    """With NumPy's error model no division raises, and once all is inlined LLVM can see that nothing does."""
    return cast(Loop, numba.njit(nogil=True, error_model="numpy", forceinline=True)(loop))


def _pointer(kind: Any) -> Any:
    """A function for jitted code, from an address to a pointer of this kind."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return intrinsic(lambda typing, address: (kind(types.int64), generate))


def _generate_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, *passed = arguments
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
    builder.call(builder.inttoptr(address, kind.as_pointer()), passed)
    return context.get_dummy_value()


_floats = _pointer(types.CPointer(types.float64))
_ints = _pointer(types.CPointer(types.int64))
_bytes = _pointer(types.voidptr)
_KERNEL = types.void(types.int64, types.voidptr, types.voidptr, types.int64)
_call = intrinsic(lambda typing, address, arrays, scratch, tiles: (_KERNEL, _generate_call))


@_njit
def _fill(job: Walk, move: Move, tile: int) -> None:
    """A lane is left as it is if the tile before had the same row there."""
    values, room, row_of = _floats(move.values), _floats(move.room), _ints(move.row_of)
    in_lane, stop_of = _ints(job.in_lane), _ints(job.stop_of)
    is_kept = tile > 0 and move.stops == 0
    if is_kept and move.row_of == 0:
        return
    for k in range(move.stops * move.vectors * move.size * move.width):
        room[k] = 0.0
    for vector in range(move.vectors):
        for lane in range(move.width):
            seat = tile * job.lanes + vector * move.width + lane
            row = row_of[in_lane[seat]] if move.row_of else 0
            if is_kept and row == row_of[in_lane[seat - job.lanes]]:
                continue
            stop = stop_of[in_lane[seat]] if move.stops else 0
            for time in range(move.times):
                source = (row * move.times + time) * move.size
                target = ((stop + time) * move.vectors + vector) * move.size * move.width + lane
                for k in range(move.size):
                    room[target + k * move.width] = values[source + k]


@_njit
def _gather(move: Move, scenario: int, stop: int, vector: int, lane: int) -> None:
    values, room = _floats(move.values), _floats(move.room)
    stop = stop if move.stops else 0
    place = vector * move.size * move.width + lane if move.width > 1 else 0
    for time in range(move.times):
        source = (stop + time) * move.vectors * move.size * move.width + place
        target = (scenario * move.times + time) * move.size
        for k in range(move.size):
            values[target + k] = room[source + k * move.width]


@_njit
def walk(address: int) -> None:
    job = numba.carray(_bytes(address), 1, _WALK)[0]
    moves = numba.carray(_bytes(job.moves), job.fills + job.gathers, _MOVE)
    arrays, first_rows = _ints(job.arrays), _ints(job.first_rows)
    by_lane, lane_of, stop_of = _ints(job.by_lane), _ints(job.lane_of), _ints(job.stop_of)
    gathered = 0
    for tile in range(job.tiles):
        for k in range(job.fills):
            _fill(job, moves[k], tile)
        for k in range(job.array_count):  # The kernel takes this tile for its first.
            arrays[FIELDS * k + FIELDS - 1] = first_rows[k] + 8 * tile
        _call(job.kernel, _bytes(job.arrays), _bytes(job.scratch), 1)
        while gathered < job.scenarios and lane_of[by_lane[gathered]] < (tile + 1) * job.lanes:
            scenario = by_lane[gathered]
            lane = lane_of[scenario] - tile * job.lanes
            for k in range(job.fills, job.fills + job.gathers):
                _gather(moves[k], scenario, stop_of[scenario], lane // job.width, lane % job.width)
            gathered += 1


def compiled() -> Any:
    """`walk`, as a C function."""
    return numba.cfunc(types.void(types.int64))(lambda address: walk(address))

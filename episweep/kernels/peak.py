"""The processor's limit: independent multiply-adds on registers, with nothing to load."""

from typing import Any

from numba import types
from numba.core import cgutils

from episweep.kernels import vectors
from episweep.kernels.compiler import intrinsic, kernel
from episweep.kernels.lanes import LaneView
from episweep.kernels.simd import WIDTH

CHAINS = 12  # enough to hide the latency of two pipes, and few enough for 16 registers
FLOPS_A_ROUND = 2 * CHAINS * WIDTH


@intrinsic
def _chains(typing: Any, values: Any, rounds: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(values)(context, builder, arguments[0]).data
        slots = [builder.gep(data, [cgutils.intp_t(k), cgutils.int32_t(0)]) for k in range(CHAINS + 2)]
        x, y, *starts = (builder.load(slot) for slot in slots)
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, arguments[1]):
            for total in sums:
                builder.store(vectors.call(builder, "fmuladd", builder.load(total), x, y), total)
        for total, slot in zip(sums, slots[2:], strict=True):
            builder.store(builder.load(total), slot)
        return context.get_dummy_value()

    return types.none(values, types.intp), build


@kernel
def multiply_add(values: LaneView, rounds: int) -> None:
    """Repeat v = v · values[0] + values[1] on each of the CHAINS further values."""
    _chains(values, rounds)

"""The travel product: change[b] = Σ_a matrix[a, b] · share[a], for a tile of scenarios.

This is nearly all the work of the network model. The inner loop reads a panel in order and keeps
ROWS × VECTORS sums in registers, so each flow that it loads feeds VECTORS multiply-adds. However a matrix is
packed, origins are added in rising order, so the bits are the same.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from episweep.kernels import vectors
from episweep.kernels.compiler import intrinsic, routine
from episweep.kernels.lanes import VECTOR, LaneArray, LaneView
from episweep.kernels.panels import Matrices
from episweep.kernels.simd import ROWS, VECTORS

_AHEAD = 128  # flows to prefetch, since a week of matrices outgrows the second-level cache
_index = cgutils.intp_t


def new_operands(cities: int, parts: int) -> LaneArray:
    """`[part, slot, vector]`: the product takes a part at a time, and reads each in order."""
    return LaneArray((parts, cities, VECTORS))


@intrinsic
def set_operand(typing: Any, operands: Any, slot: Any, vector: Any, share: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for k in range(share.parts):
            item = cgutils.get_item_pointer(
                context,
                builder,
                operands,
                context.make_array(operands)(context, builder, arguments[0]),
                [_index(k), *arguments[1:3]],
            )
            builder.store(builder.extract_value(arguments[3], k), builder.bitcast(item, VECTOR.as_pointer()))
        return context.get_dummy_value()

    return types.none(operands, types.intp, types.intp, share), build


def _panel_product(rows: int) -> Any:
    """Emitted here, since Numba cannot unroll a loop."""

    @intrinsic
    def add_panel(typing: Any, arrays: Any, numbers: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            targets, slots, flows, operands, change = (
                context.make_array(kind)(context, builder, builder.extract_value(arguments[0], k))
                for k, kind in enumerate(arrays)
            )
            first, end, panel, part, stretch = cgutils.unpack_tuple(builder, arguments[1])

            def at(array: Any, row: Any, width: Any, column: Any, *inner: Any) -> Any:
                return builder.gep(array.data, [builder.add(builder.mul(row, width), column), *inner], True)

            def whole(pointer: Any) -> Any:
                return builder.zext(builder.load(pointer), _index)

            def homes() -> list[Any]:
                cities = [whole(at(targets, panel, _index(rows), _index(row))) for row in range(rows)]
                length = builder.extract_value(change.shape, 1)
                return [at(change, _index(v), length, city, part) for city in cities for v in range(VECTORS)]

            sums = [cgutils.alloca_once_value(builder, VECTOR(None)) for _ in range(rows * VECTORS)]
            with builder.if_then(builder.icmp_signed(">", stretch, _index(0))):
                for total, home in zip(sums, homes(), strict=True):
                    builder.store(builder.load(home), total)
            with cgutils.for_range(builder, end, first) as loop:
                slot = whole(builder.gep(slots.data, [loop.index], True))
                shares = [
                    builder.load(at(operands, slot, _index(VECTORS), _index(v), _index(0)))
                    for v in range(VECTORS)
                ]
                line = at(flows, loop.index, _index(rows), _index(0))
                if rows > 1:
                    vectors.prefetch(builder, builder.gep(line, [_index(_AHEAD)]))
                for row in range(rows):
                    flow = vectors.splat(builder, builder.load(builder.gep(line, [_index(row)], True)))
                    for total, share in zip(sums[row * VECTORS :], shares, strict=False):
                        builder.store(
                            vectors.call(builder, "fmuladd", flow, share, builder.load(total)), total
                        )
            for total, home in zip(sums, homes(), strict=True):
                builder.store(builder.load(total), home)
            return context.get_dummy_value()

        return types.none(arrays, types.UniTuple(types.intp, 5)), build

    return add_panel


_add_panel, _add_row = _panel_product(ROWS), _panel_product(1)


@routine
def multiply(matrices: Matrices, matrix: int, operands: LaneView, change: LaneView) -> None:
    """Fill `change[vector, city]`, which has room for one city more."""
    for stretch in range(matrices.first_entry.shape[1]):
        first = matrices.first_entry[matrix, stretch]
        for part in range(len(operands)):
            arrays = matrices.targets, matrices.slots, matrices.flows, operands[part], change
            if matrices.rows == 1:
                for city in range(len(first) - 1):
                    _add_row(arrays, (first[city], first[city + 1], city, part, stretch))
            else:
                for panel in range(len(first) - 1):
                    _add_panel(arrays, (first[panel], first[panel + 1], panel, part, stretch))

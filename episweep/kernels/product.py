"""The travel product: arriving[b] = Σ_a flow[a, b] · share[a], for a tile of scenarios.

This is nearly all the work of the network model. Dense matrices are packed once into panels of ROWS
destinations, so that the inner loop reads memory in order and keeps ROWS × VECTORS sums in registers; each
flow that it loads then feeds VECTORS multiply-adds. Networks with few links go link by link instead.
Both add origins in rising order, so they give the same bits.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.kernels import vectors
from episweep.kernels.compiler import intrinsic, routine
from episweep.kernels.lanes import VECTOR, LaneView, floats
from episweep.kernels.simd import ROWS, VECTORS

# Below this share of non-zero pairs, following the links beats the dense product.
_DENSE_FROM = 0.15
_AHEAD = 128  # flows to prefetch, since a week of matrices outgrows the second-level cache


class Matrices(NamedTuple):
    """Square matrices, held as panels or as links; the other form is empty."""

    panels: Floats  # [matrix, panel, origin, row]
    first_link: Ints  # [matrix, destination + 1]
    origin: NDArray[np.int32]  # [link]
    flow: Floats  # [link]


def padded(cities: int) -> int:
    """The length that an array of arrivals needs: whole panels."""
    return -(-cities // ROWS) * ROWS


def pack(matrices: Sequence[Any], cities: int) -> Matrices:
    """Pack SciPy CSC matrices of [origin, destination], whose indices are sorted."""
    links = np.cumsum([0] + [matrix.nnz for matrix in matrices])
    if links[-1] < _DENSE_FROM * len(matrices) * cities**2:
        first = [matrix.indptr + before for matrix, before in zip(matrices, links, strict=False)]
        return Matrices(
            np.empty((0, 0, 0, ROWS)),
            np.array(first, dtype=np.int64),
            np.concatenate([matrix.indices for matrix in matrices], dtype=np.int32),
            np.concatenate([matrix.data for matrix in matrices], dtype=np.float64),
        )
    panels = np.zeros((len(matrices), padded(cities) // ROWS, cities, ROWS))
    panel, row = np.divmod(np.arange(cities), ROWS)
    for packed, matrix in zip(panels, matrices, strict=True):
        column = np.repeat(panel * cities * ROWS + row, np.diff(matrix.indptr))
        packed.reshape(-1)[column + matrix.indices * ROWS] = matrix.data
    return Matrices(panels, np.empty((0, 0), np.int64), np.empty(0, np.int32), np.empty(0))


@intrinsic
def _multiply_panel(typing: Any, panel: Any, share: Any, arriving: Any, first: Any, part: Any) -> Any:
    """One part of `arriving[:, first : first + ROWS]`. Emitted here, since Numba cannot unroll a loop."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flows, shares, arrivals = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        )
        index = cgutils.intp_t

        def address(array: Any, vector: int, city: Any) -> Any:
            item = builder.add(builder.mul(builder.extract_value(array.shape, 1), index(vector)), city)
            return builder.gep(array.data, [item, arguments[4]], inbounds=True)

        sums = {
            (row, vector): cgutils.alloca_once_value(builder, VECTOR(None))
            for row in range(ROWS)
            for vector in range(VECTORS)
        }
        with cgutils.for_range(builder, builder.extract_value(flows.shape, 0)) as loop:
            operands = [builder.load(address(shares, vector, loop.index)) for vector in range(VECTORS)]
            line = builder.gep(flows.data, [builder.mul(loop.index, index(ROWS))], inbounds=True)
            vectors.prefetch(builder, builder.gep(line, [index(_AHEAD)]))
            for row in range(ROWS):
                flow = vectors.splat(builder, builder.load(builder.gep(line, [index(row)], inbounds=True)))
                for vector, operand in enumerate(operands):
                    total = sums[row, vector]
                    builder.store(vectors.call(builder, "fmuladd", flow, operand, builder.load(total)), total)
        for (row, vector), total in sums.items():
            city = builder.add(arguments[3], index(row))
            builder.store(builder.load(total), address(arrivals, vector, city))
        return context.get_dummy_value()

    return types.none(panel, share, arriving, types.intp, types.intp), build


@routine
def multiply(matrices: Matrices, matrix: int, share: LaneView, arriving: LaneView) -> None:
    """Fill `arriving[VECTORS, padded cities]` from `share[VECTORS, cities]`."""
    if len(matrices.panels):
        for panel in range(matrices.panels.shape[1]):
            for part in range(floats(share).shape[2]):
                _multiply_panel(matrices.panels[matrix, panel], share, arriving, panel * ROWS, part)
        return
    first = matrices.first_link[matrix]
    for vector in range(VECTORS):
        for city in range(share.shape[1]):
            total = 0.0
            for link in range(first[city], first[city + 1]):
                total += matrices.flow[link] * share[vector, matrices.origin[link]]
            arriving[vector, city] = total

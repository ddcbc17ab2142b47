"""Matrices packed for the travel product.

Destinations are grouped into panels of ROWS that draw on much the same origins, and a panel keeps only the
origins that send it someone. Origins are cut into stretches whose shares fit the first-level cache. Where even
those panels would be mostly zeros, as in a large network with few links a city, each destination stands alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.kernels.simd import ROWS, TILE

_WORTH_PANELS = 0.4  # the share of a panel's flows that must be other than zero
_STRETCH = (24 << 10) // (8 * TILE)  # origins
_MOST_TO_GROUP = 2000  # cities, since grouping compares every pair


class Matrices(NamedTuple):
    """Each matrix turns the shares of its source cities into a change in every city."""

    rows: int  # of a panel: ROWS or 1
    targets: NDArray[np.uint32]  # [panel · rows + row]: the city, or one past the last
    first_source: Ints  # [matrix + 1]
    sources: NDArray[np.uint32]
    first_entry: Ints  # [matrix, stretch, panel + 1]
    slots: NDArray[np.uint32]  # [entry]: which of the matrix's sources
    flows: Floats  # [entry · rows + row]


def _grouped(matrices: Sequence[Any]) -> Ints:
    """The destinations, ordered greedily so that each run of ROWS has few origins between them."""
    cities = matrices[0].shape[1]
    if cities > _MOST_TO_GROUP:
        return np.arange(cities)
    week = matrices[:7]
    usual = np.mean([matrix.toarray().T != 0 for matrix in week], axis=0) > 1 / 3
    bits = np.packbits(np.pad(usual, [(0, 0), (0, -cities % 64)]), axis=1).copy().view(np.uint64)
    left, order = np.argsort(-usual.sum(axis=1), kind="stable"), list[int]()
    while len(left):
        if len(order) % ROWS == 0:
            origins = bits[left[0]]
        nearest = np.bitwise_count(bits[left] ^ origins).sum(axis=1).argmin()
        order.append(left[nearest])
        origins, left = origins | bits[left[nearest]], np.delete(left, nearest)
    return np.array(order)


def _panels(matrix: Any, place: Ints, stretches: int) -> tuple[Ints, Ints, Floats]:
    """One matrix's first entries, slots and flows. `place` is each destination's position in the panels."""
    (sources, cities), links = matrix.shape, np.diff(matrix.indptr)
    panels, length = -(-cities // ROWS), -(-sources // stretches)
    stretch, within = np.divmod(matrix.indices.astype(np.int64), length)
    key = (stretch * panels + np.repeat(place // ROWS, links)) * length + within
    used = np.zeros(stretches * panels * length, bool)
    used[key] = True
    entries = np.flatnonzero(used)
    flows = np.zeros(len(entries) * ROWS)
    flows[np.searchsorted(entries, key) * ROWS + np.repeat(place % ROWS, links)] = matrix.data
    starts = (np.arange(stretches)[:, None] * panels + np.arange(panels + 1)) * length
    return np.searchsorted(entries, starts), entries // (panels * length) * length + entries % length, flows


def pack(matrices: Sequence[Any], sources: Sequence[Ints] | None = None) -> Matrices:
    """Pack SciPy CSC matrices of [source, destination] with sorted indices. By default every city is a source."""
    cities, stretches = matrices[0].shape[1], -(-max(matrix.shape[0] for matrix in matrices) // _STRETCH)
    order = _grouped(matrices) if sources is None else np.arange(cities)
    place, sample = np.argsort(order), matrices[0]
    entries = len(np.unique(np.repeat(place // ROWS, np.diff(sample.indptr)) * cities + sample.indices))
    if sample.nnz >= _WORTH_PANELS * ROWS * entries:
        rows, targets = ROWS, np.pad(order, (0, -cities % ROWS), constant_values=cities)
        packed = [_panels(matrix, place, stretches) for matrix in matrices]
    else:
        rows, targets = 1, np.arange(cities)
        packed = [(matrix.indptr[None].astype(np.int64), matrix.indices, matrix.data) for matrix in matrices]
    first, slots, flows = zip(*packed, strict=True)
    sources = sources or [np.arange(cities)] * len(matrices)
    return Matrices(
        rows,
        targets.astype(np.uint32),
        np.cumsum([0, *map(len, sources)]),
        np.concatenate(sources, dtype=np.uint32, casting="unsafe"),
        np.array(first) + np.cumsum([0, *map(len, slots[:-1])])[:, None, None],
        np.concatenate(slots, dtype=np.uint32, casting="unsafe"),
        np.concatenate(flows, dtype=np.float64),
    )

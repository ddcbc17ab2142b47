"""Matrices packed for the product.

Rows are grouped into panels that read much the same columns, and a panel keeps only the columns that it reads.
Columns are cut into stretches whose operands fit the first-level cache. Where even those panels would be mostly
zeros, as in a large network with few links a place, each row stands alone.
"""

import threading
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.ir.matrices import Matrices
from episweep.kernels.simd import ROWS, TILE

_WORTH_PANELS = 0.4  # the share of a panel's entries that must be other than zero
_STRETCH = (24 << 10) // (8 * TILE)  # columns
_MOST_TO_GROUP = 2000  # rows or columns, since grouping compares every pair


class Packed(NamedTuple):
    sizes: Ints  # the rows of a panel, which is ROWS or 1; the stretches; the panels
    targets: NDArray[np.uint32]  # [panel · rows + row]. Spare rows repeat their panel's first.
    first_entry: Ints  # [matrix, stretch, panel + 1]
    columns: NDArray[np.uint32]  # [entry]
    values: Floats  # [entry · rows + row]

    def array(self, field: str, element: str) -> Any:
        return (
            self.values.astype(np.float32)
            if (field, element) == ("values", "float")
            else getattr(self, field)
        )


def _ones(words: NDArray[np.uint64]) -> NDArray[np.uint8]:
    """Along the last axis, these add up to the bits that are set."""
    if hasattr(np, "bitwise_count"):  # since NumPy 2
        return np.bitwise_count(words)
    return np.unpackbits(words.view(np.uint8), axis=-1)


def _grouped(matrices: Sequence[Any]) -> Ints:
    """The rows, ordered greedily so that each run of ROWS has few columns between them."""
    rows, columns = matrices[0].shape
    if max(rows, columns) > _MOST_TO_GROUP or matrices[0].nnz > 0.9 * rows * columns:
        return np.arange(rows)
    usual = np.mean([matrix.toarray() != 0 for matrix in matrices[:7]], axis=0) > 1 / 3
    bits = np.packbits(np.pad(usual, [(0, 0), (0, -columns % 64)]), axis=1).copy().view(np.uint64)
    left, order = np.argsort(-usual.sum(axis=1), kind="stable"), list[int]()
    while len(left):
        if len(order) % ROWS == 0:
            read = bits[left[0]]
        nearest = _ones(bits[left] ^ read).sum(axis=1).argmin()
        order.append(left[nearest])
        read, left = read | bits[left[nearest]], np.delete(left, nearest)
    return np.array(order)


def _panels(matrix: Any, place: Ints, stretches: int) -> tuple[Ints, Ints, Floats]:
    """One matrix's first entries, columns and values. `place` is each row's position in the panels."""
    (rows, columns), links = matrix.shape, np.diff(matrix.indptr)
    panels, length = -(-rows // ROWS), -(-columns // stretches)
    stretch, within = np.divmod(matrix.indices.astype(np.int64), length)
    key = (stretch * panels + np.repeat(place // ROWS, links)) * length + within
    if stretches * panels * length < 16 * len(key):
        used = np.zeros(stretches * panels * length, bool)
        used[key] = True
        entries, which = np.flatnonzero(used), (np.cumsum(used) - 1)[key]
    else:
        entries, which = np.unique(key, return_inverse=True)
    values = np.zeros(len(entries) * ROWS)
    values[which * ROWS + np.repeat(place % ROWS, links)] = matrix.data
    starts = (np.arange(stretches)[:, None] * panels + np.arange(panels + 1)) * length
    return np.searchsorted(entries, starts), entries // (panels * length) * length + entries % length, values


def _pack(matrices: Sequence[Any]) -> Packed:
    (rows, columns), order = matrices[0].shape, _grouped(matrices)
    place, sample = np.argsort(order), matrices[0]
    entries = len(np.unique(np.repeat(place // ROWS, np.diff(sample.indptr)) * columns + sample.indices))
    if sample.nnz >= _WORTH_PANELS * ROWS * entries:
        stretches = -(-columns // _STRETCH) if entries > 16 * rows // ROWS * -(-columns // _STRETCH) else 1
        height, targets = (
            ROWS,
            np.pad(order, (0, -rows % ROWS), constant_values=order[(rows - 1) // ROWS * ROWS]),
        )
        packed = [_panels(matrix, place, stretches) for matrix in matrices]
    else:
        height, stretches, targets = 1, 1, np.arange(rows)
        packed = [(matrix.indptr[None].astype(np.int64), matrix.indices, matrix.data) for matrix in matrices]
    first, read, values = zip(*packed, strict=True)
    return Packed(
        np.array([height, stretches, len(targets) // height]),
        targets.astype(np.uint32),
        np.array(first) + np.cumsum([0, *map(len, read[:-1])])[:, None, None],
        np.concatenate(read, dtype=np.uint32, casting="unsafe"),
        np.concatenate(values, dtype=np.float64),
    )


_packed: "weakref.WeakKeyDictionary[Matrices, Packed]" = weakref.WeakKeyDictionary()
_packing = threading.Lock()


def pack(matrices: Matrices) -> Packed:
    with _packing:
        if matrices not in _packed:
            _packed[matrices] = _pack(matrices.matrices)
        return _packed[matrices]


def dense(matrices: Sequence[Floats]) -> Packed:
    """In panels, from arrays of `[column, row]`, each with as many of the first columns as it reads."""
    rows, lengths = matrices[0].shape[1], np.array([len(each) for each in matrices])
    panels = -(-rows // ROWS)
    padded = np.zeros((lengths.sum(), panels, ROWS))
    padded.reshape(-1, panels * ROWS)[:, :rows] = np.concatenate(matrices)
    return Packed(
        np.array([ROWS, 1, panels]),
        np.pad(np.arange(rows, dtype=np.uint32), (0, -rows % ROWS), constant_values=(panels - 1) * ROWS),
        (panels * (np.cumsum(lengths) - lengths))[:, None] + lengths[:, None] * np.arange(panels + 1),
        np.concatenate([np.tile(np.arange(n, dtype=np.uint32), panels) for n in lengths]),
        np.concatenate([each.swapaxes(0, 1).ravel() for each in np.split(padded, np.cumsum(lengths)[:-1])]),
    )

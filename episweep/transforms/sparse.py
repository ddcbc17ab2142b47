"""Arithmetic on tables alone that keeps a sparse table sparse.

A node is sparse if it is zero wherever its sparse arguments are. Its other arguments are read only at those
entries, so dividing a network by its cities' populations never builds the square.
"""

from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.ir import graph, interpret, ops
from episweep.ir.graph import Node
from episweep.ir.numbers import Numbers
from episweep.ir.picks import Pick, Shape
from episweep.language.blame import TooLarge
from episweep.language.limits import TABLE_NUMBERS


class Entries(NamedTuple):
    places: tuple[Ints, ...]  # for each axis
    values: Floats

    def flat(self, shape: Shape, axes: list[int] | None = None) -> Ints:
        flat = np.zeros(len(self.values), np.int64)
        for k in range(len(shape)) if axes is None else axes:
            flat = flat * shape[k] + self.places[k]
        return flat


def _stored(numbers: Numbers, only: int | None = None) -> Entries:
    chosen = range(len(numbers.matrices)) if only is None else [only]
    parts = [(k, numbers.matrices[k].tocoo()) for k in chosen]
    columns = [
        np.concatenate(x)
        for x in zip(*((np.full(m.nnz, k), *m.coords, m.data) for k, m in parts), strict=True)
    ]
    return Entries(tuple(columns[3 - len(numbers.shape) : 3]), columns[3])


def _viewed(node: Node, repeats: bool) -> Entries | None:
    source, picks = node.args[0], node.data
    if None in picks:
        return None
    if source.op is ops.TABLE and source.data.matrices and len(picks) == 3 and not picks[0].step:
        inner: Entries | None = _stored(source.data, picks[0].start)
    else:
        inner = entries(source, repeats)
    if inner is None:
        return None
    keep, places = np.ones(len(inner.values), bool), dict[int, Ints]()
    for pick, index in zip(picks, inner.places, strict=True):
        if not pick.step:
            keep &= index == pick.start
            continue
        position = index
        if (pick.start, pick.step) != (0, 1):
            position, rest = np.divmod(index - pick.start, pick.step)
            keep &= (rest == 0) & (position >= 0)
        keep &= (position < node.shape[pick.axis]) & (position == places.setdefault(pick.axis, position))
    rows = np.flatnonzero(keep)
    places, values = {axis: x[rows] for axis, x in places.items()}, inner.values[rows]
    for axis in sorted(set(range(len(node.shape))) - places.keys()):
        length = node.shape[axis]
        if length * len(values) > TABLE_NUMBERS:
            return None
        places = {k: np.repeat(x, length) for k, x in places.items()} | {
            axis: np.tile(np.arange(length), len(values))
        }
        values = np.repeat(values, length)
    return Entries(tuple(places[axis] for axis in range(len(node.shape))), values)


def _at(node: Node, places: tuple[Ints, ...]) -> Any:
    if node.op is ops.CONSTANT:
        return node.data
    if node.op is ops.VIEW and None not in node.data:
        inner = tuple(
            p.start + p.step * places[p.axis] if p.step else 0 * places[0] + p.start for p in node.data
        )
        return _at(node.args[0], inner) if inner else whole(node.args[0])
    if node.op.is_elementwise and node.shape:
        return node.op.each(*(_at(each, places) for each in node.args))
    if node.op is ops.SCATTER and (own := entries(node)) and len(own.values):
        order, wanted = (
            np.argsort(own.flat(node.shape)),
            Entries(places, np.empty(len(places[0]))).flat(node.shape),
        )
        nearest = order[np.searchsorted(own.flat(node.shape), wanted, sorter=order).clip(0, len(order) - 1)]
        return np.where(own.flat(node.shape)[nearest] == wanted, own.values[nearest], 0)
    if node.op is not ops.TABLE or not node.data.matrices:
        return whole(node)[places]
    values, which = np.zeros(len(places[0])), places[0] if len(places) == 3 else 0 * places[0]
    for k in np.unique(which):
        values[which == k] = node.data.matrices[k][places[-2][which == k], places[-1][which == k]]
    return values


def _linear(node: Node) -> Entries | None:
    """A sum of sparse arrays, or a multiple of one, without finding which entries they share."""
    first = entries(node.args[0], repeats=True)
    if first and node.op in (ops.MUL, ops.DIV) and node.args[1].op is ops.CONSTANT:
        return first._replace(values=node.op.each(first.values, node.args[1].data))
    if first and node.op in (ops.ADD, ops.SUB) and (second := entries(node.args[1], repeats=True)):
        places = tuple(map(np.concatenate, zip(first.places, second.places, strict=True)))
        return Entries(places, np.concatenate([first.values, node.op.each(0, second.values)]))
    return None


def _in_scipy(node: Node) -> Any:
    """A matrix that SciPy can make by itself, far sooner than from entries: sums, multiples and transposes."""
    if len(node.shape) != 2:
        return None
    first, last = (node.args[k] if node.args else node for k in (0, -1))
    if node.op is ops.TABLE:
        return node.data.matrices[0] if node.data.matrices else None
    if node.op is ops.VIEW and None not in node.data and sorted(node.data[-2:]) == [Pick(0), Pick(1)]:
        stacked = (
            first.op is ops.TABLE and first.data.matrices and len(node.data) == 3 and not node.data[0].step
        )
        inner = first.data.matrices[node.data[0].start] if stacked else _in_scipy(first)
        inner = inner if inner is None or node.data[-1] == Pick(1) else inner.T
        return inner if inner is not None and inner.shape == node.shape else None
    if (
        node.op is ops.SCATTER
        and node.data == (ops.REPLACE, (Pick(0), Pick(0)))
        and graph.is_constant(first, 0)
    ):
        from scipy import sparse

        return sparse.diags_array(whole(last), format="csr") if node.shape == last.shape * 2 else None
    if (
        node.op in (ops.ADD, ops.SUB)
        and (a := _in_scipy(first)) is not None
        and (b := _in_scipy(last)) is not None
    ):
        return a + b if node.op is ops.ADD else a - b
    if node.op in (ops.MUL, ops.DIV) and last.op is ops.CONSTANT and (a := _in_scipy(first)) is not None:
        return type(a)((node.op.each(a.data, last.data), a.indices, a.indptr), a.shape)
    return None


def entries(node: Node, repeats: bool = False) -> Entries | None:
    """Where a node may be other than zero, and its values there. None if it is dense.

    With `repeats`, a place may be listed more than once, and its values are to be added.
    """
    if (
        repeats
        and node.op in (ops.ADD, ops.SUB, ops.MUL, ops.DIV)
        and len(node.shape) > 1
        and (summed := _linear(node))
    ):
        return summed
    if node.op is ops.TABLE:
        return _stored(node.data) if node.data.matrices else None
    if node.op is ops.VIEW:
        return _viewed(node, repeats)
    if (
        node.op is ops.SCATTER
        and len(node.args) == 2
        and graph.is_constant(node.args[0], 0)
        and len(node.shape) > 1
    ):
        (mode, picks), x = node.data, node.args[1]
        if mode is ops.REPLACE and len(x.shape) == 1:  # as by np.diag
            return Entries(tuple(p.start + p.step * np.arange(x.size) for p in picks), whole(x))
        if mode is ops.ADD and (terms := entries(x)):  # as by a sum over a stack
            at = Entries(tuple(p.start + p.step * terms.places[p.axis] for p in picks), terms.values)
            every, which = np.unique(at.flat(node.shape), return_inverse=True)
            return Entries(
                np.unravel_index(every, node.shape), np.bincount(which, at.values, len(every)).astype(float)
            )
    if not node.op.is_elementwise or len(node.shape) < 2:
        return None
    parts = [entries(each) for each in node.args]
    if node.op in (ops.MUL, ops.DIV) and (parts[0] or (node.op is ops.MUL and parts[1])):
        places = next(filter(None, parts)).places
    elif node.op is ops.WHERE and parts[0] and graph.is_constant(node.args[2], 0):
        places = parts[0].places
    else:
        first = node.op is ops.WHERE  # Whatever the condition, it chooses between two zeros.
        if not any(parts) or not all(
            p or x.op is ops.CONSTANT for p, x in list(zip(parts, node.args, strict=True))[first:]
        ):
            return None
        zeros = [x.data if x.op is ops.CONSTANT else 0.0 for x in node.args]
        if any(zeros[1:]) if first else node.op.each(*zeros) != 0:
            return None
        every = np.unique(np.concatenate([each.flat(node.shape) for each in parts if each]))
        places = np.unravel_index(every, node.shape)
    values = [
        p.values if p and p.places is places else _at(x, places)
        for p, x in zip(parts, node.args, strict=True)
    ]
    return Entries(places, node.op.each(*values))


def _sums(put: Node) -> Any:
    """Of each row or each column of a matrix that SciPy can make."""
    (pick, *others), x = put.data.picks or [None], put.args[1]
    if others or pick not in (Pick(0), Pick(1)) or (made := _in_scipy(x)) is None:
        return None
    sums = (made.T if pick.axis else made) @ np.ones(x.shape[1 - pick.axis])
    return sums if sums.shape == put.shape else None


def whole(root: Node) -> Floats:
    """The value of a node that depends on tables alone."""
    known: dict[Node, Any] = {}

    def below(node: Node) -> tuple[Node, ...]:
        is_sum = node.op is ops.SCATTER and node.data.combine is ops.ADD and len(node.args) == 2
        if is_sum and (sums := _sums(node)) is not None:
            known[node] = (whole(node.args[0]) + sums)[None]
        elif is_sum and (nonzero := entries(node.args[1], True)):
            at = (p.start + p.step * nonzero.places[p.axis] for p in node.data.picks)
            flat = Entries(tuple(at), nonzero.values).flat(node.shape)
            known[node] = (
                whole(node.args[0]) + np.bincount(flat, nonzero.values, node.size).reshape(node.shape)
            )[None]
        elif node.op is ops.VIEW and node.size <= TABLE_NUMBERS and (nonzero := entries(node)):
            values = np.bincount(nonzero.flat(node.shape), nonzero.values, node.size)
            known[node] = np.asarray(values, np.float64).reshape(1, *node.shape)
        elif node.size > TABLE_NUMBERS and node.op not in (ops.VIEW, ops.CONSTANT):
            raise TooLarge(
                f"an array of {' × '.join(map(str, node.shape))} numbers would be built whole, past the limit of "
                f"{TABLE_NUMBERS:,}. Keep a sparse table to sums, products and scaling.",
                node.op,
                node.size,
            )
        return () if node in known else node.args

    with np.errstate(all="ignore"):
        graph.order([root], below)
    return np.asarray(interpret.evaluate(root, known)[0], np.float64)


def matrix(node: Node, rows: list[int], columns: list[int]) -> Any:
    """A SciPy CSR matrix from the axes `columns` to the axes `rows`. Any other axis is summed over."""
    from scipy import sparse

    with np.errstate(all="ignore"):
        if len(rows) == len(columns) == 1 and rows != columns and (made := _in_scipy(node)) is not None:
            made = sparse.csr_array(made.T if rows[0] else made, dtype=np.float64, copy=True)
        else:
            if (nonzero := entries(node, repeats=True)) is None:
                values = whole(node)
                nonzero = Entries(places := values.nonzero(), values[places])
            size = [int(np.prod([node.shape[k] for k in axes])) for axes in (rows, columns)]
            places = tuple(nonzero.flat(node.shape, axes).astype(np.int32) for axes in (rows, columns))
            made = sparse.csr_array((nonzero.values.astype(np.float64), places), size)
    made.sum_duplicates()
    made.eliminate_zeros()
    return made

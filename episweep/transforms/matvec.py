"""Finding the sums that are products with a large table, however they were written.

`(home + x · school) @ v` becomes `home @ v + x · (school @ v)`. So a matrix is always the same in every lane, can
be packed, and stays sparse. A table that is picked by an index, such as the day's, is worked out for just the
values of the index that the sweep meets.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.ir.matrices import Matrices
from episweep.ir.picks import Pick, Shape
from episweep.language.equations import Equations
from episweep.transforms import sparse
from episweep.transforms.folding import is_moving
from episweep.transforms.sweep import Sweep

_SMALL = 32  # numbers in a table for which plain loops are as good
_MOST_TERMS = 16


class _Term(NamedTuple):
    tables: tuple[Node, ...] = ()
    factors: tuple[Node, ...] = ()
    divisors: tuple[Node, ...] = ()
    conditions: tuple[Node, ...] = ()  # It is zero unless they hold, whatever the rest is.
    masks: tuple[Node, ...] = ()  # conditions that are tables

    def times(self, other: "_Term") -> "_Term":
        return _Term(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def _selectors(root: Node) -> dict[Node, int] | None:
    """The single indices that pick from its tables, each with its length. None if more than those can change."""
    selectors: dict[Node, int] = {}

    def below(node: Node) -> list[Node]:
        if node.op is not ops.VIEW:
            return list(node.args)
        lengths = [n for pick, n in zip(node.data, node.args[0].shape, strict=True) if pick is None]
        rest = [node.args[0]]
        for index, length in zip(node.args[1:], lengths, strict=True):
            if index.varies or not any(map(is_moving, graph.order([index]))):
                rest.append(index)
            else:
                selectors[graph.core(index)] = max(length, selectors.get(graph.core(index), 0))
        return rest

    return None if any(map(is_moving, graph.order([root], below))) else selectors


def _chosen(root: Node, values: dict[Node, int]) -> Node:
    """With these values for its selectors. An index past a table's end reads its last row."""

    def is_selector(node: Node) -> bool:
        return not node.varies and graph.core(node) in values

    done: dict[Node, Node] = {}
    for node in graph.order([root], lambda node: () if is_selector(node) else node.args):
        if is_selector(node):
            done[node] = graph.constant(values[graph.core(node)], node.shape)
            continue
        args = [done[each] for each in node.args]
        if node.op is ops.VIEW:
            lengths = [n for pick, n in zip(node.data, node.args[0].shape, strict=True) if pick is None]
            indices = zip(args[1:], lengths, strict=True)
            args[1:] = [graph.apply(ops.MIN, x, n - 1) if x.op is ops.CONSTANT else x for x, n in indices]
        done[node] = graph.remake(node, args)
    return done[root]


def _cases(root: Node, sweep: Sweep, started: bool) -> tuple[list[Node], Node]:
    """The distinct forms that a node of tables takes, and a node for which of them applies."""
    if not (selectors := _selectors(root)):
        return [root], graph.constant(0)
    indices = [graph.apply(ops.MIN, index, length - 1) for index, length in selectors.items()]
    by_day = {x.op for x in graph.order(indices) if is_moving(x)} == {ops.DAY}
    key = graph.make(ops.DAY) if by_day else graph.constant(0)
    for index, length in zip(indices, () if by_day else selectors.values(), strict=False):
        key = graph.apply(ops.ADD, graph.apply(ops.MUL, key, length), index)
    together = graph.constant(0, (1 + len(indices),))
    for k, each in enumerate([key, *indices]):
        together = graph.scatter(ops.REPLACE, together, each, (graph.fixed(k),))
    met = [np.unique(values, axis=0) for values, _ in sweep.values(together, started)]
    seen = np.concatenate(met or [np.zeros((1, together.size))]).astype(np.int64)
    distinct, which = np.unique(seen[:, 1:], axis=0, return_inverse=True)
    lookup = np.zeros(seen[:, 0].max() + 2)
    lookup[seen[:, 0]] = which
    forms = [_chosen(root, dict(zip(selectors, row.tolist(), strict=True))) for row in distinct]
    return forms, graph.row(numbers.table(lookup), key)


def _terms(x: Node, spanned: set[int]) -> list[_Term] | None:
    """`x` as a sum in which only tables vary along both of the `spanned` axes, if it is one."""
    if not spanned <= x.varies:
        return [] if graph.is_constant(x, 0) else [_Term(factors=(x,))]
    if _selectors(x) is not None:
        return [_Term(tables=(x,))]
    if x.op is ops.VIEW and x.args[0].op.is_elementwise:
        inner = x.args[0]
        x = graph.apply(inner.op, *(graph.view(each, x.data, x.shape, x.args[1:]) for each in inner.args))
    minus = _Term(factors=(graph.constant(-1, x.shape),))
    args = x.args
    if x.op is ops.DIV and not spanned <= args[1].varies:
        dividends = _terms(args[0], spanned)
        return dividends and [term.times(_Term(divisors=(args[1],))) for term in dividends]
    if x.op is ops.DIV and args[0].op is not ops.CONSTANT:
        args = args[0], graph.apply(ops.DIV, 1, args[1])
    elif x.op not in (ops.ADD, ops.SUB, ops.NEG, ops.MUL, ops.WHERE):
        return None
    if x.op is ops.WHERE and spanned <= args[0].varies and _selectors(args[0]) is None:
        return None
    parts = [_terms(each, spanned) for each in args[x.op is ops.WHERE :]]
    if (first := parts[0]) is None or (last := parts[-1]) is None:
        return None
    if x.op in (ops.MUL, ops.DIV):
        terms = [a.times(b) for a, b in itertools.product(first, last)]
    elif x.op is ops.WHERE:
        ways = [args[0], graph.apply(ops.NOT, args[0])]
        yes, no = (_Term(masks=(c,)) if spanned <= c.varies else _Term(conditions=(c,)) for c in ways)
        terms = [term.times(yes) for term in first] + [term.times(no) for term in last]
    else:
        terms = (first if x.op is not ops.NEG else []) + [
            term if x.op is ops.ADD else term.times(minus) for term in last
        ]
    return terms if len(terms) <= _MOST_TERMS else None


def _all(x: Node, factors: Sequence[Node], divisors: Sequence[Node], conditions: Sequence[Node]) -> Node:
    for factor in factors:
        x = graph.apply(ops.MUL, factor, x)
    for divisor in divisors:
        x = graph.apply(ops.DIV, x, divisor)
    for condition in conditions:
        x = graph.apply(ops.WHERE, condition, x, 0)
    return x


def _tabulated(x: Node, summed: list[int], sweep: Sweep, started: bool) -> Node:
    if not _selectors(x):
        return graph.reduce(ops.ADD, x, summed)
    forms, which = _cases(x, sweep, started)
    return graph.row(
        numbers.table(np.array([sparse.whole(graph.reduce(ops.ADD, y, summed)) for y in forms])), which
    )


@functools.lru_cache(2)  # Several states often move by the same table.
def _matrices(forms: tuple[Node, ...], rows: tuple[int, ...], columns: tuple[int, ...]) -> Matrices:
    shapes = (tuple(forms[0].shape[k] for k in axes) for axes in (rows, columns))
    return Matrices(
        [sparse.matrix(form, list(rows), list(columns)) for form in forms], next(shapes), next(shapes)
    )


def _summed(term: _Term, shape: Shape, summed: list[int], sweep: Sweep, started: bool) -> Node | None:
    """None if a matrix is not finite, since a zero beside it must then stay apart from it."""
    one, kept = graph.constant(1, shape), [k for k in range(len(shape)) if k not in summed]
    inside, outside = (
        [
            [x for x in some if x.varies.isdisjoint(summed) == out]
            for some in (term.factors, term.divisors, term.conditions)
        ]
        for out in (False, True)
    )
    table, operand = _all(one, term.tables, (), term.masks), _all(one, *inside)
    if term.masks and (outside[0] or outside[1]):  # A row that is all masked is 0, whatever its factor.
        unmasked = _tabulated(_all(one, (), (), term.masks), summed, sweep, started)
        outside[2].append(graph.place(graph.apply(ops.LT, 0, unmasked), kept, shape))
    if table is one:
        total = graph.reduce(ops.ADD, operand, summed)
    elif operand is one:
        total = _tabulated(table, summed, sweep, started)
    else:
        own = sorted(table.varies)
        rows, columns = [k for k in own if k in kept], [k for k in own if k in operand.varies]
        others = sorted(operand.varies - table.varies)
        forms, which = _cases(graph.narrow(table, own), sweep, started)
        matrices = _matrices(tuple(forms), *(tuple(map(own.index, axes)) for axes in (rows, columns)))
        if not all(np.isfinite(matrix.data).all() for matrix in matrices.matrices):
            return None
        left = tuple(1 if k in summed and k in own else n for k, n in enumerate(shape))
        total = graph.place(
            matrices.times(graph.narrow(operand, columns + others), which), rows + others, left
        )
        total = graph.reduce(ops.ADD, total, summed)
    return _all(total, *([graph.narrow(x, kept) for x in some] for some in outside))


def _rule(node: Node, sweep: Sweep, started: bool) -> Node | None:
    if node.op is not ops.SCATTER or node.data.combine is not ops.ADD:
        return None
    x, kept = node.args[1], [pick.axis for pick in node.data.picks if pick.step]
    summed = [k for k in range(len(x.shape)) if k not in kept]
    if _selectors(x) is not None:
        total = _tabulated(x, summed, sweep, started) if x.size > _SMALL else None
    else:
        total = None
        for pair in sorted(
            itertools.product(summed, kept), key=lambda pair: -math.prod(x.shape[k] for k in pair)
        ):
            terms = _terms(x, set(pair)) if math.prod(x.shape[k] for k in pair) > _SMALL else None
            if terms and any(term.tables or term.masks for term in terms):
                parts = [_summed(term, x.shape, summed, sweep, started) for term in terms]
                if None not in parts:
                    total = functools.reduce(functools.partial(graph.apply, ops.ADD), filter(None, parts))
                break
    if total is None:
        return None
    return graph.view(
        total, tuple(Pick(k) for k, pick in enumerate(node.data.picks) if pick.step), node.shape
    )


def find(equations: Equations, sweep: Sweep) -> Equations:
    rewritten = equations.mapped(lambda started: graph.Rewrite(lambda node: _rule(node, sweep, started)))
    _matrices.cache_clear()
    return rewritten

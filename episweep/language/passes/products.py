"""Finding the sums that are products with a large table, however they were written.

`(home + x · school) @ v` becomes `home @ v + x · (school @ v)`. So a matrix is always the same in every lane, can
be packed, and stays sparse. A table that is picked by an index, such as the day's, is worked out for just the
values of the index that the sweep meets.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from episweep import storage
from episweep.language import graph, numbers, sparse
from episweep.language.equations import Equations
from episweep.language.graph import ELEMENTWISE, Node, Shape
from episweep.language.numbers import Numbers
from episweep.language.passes.seldom import is_moving
from episweep.language.passes.sweep import Sweep

_SMALL = 32  # numbers in a table for which plain loops are as good
_MOST_TERMS = 16


class Matrices:
    """The data of a `product` node, whose arguments are an array and the number of the matrix.

    Each is a SciPy CSR matrix from the array's first axes, of the shape `columns`, to `rows`.
    """

    def __init__(self, matrices: Sequence[Any], rows: Shape, columns: Shape) -> None:
        self.matrices, self.rows, self.columns = matrices, rows, columns
        self.digest = storage.digest(Numbers(matrices, stacked=True).digest, rows, columns)

    @functools.cached_property
    def transposed(self) -> "Matrices":
        return Matrices([matrix.T.tocsr() for matrix in self.matrices], self.columns, self.rows)

    def times(self, x: Node, which: Node) -> Node:
        return graph.make("product", [graph.number(x), which], self, self.rows + x.shape[len(self.columns) :])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "transposed"}

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrices) and self.digest == other.digest

    def __repr__(self) -> str:
        return self.digest[:16]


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
    found: dict[Node, int] = {}

    def below(node: Node) -> list[Node]:
        if node.op != "view":
            return list(node.args)
        lengths = [n for pick, n in zip(node.data, node.args[0].shape, strict=True) if pick is None]
        rest = [node.args[0]]
        for index, length in zip(node.args[1:], lengths, strict=True):
            if index.varies or not any(map(is_moving, graph.order([index]))):
                rest.append(index)
            else:
                found[graph.core(index)] = max(length, found.get(graph.core(index), 0))
        return rest

    return None if any(map(is_moving, graph.order([root], below))) else found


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
        if node.op == "view":
            lengths = [n for pick, n in zip(node.data, node.args[0].shape, strict=True) if pick is None]
            indices = zip(args[1:], lengths, strict=True)
            args[1:] = [graph.apply("min", x, n - 1) if x.op == "constant" else x for x, n in indices]
        done[node] = graph.remake(node, args)
    return done[root]


def _cases(root: Node, sweep: Sweep, started: bool) -> tuple[list[Node], Node]:
    """The distinct forms that a node of tables takes, and a node for which of them applies."""
    if not (selectors := _selectors(root)):
        return [root], graph.constant(0)
    indices = [graph.apply("min", index, length - 1) for index, length in selectors.items()]
    by_day = {x.op for x in graph.order(indices) if is_moving(x)} == {"day"}
    key = graph.make("day") if by_day else graph.constant(0)
    for index, length in zip(indices, () if by_day else selectors.values(), strict=False):
        key = graph.apply("add", graph.apply("mul", key, length), index)
    together = graph.constant(0, (1 + len(indices),))
    for k, each in enumerate([key, *indices]):
        together = graph.put("set", together, each, (graph.fixed(k),))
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
    if x.op == "view" and x.args[0].op in ELEMENTWISE:
        inner = x.args[0]
        x = graph.apply(inner.op, *(graph.view(each, x.data, x.shape, x.args[1:]) for each in inner.args))
    minus = _Term(factors=(graph.constant(-1, x.shape),))
    args = x.args
    if x.op == "div" and not spanned <= args[1].varies:
        dividends = _terms(args[0], spanned)
        return dividends and [term.times(_Term(divisors=(args[1],))) for term in dividends]
    if x.op == "div" and args[0].op != "constant":
        args = args[0], graph.apply("div", 1, args[1])
    elif x.op not in ("add", "sub", "neg", "mul", "where"):
        return None
    if x.op == "where" and spanned <= args[0].varies and _selectors(args[0]) is None:
        return None
    parts = [_terms(each, spanned) for each in args[x.op == "where" :]]
    if (first := parts[0]) is None or (last := parts[-1]) is None:
        return None
    if x.op in ("mul", "div"):
        found = [a.times(b) for a, b in itertools.product(first, last)]
    elif x.op == "where":
        ways = [args[0], graph.apply("not", args[0])]
        yes, no = (_Term(masks=(c,)) if spanned <= c.varies else _Term(conditions=(c,)) for c in ways)
        found = [term.times(yes) for term in first] + [term.times(no) for term in last]
    else:
        found = (first if x.op != "neg" else []) + [
            term if x.op == "add" else term.times(minus) for term in last
        ]
    return found if len(found) <= _MOST_TERMS else None


def _all(x: Node, factors: Sequence[Node], divisors: Sequence[Node], conditions: Sequence[Node]) -> Node:
    for factor in factors:
        x = graph.apply("mul", factor, x)
    for divisor in divisors:
        x = graph.apply("div", x, divisor)
    for condition in conditions:
        x = graph.apply("where", condition, x, 0)
    return x


def _tabulated(x: Node, summed: list[int], sweep: Sweep, started: bool) -> Node:
    if not _selectors(x):
        return graph.reduce("add", x, summed)
    forms, which = _cases(x, sweep, started)
    return graph.row(
        numbers.table(np.array([sparse.whole(graph.reduce("add", y, summed)) for y in forms])), which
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
        outside[2].append(graph.place(graph.apply("lt", 0, unmasked), kept, shape))
    if table is one:
        found = graph.reduce("add", operand, summed)
    elif operand is one:
        found = _tabulated(table, summed, sweep, started)
    else:
        own = sorted(table.varies)
        rows, columns = [k for k in own if k in kept], [k for k in own if k in operand.varies]
        others = sorted(operand.varies - table.varies)
        forms, which = _cases(graph.narrow(table, own), sweep, started)
        matrices = _matrices(tuple(forms), *(tuple(map(own.index, axes)) for axes in (rows, columns)))
        if not all(np.isfinite(matrix.data).all() for matrix in matrices.matrices):
            return None
        left = tuple(1 if k in summed and k in own else n for k, n in enumerate(shape))
        found = graph.place(
            matrices.times(graph.narrow(operand, columns + others), which), rows + others, left
        )
        found = graph.reduce("add", found, summed)
    return _all(found, *([graph.narrow(x, kept) for x in some] for some in outside))


def _rule(node: Node, sweep: Sweep, started: bool) -> Node | None:
    if node.op != "put" or node.data[0] != "add":
        return None
    x, kept = node.args[1], [pick.axis for pick in node.data[1] if pick.step]
    summed = [k for k in range(len(x.shape)) if k not in kept]
    if _selectors(x) is not None:
        found = _tabulated(x, summed, sweep, started) if x.size > _SMALL else None
    else:
        found = None
        for pair in sorted(
            itertools.product(summed, kept), key=lambda pair: -math.prod(x.shape[k] for k in pair)
        ):
            terms = _terms(x, set(pair)) if math.prod(x.shape[k] for k in pair) > _SMALL else None
            if terms and any(term.tables or term.masks for term in terms):
                parts = [_summed(term, x.shape, summed, sweep, started) for term in terms]
                if None not in parts:
                    found = functools.reduce(functools.partial(graph.apply, "add"), filter(None, parts))
                break
    if found is None:
        return None
    return graph.view(
        found, tuple(graph.Pick(k) for k, pick in enumerate(node.data[1]) if pick.step), node.shape
    )


def find(equations: Equations, sweep: Sweep) -> Equations:
    found = equations.mapped(lambda started: graph.Rewrite(lambda node: _rule(node, sweep, started)))
    _matrices.cache_clear()
    return found

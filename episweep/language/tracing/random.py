"""`m.random`: NumPy's distributions, from the five samplers that kernels have."""

import math
from numbers import Integral
from typing import Any, NoReturn

from episweep.errors import suggest
from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply
from episweep.ir.picks import Pick, Picks, Shape
from episweep.language import chance
from episweep.language.blame import Unsupported
from episweep.language.tracing import scope
from episweep.language.tracing.symbol import Symbol, named, symbol
from episweep.language.tracing.trace import Named, Names, Trace, fitted, joined

_A_FUNCTION = 1 << 20  # numbers for its draws
_SLACK = 1e-12  # by which rounding may take a multinomial's chances over 1


def _only_if(valid: Node, x: Node | float) -> Node:
    return apply(ops.WHERE, valid, x, math.nan)


def _is_finite_from_zero(x: Node) -> Node:
    return apply(ops.AND, apply(ops.LE, 0, x), apply(ops.LT, x, math.inf))


def _along_last(x: Node, start: int, step: int, length: int) -> tuple[Picks, Shape]:
    rank = len(x.shape) - 1
    return (*graph.straight(rank), Pick(rank, start, step)), (*x.shape[:-1], length)


def _part(x: Node, start: int, step: int, length: int) -> Node:
    return graph.view(x, *_along_last(x, start, step, length))


def _with_part(x: Node, start: int, step: int, part: Node) -> Node:
    return graph.scatter(ops.REPLACE, x, part, _along_last(x, start, step, 0)[0])


class Random:
    def __init__(self, trace: Trace, function: int, step: Node) -> None:
        self._trace, self._function, self._step = trace, function, step

    def __getattr__(self, name: str) -> NoReturn:
        known = [each for each in vars(Random) if not each.startswith("_")]
        raise Unsupported(f"m.random has no {name}. {suggest(name, known)}")

    def _arguments(self, size: Any, *given: Any) -> tuple[list[Node], Names]:
        values = [named(self._trace, each) for each in given]
        shape, names = joined(values)
        if size is not None:
            room = named(
                self._trace, scope.zeros(self._trace)(*[size] if isinstance(size, Integral | str) else size)
            )
            shape, names = room.node.shape, fitted(Named(graph.constant(0, shape), names), room, "size").names
        return [graph.broadcast(graph.number(each.node), shape) for each in values], names

    def _draw(self, sampler: str, a: Node, b: Node | None = None) -> Node:
        self._trace.draws += 1
        which = chance.Draw(sampler, self._function * _A_FUNCTION + self._trace.draws)
        return chance.draw(which, a, b or a, self._step) if a.size else a

    def _given(self, node: Node, names: Names) -> Symbol:
        return symbol(self._trace, Named(node, names))

    def _gamma(self, shape: Node) -> tuple[Node, Node]:
        """A standard gamma is the first times e to the second, which is 0 unless the shape is below 1."""
        small = apply(ops.LT, shape, 1)
        large = self._draw("gamma", apply(ops.ADD, _only_if(apply(ops.LE, 0, shape), shape), small))
        boost = apply(ops.DIV, apply(ops.LOG, self._draw("uniform", graph.constant(0, shape.shape))), shape)
        return large, apply(ops.WHERE, small, boost, 0)

    def _scaled_gamma(self, shape: Node, scale: Node) -> Node:
        large, boost = self._gamma(_only_if(_is_finite_from_zero(scale), shape))
        return apply(ops.MUL, apply(ops.MUL, large, apply(ops.WHERE, boost, apply(ops.EXP, boost), 1)), scale)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Symbol:
        arguments, names = self._arguments(size, n, p)
        return self._given(self._draw("binomial", *arguments), names)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Symbol:
        (mean,), names = self._arguments(size, lam)
        return self._given(self._draw("poisson", mean), names)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Symbol:
        (n, p), names = self._arguments(size, n, p)
        mean = self._scaled_gamma(n, apply(ops.DIV, apply(ops.SUB, 1, p), p))
        return self._given(self._draw("poisson", mean), names)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Symbol:
        (loc, scale), names = self._arguments(size, loc, scale)
        return self._given(apply(ops.ADD, loc, apply(ops.MUL, scale, self._draw("normal", scale))), names)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Symbol:
        (low, high), names = self._arguments(size, low, high)
        width = apply(ops.SUB, high, low)
        return self._given(apply(ops.ADD, low, apply(ops.MUL, width, self._draw("uniform", width))), names)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Symbol:
        arguments, names = self._arguments(size, shape, scale)
        return self._given(self._scaled_gamma(*arguments), names)

    def beta(self, a: Any, b: Any, size: Any = None) -> Symbol:
        """The two gammas' boosts are subtracted first, since with tiny shapes both would round to 0."""
        arguments, names = self._arguments(size, a, b)
        (x, of_x), (y, of_y) = (self._gamma(_only_if(apply(ops.LT, 0, each), each)) for each in arguments)
        other = apply(ops.MUL, y, apply(ops.EXP, apply(ops.SUB, of_y, of_x)))
        return self._given(apply(ops.DIV, x, apply(ops.ADD, x, other)), names)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Symbol:
        """The trials are split between halves of the categories, and so on, so the code hardly grows with them."""
        chances = named(self._trace, pvals)
        if not chances.names or not chances.node.shape[-1]:
            raise Unsupported("multinomial needs the chance of each category, along the last axis of pvals.")
        (n, _), names = self._arguments(size, n, symbol(self._trace, chances)[..., 0])
        count = chances.node.shape[-1]
        p, axis = graph.broadcast(graph.number(chances.node), (*n.shape, count)), [len(n.shape)]
        last = apply(ops.SUB, 1, graph.reduce(ops.ADD, _part(p, 0, 1, count - 1), axis) if count > 1 else 0)
        within = apply(ops.AND, apply(ops.LE, -_SLACK, p), apply(ops.LE, p, 1 + _SLACK))
        wrong = apply(
            ops.OR, graph.reduce(ops.OR, apply(ops.NOT, within), axis), apply(ops.LT, last, -_SLACK)
        )
        n, last = (
            graph.place(graph.broadcast(x, n.shape), range(len(n.shape)), (*n.shape, 1))
            for x in (_only_if(apply(ops.NOT, wrong), n), last)
        )
        counts = self._split(n, apply(ops.MAX, _with_part(p, count - 1, 1, last), 0))
        return self._given(counts, (*names, chances.names[-1]))

    def _split(self, n: Node, p: Node) -> Node:
        count = p.shape[-1]
        if count == 1:
            return self._draw("binomial", n, graph.constant(1, n.shape))  # which checks n, and rounds it down
        first, second = _part(p, 0, 2, (count + 1) // 2), _part(p, 1, 2, count // 2)
        pairs = apply(ops.ADD, first, _with_part(graph.constant(0, first.shape), 0, 1, second))
        both = self._split(n, pairs)
        left = self._draw("binomial", both, apply(ops.WHERE, pairs, apply(ops.DIV, first, pairs), 1))
        right = _part(apply(ops.SUB, both, left), 0, 1, count // 2)
        return _with_part(_with_part(graph.constant(0, p.shape), 0, 2, left), 1, 2, right)


def helper(function: int, step: Node) -> scope.Helper:
    """`function` is a number of its own for each that may draw."""
    return scope.Helper(lambda trace: Random(trace, function, step))


def _refuse(trace: Trace) -> NoReturn:
    raise Unsupported(
        "m.random is for states, inputs, update and final. Draw in inputs or in update, and read the value here."
    )


NOT_HERE = scope.Helper(_refuse)

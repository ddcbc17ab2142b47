"""The derivative of each operation. It stands once, and serves forward and reverse mode.

A rule gives, for each argument, the linear map from a change in that argument to the change in the node, and its
transpose. An elementwise map is its own transpose.

Ties: `minimum` and `maximum` follow their first argument, and `abs` the positive side; the largest of an array
follows the mean of the elements that equal it. Derivatives are selected by `where`, never multiplied by a mask.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from episweep.language import graph, numbers, program
from episweep.language.graph import STEPS, Node, Pick, apply

Map = Callable[[Node], Node]


class Linear(NamedTuple):
    forward: Map
    back: Map


def smooth_arguments(node: Node) -> tuple[Node, ...]:
    """Those through which a derivative passes."""
    if node.op in STEPS or node.is_condition or node.op == "draw":
        return ()
    return {"view": node.args[:1], "product": node.args[:1], "put": node.args[:2]}.get(node.op, node.args)


def plus(a: Node | None, b: Node) -> Node:
    """A sum. Where one part is zero but for a few elements, the others are not touched."""
    if a is None:
        return b
    for x, y in ((a, b), (b, a)):
        chosen = x.op == y.op == "where" and x.args[0] is y.args[0]
        if chosen and graph.is_constant(x.args[2], 0) and graph.is_constant(y.args[1], 0):
            return apply("where", x.args[0], x.args[1], y.args[2])
        if y.op == "put" and graph.is_constant(y.args[0], 0):
            if y.data[0] == "add":
                return graph.remake(y, [x, *y.args[1:]])
            if (x.op, x.data, x.args[2:]) == (y.op, y.data, y.args[2:]) and graph.is_constant(x.args[1], 0):
                return graph.remake(y, [x.args[0], *y.args[1:]])
    return apply("sub", a, b.args[0]) if b.op == "neg" else apply("add", a, b)


def _elementwise(node: Node, careful: bool) -> list[Map | None]:
    """If `careful`, zero times anything is zero in every product. That is slower, and seldom needed."""
    a, b = node.args[0], node.args[-1]

    def by(slope: Node, steep: bool = False) -> Map:
        """A `steep` slope may be infinite at an ordinary point, and then harms only what changes there."""

        def scale(t: Node) -> Node:
            if careful:
                return apply(
                    "where", apply("or", apply("eq", t, 0), apply("eq", slope, 0)), 0, apply("mul", t, slope)
                )
            return (
                apply("where", apply("eq", t, 0), 0, apply("mul", t, slope))
                if steep
                else apply("mul", t, slope)
            )

        return scale

    def same(t: Node) -> Node:
        return t

    def choice(condition: Node) -> list[Map | None]:
        return [lambda t: apply("where", condition, t, 0), lambda t: apply("where", condition, 0, t)]

    def power() -> list[Map | None]:
        by_base = apply("where", apply("eq", b, 0), 0, apply("mul", b, apply("pow", a, apply("sub", b, 1))))
        by_exponent = apply("where", apply("eq", node, 0), 0, apply("mul", node, apply("log", a)))
        return [by(by_base, True), by(by_exponent, True)]

    def division() -> list[Map | None]:
        inverse = node if graph.is_constant(a, 1) else apply("div", 1, b)
        return [by(inverse), lambda t: apply("neg", by(node)(by(inverse)(t)))]

    rules: dict[str, Callable[[], list[Map | None]]] = {
        "same": lambda: [same],
        "add": lambda: [same, same],
        "sub": lambda: [same, lambda t: apply("neg", t)],
        "neg": lambda: [lambda t: apply("neg", t)],
        "mul": lambda: [by(b), by(a)],
        "div": division,
        "mod": lambda: [same, by(apply("neg", apply("floordiv", a, b)))],
        "pow": power,
        "abs": lambda: [lambda t: apply("where", apply("lt", a, 0), apply("neg", t), t)],
        "min": lambda: choice(apply("lt", b, a))[::-1],
        "max": lambda: choice(apply("lt", a, b))[::-1],
        "where": lambda: [None, *choice(a)],
        "exp": lambda: [by(node)],
        "expm1": lambda: [by(apply("exp", a))],
        "log": lambda: [by(apply("div", 1, a), True)],
        "log2": lambda: [by(apply("div", 1 / np.log(2), a), True)],
        "log10": lambda: [by(apply("div", 1 / np.log(10), a), True)],
        "log1p": lambda: [by(apply("div", 1, apply("add", a, 1)), True)],
        "sqrt": lambda: [by(apply("div", 0.5, node), True)],
        "sin": lambda: [by(apply("cos", a))],
        "cos": lambda: [by(apply("neg", apply("sin", a)))],
        "tanh": lambda: [by(apply("sub", 1, apply("mul", node, node)))],
    }
    return rules[node.op]()


def _put(node: Node) -> list[Linear | None]:
    (mode, picks), (_, x, *indices) = node.data, node.args
    nothing = graph.constant(0, node.shape)

    def gather(t: Node) -> Node:
        return graph.view(t, picks, x.shape, indices)

    def scatter(t: Node, mode: str = "add") -> Node:
        return graph.put(mode, nothing, t, picks, indices)

    def cleared(t: Node) -> Node:
        return graph.put("set", t, graph.constant(0, x.shape), picks, indices)

    if mode == "add":
        return [Linear(lambda t: t, lambda t: t), Linear(scatter, gather)]
    if mode == "set":
        last = graph.constant(1)
        if any(index.varies for index in indices):  # An index may repeat, and then its last value stays.
            places = numbers.table(np.arange(1.0, x.size + 1).reshape(x.shape))
            last = apply("eq", gather(scatter(places, "set")), places)
        # Each row of the caller's memory is written once, so there is nothing to clear.
        return [
            Linear(cleared, (lambda t: t) if program.has_rows(node) else cleared),
            Linear(lambda t: scatter(t, "set"), lambda t: apply("where", last, gather(t), 0)),
        ]
    best = apply("eq", x, gather(node))
    share = apply("div", 1, scatter(best))
    return [
        None,
        Linear(
            lambda t: apply("mul", scatter(apply("where", best, t, 0)), share),
            lambda t: apply("where", best, gather(apply("mul", t, share)), 0),
        ),
    ]


def linear(node: Node, careful: bool) -> list[Linear | None]:
    """One for each of `smooth_arguments`."""
    x = node.args[0]
    if node.op == "view":
        return [
            Linear(
                lambda t: graph.view(t, node.data, node.shape, node.args[1:]),
                lambda t: graph.put("add", graph.constant(0, x.shape), t, node.data, node.args[1:]),
            )
        ]
    if node.op == "put":
        return _put(node)
    if node.op == "product":
        which = node.args[1]
        return [Linear(lambda t: node.data.times(t, which), lambda t: node.data.transposed.times(t, which))]
    if node.op == "cumsum":
        backwards = (Pick(0, x.shape[0] - 1, -1), *graph.straight(len(x.shape))[1:])

        def from_the_end(t: Node) -> Node:
            return graph.view(graph.remake(node, [graph.view(t, backwards, x.shape)]), backwards, x.shape)

        return [Linear(lambda t: graph.remake(node, [t]), from_the_end)]
    return [Linear(each, each) if each else None for each in _elementwise(node, careful)]

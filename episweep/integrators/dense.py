"""Dense output: the polynomial that gives values within a step, and the highest point of a function along it."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Floats
from episweep.ir import graph
from episweep.ir.graph import Node, held, where

_NEWTON_TURNS = 3
_UNRESOLVED, _FLAT = 1e-3, 1e-9  # the last term of a series, as a share of its others and of its mean


def combined(weights: Iterable[float], values: Iterable[Node]) -> Node:
    pairs = zip(weights, values, strict=False)
    return graph.total(value * float(weight) for weight, value in pairs if weight)


def value(terms: Sequence[Node], share: Node) -> Node:
    """c0 + θ (c1 + (1 − θ) (c2 + θ (c3 + …))), at the `share` θ of a step. This form is exact at both ends."""
    factors = share, 1 - share
    inner = terms[-1]
    for k in reversed(range(len(terms) - 1)):
        inner = terms[k] + factors[k % 2] * inner
    return inner


def weights(degree: int, share: float) -> tuple[Floats, Floats]:
    """Of each term in `value` at a share, and in its derivative by the share."""
    theta = np.polynomial.Polynomial([0, 1])
    basis = [theta ** ((k + 1) // 2) * (1 - theta) ** (k // 2) for k in range(degree + 1)]
    return np.array([each(share) for each in basis]), np.array([each.deriv()(share) for each in basis])


def hermite(first: Node, last: Node, first_slope: Node, last_slope: Node, length: Node) -> list[Node]:
    """The terms of the cubic that has these values and slopes at its ends."""
    change = last - first
    bend = length * first_slope - change
    return [first, change, bend, change - length * last_slope - bend]


@functools.cache
def shares(degree: int) -> tuple[float, ...]:
    """Chebyshev's points from 0 to 1, at which a function is sampled along a step."""
    return tuple((0.5 - 0.5 * np.cos(np.pi * np.arange(degree + 1) / degree)).tolist())


def _horner(terms: Sequence[Node], x: Node) -> Node:
    return functools.reduce(lambda inner, term: term + x * inner, reversed(terms))


def _differentiated(terms: Sequence[Node]) -> list[Node]:
    return [term * k for k, term in enumerate(terms) if k]


class Summit(NamedTuple):
    share: Node  # of the step. It has the derivative of a summit that is not at an end.
    value: Node


class Samples:
    """A function's values at `shares`, and the polynomial through them. Each element has its own."""

    def __init__(self, function: Callable[[float], Node], degree: int) -> None:
        self.shares = shares(degree)
        self.values = [function(share) for share in self.shares]

    def _terms(self, basis: Callable[..., Any]) -> list[Node]:
        """Of the rise from the first value, in x = 2 θ − 1."""
        weights = np.linalg.inv(basis(2 * np.array(self.shares) - 1, len(self.shares) - 1)).round(13)
        rises = [each - self.values[0] for each in self.values[1:]]
        return [combined(row[1:], rises) for row in weights]

    def is_unresolved(self) -> Node:
        """Whether it turns too often, in some element, for these samples to show its shape."""
        _, *others, before_last, last = map(abs, self._terms(np.polynomial.chebyshev.chebvander))
        allowed = graph.total(others) * _UNRESOLVED + abs(self.values[0]) * _FLAT
        return graph.anywhere([before_last + last > allowed])

    def may_pass(self, level: Node | float) -> Node:
        """Between these points a polynomial rises above the highest by less than their whole range."""
        highest, lowest = (functools.reduce(pick, self.values) for pick in (graph.maximum, graph.minimum))
        return ~(highest + (highest - lowest) < level)

    def summit(self) -> Summit:
        """Newton's method, from the highest sample. It stays there if it finds nothing higher."""
        best, best_share = self.values[0], graph.constant(0)
        for share, sample in zip(self.shares[1:], self.values[1:], strict=True):
            is_higher = best < sample
            best, best_share = where(is_higher, sample, best), where(is_higher, share, best_share)
        rise = self._terms(np.polynomial.polynomial.polyvander)
        slope = _differentiated(rise)

        def correction(x: Node) -> Node:
            bend = held(_horner(_differentiated(slope), x))
            return where(bend < 0, _horner(slope, x) / where(bend < 0, -bend, 1), 0)

        x = best_share * 2 - 1
        for _ in range(_NEWTON_TURNS):
            x = held(graph.minimum(graph.maximum(x + correction(x), -1), 1))
        top = self.values[0] + _horner(rise, x)
        is_inside = (abs(x) < 1) & (best <= top)
        inside = (graph.nudged(x, correction(x)) + 1) * 0.5
        return Summit(where(is_inside, inside, best_share), where(is_inside, top, best))

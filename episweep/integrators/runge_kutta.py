"""One step of an explicit Runge–Kutta method, as graphs. It knows nothing of days, delays or outputs."""

import functools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from episweep.integrators.tableaux import Tableau
from episweep.ir import ops
from episweep.ir.graph import Node, apply

Values: TypeAlias = Mapping[Node, Node]  # of each variable


def _part(length: Node, share: Fraction) -> Node:
    return apply(ops.DIV, apply(ops.MUL, length, share.numerator), share.denominator)


def _moved(values: Values, length: Node, weights: Sequence[Fraction], slopes: Sequence[Values]) -> Values:
    """Slopes of equal weight are added first, which saves multiplying."""
    moved = dict(values)
    for weight in sorted(set(weights) - {Fraction(0)}, reverse=True):
        alike = [slope for slope, own in zip(slopes, weights, strict=True) if own == weight]
        for x in values:
            total = functools.reduce(functools.partial(apply, ops.ADD), (slope[x] for slope in alike))
            moved[x] = apply(ops.ADD, moved[x], apply(ops.MUL, _part(length, weight), total))
    return moved


def step(
    tableau: Tableau, rates: Callable[[Values, Node], Values], values: Values, time: Node, length: Node
) -> tuple[Values, list[Values]]:
    """The values at its end, and the slopes at each stage. `rates` is given the values and the time of a stage."""
    slopes: list[Values] = []
    for row in ((), *tableau.rows):
        stage = _moved(values, length, row, slopes)
        now = apply(ops.ADD, time, _part(length, sum(row, Fraction()))) if any(row) else time
        slopes.append({x: apply(ops.BARRIER, rate) for x, rate in rates(stage, now).items()})
    return _moved(values, length, tableau.weights, slopes), slopes

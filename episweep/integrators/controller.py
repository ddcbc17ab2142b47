"""Error control: what a method's trial of a step gives, whether that is accepted, and the next step's length.

No derivative passes through a length, so gradients are those of the steps that were taken.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from episweep.integrators.runge_kutta import Values
from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply, minimum, where
from episweep.ir.program import Program

Rates: TypeAlias = Callable[[Values, Node], Values]  # from the values and the time of a stage
Norm: TypeAlias = Callable[[Values], Node]  # the square of an error, as a multiple of the tolerance
_SAFETY, _SHORTEST, _LONGEST = 0.9, 0.2, 6.0  # factors on a length


class Trial(NamedTuple):
    stages: Program
    ends: Values  # variables that the stages set to the values at the end of the step
    slopes: Values  # and to the rates there
    error: Callable[[Norm], Node]  # squared
    terms: Mapping[Node, Sequence[Node]]  # of each variable's polynomial, as `dense.value` takes them
    is_stiff: Node  # whether the method's stability, and not its accuracy, limits the step


class Method(Protocol):
    @property
    def order(self) -> int: ...

    @property
    def degree(self) -> int:
        """Of its dense output."""

    def trial(self, rates: Rates, slopes: Values, time: Node, length: Node) -> Trial:
        """`slopes` has the rates at the start, by the variable that holds each value there."""


def squares(values: Values) -> Node:
    return graph.total(graph.reduce(ops.ADD, x * x) for x in values.values())


def _larger(a: Node, b: Node) -> Node:
    """In size. A NaN shows elsewhere, so this takes fewer instructions than `maximum`."""
    return where(abs(a) < abs(b), abs(b), abs(a))


def norm(ends: Values, rtol: Node, atol: Values) -> Norm:
    """A sum and not a mean, so that no number of a large model can hide its error among the others."""
    weights = {x: 1 / (atol[x] + rtol * _larger(x, end)) for x, end in ends.items()}
    return lambda errors: squares({x: error * weights[x] for x, error in errors.items()})


def of_derivatives(trial: Trial, states: Iterable[Node], rtol: Node, floor: Node) -> Node:
    """The squared error of the derivatives of these states, in the direction where it is worst.

    Their units are not known, so `floor` is a share of the size of them all, and serves as their atol.
    """

    def change(x: Node) -> Node:
        return graph.make(ops.CHANGE, [x], None, x.shape)

    sizes = {x: _larger(change(x), change(trial.ends[x])) for x in states}
    least = apply(ops.SQRT, squares(sizes)) * floor + 1e-150
    weights = {x: 1 / (rtol * (size + least)) for x, size in sizes.items()}
    error = trial.error(lambda errors: squares({x: change(errors[x]) * weights[x] for x in weights}))
    return graph.make(ops.WORST, [error])


def growth(error: Node, order: int, was_rejected: Node) -> Node:
    """The factor on the next length, from a squared error. The whole next step waits for it, so its power is rough."""
    factor = graph.make(ops.ROUGH_POW, [error * _SAFETY ** (-2 * order), graph.constant(-0.5 / order)])
    return where(factor > _SHORTEST, minimum(factor, where(was_rejected, 1, _LONGEST)), _SHORTEST)

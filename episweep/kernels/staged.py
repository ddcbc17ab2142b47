"""Lanes for kernels that are straight-line arithmetic: Python that runs once, at compile time.

Each operator emits vector instructions, by the same rules as in Numba functions. Python loops over ages or
states therefore unroll, and a derivative that is zero whatever the inputs is never computed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from episweep.kernels import rules, vectors
from episweep.kernels.vectors import Parts


@dataclass(frozen=True)
class Mask:
    """The outcome of a comparison, lane by lane."""

    builder: Any
    bits: Any
    parts: int

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.and_(self.bits, other.bits), self.parts)

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.or_(self.bits, other.bits), self.parts)

    def __invert__(self) -> "Mask":
        return Mask(self.builder, self.builder.not_(self.bits), self.parts)


def parts_of(value: "Value", count: int) -> Parts:
    return value.parts if isinstance(value, Lane) else [vectors.constant(float(value))] + [None] * (count - 1)


def _operator(rule: Callable[..., Parts], reflected: bool = False) -> Callable[["Lane", "Value"], "Lane"]:
    def apply(lane: "Lane", other: "Value") -> "Lane":
        operands = lane.parts, parts_of(other, len(lane.parts))
        return Lane(lane.builder, rule(lane.builder, *operands[:: -1 if reflected else 1]))

    return apply


def _comparison(symbol: str) -> Callable[["Lane", "Value"], Mask]:
    def apply(lane: "Lane", other: "Value") -> Mask:
        return Mask(
            lane.builder, rules.compare(lane.builder, symbol, lane.parts, parts_of(other, 1)), len(lane.parts)
        )

    return apply


@dataclass(frozen=True, eq=False)
class Lane:
    """One vector of scenarios, with its derivatives."""

    builder: Any
    parts: Parts

    __add__, __radd__ = _operator(rules.add), _operator(rules.add, True)
    __sub__, __rsub__ = _operator(rules.subtract), _operator(rules.subtract, True)
    __mul__, __rmul__ = _operator(rules.multiply), _operator(rules.multiply, True)
    __truediv__, __rtruediv__ = _operator(rules.divide), _operator(rules.divide, True)
    __pow__, at_most, at_least = _operator(rules.power), _operator(rules.minimum), _operator(rules.maximum)
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> "Lane":
        return Lane(self.builder, rules.negate(self.builder, self.parts))

    def __abs__(self) -> "Lane":
        return Lane(self.builder, rules.absolute(self.builder, self.parts))

    def apply(self, function: str) -> "Lane":
        return Lane(self.builder, rules.elementary(self.builder, function, self.parts))

    @property
    def rounded(self) -> "Lane":
        """If it is a product, no later sum fuses with it, so its factors need not be kept."""
        return Lane(
            self.builder, [self.builder.fmul(*x.factors) if hasattr(x, "factors") else x for x in self.parts]
        )

    @property
    def value(self) -> "Lane":
        """Without its derivatives."""
        return Lane(self.builder, [self.parts[0]] + [None] * len(self.parts[1:]))


Value: TypeAlias = Lane | float


def where(mask: Mask, yes: Value, no: Value) -> Lane:
    chosen = rules.choose(mask.builder, mask.bits, parts_of(yes, mask.parts), parts_of(no, mask.parts))
    return Lane(mask.builder, chosen)


def total(first: Lane, *others: Value) -> Lane:
    return sum(others, first)  # type: ignore[return-value]

"""Arithmetic that writes instructions, for one number or for a vector of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from episweep.llvm import code as ir
from episweep.llvm.code import Code, Value


@dataclass(frozen=True)
class Real:
    """A value with operators. A comparison gives a mask."""

    code: Code
    value: Value

    def of(self, other: "Real | float") -> "Real":
        return other if isinstance(other, Real) else Real(self.code, ir.constant(other, self.value.type))

    def binary(self, op: str, other: "Real | float") -> "Real":
        return Real(self.code, self.code.binary(op, self.value, self.of(other).value))

    def call(self, name: str, *others: "Real | float") -> "Real":
        operands = (self.of(each).value for each in others)
        return Real(self.code, self.code.intrinsic(name, self.value, *operands))

    def cast(self, op: str, element: str) -> "Real":
        return Real(self.code, self.code.cast(op, self.value, element))

    def __add__(self, other: "Real | float") -> "Real":
        return self.binary("fadd", other)

    def __sub__(self, other: "Real | float") -> "Real":
        return self.binary("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self.binary("fmul", other)

    def __truediv__(self, other: "Real | float") -> "Real":
        return self.binary("fdiv", other)

    def __neg__(self) -> "Real":
        return Real(self.code, self.code.pure(self.value.type, f"fneg {self.value}", self.value))

    def __lt__(self, other: "Real | float") -> "Real":
        return self.binary("fcmp olt", other)

    def __le__(self, other: "Real | float") -> "Real":
        return self.binary("fcmp ole", other)

    def __gt__(self, other: "Real | float") -> "Real":
        return self.binary("fcmp ogt", other)

    def __and__(self, other: "Real | int") -> "Real":
        return self.binary("and", other)

    def __or__(self, other: "Real | int") -> "Real":
        return self.binary("or", other)

    def __invert__(self) -> "Real":
        return self.binary("xor", 1)

    def equals(self, other: "Real | float") -> "Real":
        return self.binary("fcmp oeq", other)

    def is_nan(self) -> "Real":
        return self.binary("fcmp uno", self)

    def mul_add(self, times: "Real", plus: "Real") -> "Real":
        """Rounded once, where the processor can."""
        return self.call("fmuladd", times, plus)

    def fma(self, times: "Real | float", plus: "Real | float") -> "Real":
        """Rounded once, on every processor."""
        return self.call("fma", times, plus)

    def unless(self, mask: "Real", instead: "Real | float") -> "Real":
        return Real(self.code, self.code.select(mask.value, self.of(instead).value, self.value))

    def unless_rare(
        self, mask: "Real", function: Callable[..., "Real"], *operands: "Real", rare: bool = True
    ) -> "Real":
        """In the lanes of the mask, this function of the operands instead. It is run only if there are any."""
        code = self.code
        code.store(self.value, slot := code.slot(self.value.type))
        with code.when(code.any(mask.value), rare):
            inside = (Real(code, code.fresh(x.value.type, f"freeze {x.value}", code.depth)) for x in operands)
            code.store(self.unless(mask, function(*inside)).value, slot)
        return Real(code, code.load(self.value.type, slot))

    @property
    def bits(self) -> "Real":
        return self.cast("bitcast", "i64")

    @property
    def real(self) -> "Real":
        return self.cast("bitcast", "double")


def _divmod(a: Real, b: Real) -> tuple[Real, Real]:
    """As in Python: 1 // 0.1 is 9, though 1 / 0.1 rounds up to 10."""
    quotient = (a / b).call("floor")
    rest = (-quotient).fma(b, a)
    over = rest * b < 0
    return quotient.unless(over, quotient - 1), rest.unless(over, rest + b)


def floor_divide(a: Real, b: Real) -> Real:
    return _divmod(a, b)[0]


def remainder(a: Real, b: Real) -> Real:
    return _divmod(a, b)[1]


def _extreme(a: Real, b: Real, beats: str) -> Real:
    """A NaN on either side wins. With a constant on one side that takes one instruction."""
    if not a.value.text.startswith("%"):
        a, b = b, a
    winner = a.unless(b.binary(beats, a), b)
    return (
        winner.unless(b.binary("fcmp uno", b), b)
        if b.value.text.startswith("%") or "0x7FF8" in b.value.text
        else winner
    )


def minimum(a: Real, b: Real) -> Real:
    return _extreme(a, b, "fcmp olt")


def maximum(a: Real, b: Real) -> Real:
    return _extreme(a, b, "fcmp ogt")


def where(mask: Real, yes: Real, no: Real) -> Real:
    return no.unless(mask, yes)


def bit_and(a: Real, b: Real) -> Real:
    """What is not finite would have no bits, and gives NaN."""
    is_finite = (a + b).call("fabs") < math.inf
    left, right = (x.unless(~is_finite, 0).cast("fptosi", "i64") for x in (a, b))
    return (left & right).cast("sitofp", a.value.element).unless(~is_finite, math.nan)


def call(intrinsic: str) -> Callable[[Real], Real]:
    return lambda x: x.call(intrinsic)

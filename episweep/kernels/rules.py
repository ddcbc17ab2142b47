"""The rule by which each operation carries derivatives. `b` is an LLVM builder."""

from collections.abc import Callable
from typing import Any

from episweep.kernels import vectors as v
from episweep.kernels.vectors import Parts, Vector


def add(b: Any, x: Parts, y: Parts) -> Parts:
    return [v.plus(b, p, q) for p, q in zip(x, y, strict=True)]


def subtract(b: Any, x: Parts, y: Parts) -> Parts:
    return [v.minus(b, p, q) for p, q in zip(x, y, strict=True)]


def multiply(b: Any, x: Parts, y: Parts) -> Parts:
    slopes = [v.plus(b, v.times(b, p, y[0]), v.times(b, x[0], q)) for p, q in zip(x[1:], y[1:], strict=True)]
    return [v.times(b, x[0], y[0]), *slopes]


def divide(b: Any, x: Parts, y: Parts) -> Parts:
    value, inverse = b.fdiv(x[0], y[0]), b.fdiv(v.constant(1.0), y[0])
    slopes = [v.minus(b, p, v.times(b, value, q)) for p, q in zip(x[1:], y[1:], strict=True)]
    return [value, *(v.times(b, slope, inverse) for slope in slopes)]


def negate(b: Any, x: Parts) -> Parts:
    return [v.negative(b, p) for p in x]


def choose(b: Any, mask: Any, x: Parts, y: Parts) -> Parts:
    return [v.choose(b, mask, p, q) for p, q in zip(x, y, strict=True)]


def absolute(b: Any, x: Parts) -> Parts:
    return choose(b, b.fcmp_ordered("<", x[0], v.constant(0.0)), negate(b, x), x)


def _extreme(beats: str) -> Callable[..., Parts]:
    """min or max. A NaN on either side wins, and a tie goes to the first, derivatives and all."""

    def rule(b: Any, x: Parts, y: Parts) -> Parts:
        second = b.or_(b.fcmp_ordered(beats, y[0], x[0]), b.fcmp_unordered("uno", y[0], y[0]))
        return choose(b, second, y, x)

    return rule


minimum, maximum = _extreme("<"), _extreme(">")


def compare(b: Any, symbol: str, x: Parts, y: Parts) -> Any:
    return (b.fcmp_unordered if symbol == "!=" else b.fcmp_ordered)(symbol, x[0], y[0])


def _chain(b: Any, slope: Vector, x: Parts) -> Parts:
    """slope · dx, and 0 wherever dx is, so that an infinite slope harms only what depends on it."""
    return [
        None if p is None else v.choose(b, b.fcmp_unordered("!=", p, v.constant(0.0)), b.fmul(slope, p), None)
        for p in x[1:]
    ]


def elementary(b: Any, name: str, x: Parts) -> Parts:
    value, one = v.call(b, name, x[0]), v.constant(1.0)
    if name in ("floor", "ceil"):
        return [value] + [None] * len(x[1:])
    slope = {
        "exp": lambda: value,
        "log": lambda: b.fdiv(one, x[0]),
        "sqrt": lambda: b.fdiv(v.constant(0.5), value),
        "sin": lambda: v.call(b, "cos", x[0]),
        "cos": lambda: b.fneg(v.call(b, "sin", x[0])),
        "tanh": lambda: b.fsub(one, b.fmul(value, value)),
    }[name]()
    return [value, *_chain(b, slope, x)]


def power(b: Any, x: Parts, y: Parts) -> Parts:
    value, zero = v.call(b, "pow", x[0], y[0]), v.constant(0.0)
    by_base = b.fmul(y[0], v.call(b, "pow", x[0], b.fsub(y[0], v.constant(1.0))))
    by_base = b.select(b.fcmp_ordered("==", y[0], zero), zero, by_base)
    by_exponent = b.select(b.fcmp_ordered("==", value, zero), zero, b.fmul(value, v.call(b, "log", x[0])))
    return [value, *add(b, _chain(b, by_base, x), _chain(b, by_exponent, y))]

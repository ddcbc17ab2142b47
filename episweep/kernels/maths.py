"""The instructions of each elementwise operation, for one number or for a vector of them.

`exp`, `log`, powers, `sin`, `cos` and `tanh` are series in multiply-adds, so they run across lanes and give the
same bits at every width. Each is within 2 units in the last place. Only powers of negative or infinite numbers,
and angles beyond a million, go to the C library a lane at a time. As everywhere in a kernel, numbers below 1e-308
count as zero.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from episweep.kernels import code as ir
from episweep.kernels.code import Code, Value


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


def _series(x: Real, terms: Sequence[float | Fraction]) -> Real:
    """terms[0] + terms[1] · x + …, as two chains that do not wait for each other."""
    square, halves = x * x, []
    for some in (terms[0::2], terms[1::2]):
        total = x.of(float(some[-1]))
        for term in reversed(some[:-1]):
            total = total.fma(square, float(term))
        halves.append(total)
    return halves[1].fma(x, halves[0])


def _parts(exact: str, count: int, first_bits: int = 53) -> list[float]:
    """Floats that add up to a number."""
    left, found = Fraction(exact), [round(Fraction(exact) * 2 ** (first_bits - 1)) / 2 ** (first_bits - 1)]
    while len(found) < count:
        left -= Fraction(found[-1])
        found.append(float(left))
    return found


def _economised(terms: Sequence[Fraction], count: int, low: Fraction, high: Fraction) -> list[Fraction]:
    """Fewer terms for a series between two bounds: each last one is cancelled by a Chebyshev polynomial."""
    found, scale, shift = list(terms), 2 / (high - low), (low + high) / (low - high)
    chebyshev, nil = [[Fraction(1)], [shift, scale]], Fraction()
    while len(chebyshev) < len(found):
        before, last = chebyshev[-2:]
        parts = zip([nil, *last], [*last, nil], [*before, nil, nil], strict=True)
        chebyshev.append([2 * (scale * a + shift * b) - c for a, b, c in parts])
    for each in reversed(chebyshev[count:]):
        found = [x - found[-1] / each[-1] * y for x, y in zip(found, each, strict=True)][:-1]
    return found


def _tanh_terms(count: int) -> list[Fraction]:
    """Of x, x³, …, since its derivative is 1 − tanh²."""
    found = [Fraction(1)]
    for n in range(1, count):
        found.append(-sum((found[k] * found[n - 1 - k] for k in range(n)), Fraction()) / (2 * n + 1))
    return found


_LN2 = _parts("0.6931471805599453094172321214581765680755", 2, 42)  # A whole multiple of the first is exact.
_LOG10_2 = _parts("0.3010299956639811952137388947244930267682", 2, 42)
_LOG10_E = _parts("0.4342944819032518276511289189166050822944", 2)
_LOG2_E = _parts("1.4426950408889634073599246810018921374266", 2)
_HALF_PI = _parts("1.57079632679489661923132169163975144209858469968755291048747", 3)
_ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest whole number in the low bits.
_LARGEST, _SMALLEST = 709.782712893384, -708.3964185322641  # arguments of exp
_RISE = [Fraction(1, math.factorial(n)) for n in range(2, 15)]
_EXP, _EXPM1 = (_economised(_RISE, count, Fraction(-25, 72), Fraction(25, 72)) for count in (10, 11))
_ATANH = [Fraction(2, n) for n in range(3, 27, 2)]
_LOG = _economised(_ATANH, 7, Fraction(0), Fraction(3, 101))
_MILD = 4  # the largest exponent for which a power needs no more than that logarithm
_SIN, _COS = ([(-1) ** (n // 2) / math.factorial(n) for n in range(first, 19, 2)] for first in (3, 4))
_TANH = _tanh_terms(19)[1:]


def _reduced(x: Real, terms: Sequence[Fraction], low: Real | None = None) -> tuple[Real, Real]:
    """k, shifted to the exponent's place, and e^r − 1, where x = k ln 2 + r."""
    rounded = x.fma(1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = k.fma(-_LN2[0], x)
    r = k.fma(-_LN2[1], r) if low is None else r + k.fma(-_LN2[1], low)
    return rounded.bits.binary("shl", 52), (r * r).fma(_series(r, terms), r)


def _exp_in_range(x: Real, low: Real | None = None) -> Real:
    k, rise = _reduced(x, _EXP, low)
    return (rise + 1).bits.binary("add", k).real


def _beyond_range(exponential: Real, x: Real) -> Real:
    return exponential.unless(x < _SMALLEST, 0).unless(x.binary("fcmp ugt", _LARGEST), x + math.inf)


def exp(x: Real) -> Real:
    return _beyond_range(_exp_in_range(x), x)


def _exp_of_pair(x: Real, low: Real) -> Real:
    """Only its last sum rounds by much, so an answer that is a float comes out exactly."""
    rounded = x.fma(1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r, r_low = _sum(k.fma(-_LN2[0], x), k.fma(-_LN2[1], low))
    high, rest = _sum(x.of(1), r)
    mantissa = high + (r * r).fma(_series(r, _RISE), r_low.fma(high, rest))
    return _beyond_range(mantissa.bits.binary("add", rounded.bits.binary("shl", 52)).real, x)


def expm1(x: Real) -> Real:
    k, rise = _reduced(x, _EXPM1)
    scale = x.of(1).bits.binary("add", k).real
    return scale.fma(rise, scale - 1).unless(~(x.call("fabs") < 36), exp(x) - 1)


def _split(x: Real) -> tuple[Real, Real]:
    """e and m, where x = 2^e · m and m is within √2 of 1."""
    moved = x.bits.binary("add", ir.bits(1.0) - ir.bits(math.sqrt(0.5)))
    e = (moved.binary("lshr", 52) | ir.bits(2.0**52)).real - (2.0**52 + 1023)
    return e, (moved & (2**52 - 1)).binary("add", ir.bits(math.sqrt(0.5))).real


def _logarithm(x: Real, low: Real | None = None) -> tuple[Real, Real, Real]:
    """e, f and a small part, where log x = e ln 2 + f − small.

    log m = 2 atanh s, with s = (m − 1) / (m + 1) and f = m − 1. Only the small part is rounded.
    """
    e, m = _split(x)
    f = m - 1
    s, half_square = f / (m + 1), f * f * 0.5
    rest = e * _LN2[1] if low is None else e.fma(_LN2[1], low)
    return e, f, half_square - s.fma((s * s).fma(_series(s * s, _LOG), half_square), rest)


def _with_edges(logarithm: Real, x: Real) -> Real:
    return logarithm.unless(~(x < math.inf), x).unless(x < 0, math.nan).unless(x.equals(0), -math.inf)


def log(x: Real, low: Real | None = None) -> Real:
    e, f, small = _logarithm(x, low)
    return _with_edges(e.fma(_LN2[0], f - small), x)


def _log_to_base(x: Real, of_two: Sequence[float], of_e: Sequence[float]) -> Real:
    """From the logarithms of 2 and of e to that base. It rounds once, so a power of the base gives a whole number."""
    e, m = _split(x)
    _, f, small = _logarithm(m)
    of_m = _product(_sum(f, -small), (x.of(of_e[0]), x.of(of_e[1])))
    high, low = _sum(e * of_two[0], of_m[0])
    return _with_edges(high + e.fma(of_two[1], low + of_m[1]), x)


def log2(x: Real) -> Real:
    return _log_to_base(x, (1, 0), _LOG2_E)


def log10(x: Real) -> Real:
    return _log_to_base(x, _LOG10_2, _LOG10_E)


def log1p(x: Real) -> Real:
    return log(x + 1, (x - (x + 1 - 1)) / (x + 1))


def _sum(large: Real, small: Real) -> tuple[Real, Real]:
    """The sum, and what rounding took from it."""
    return large + small, large - (large + small) + small


def _product(a: tuple[Real, Real], b: tuple[Real, Real]) -> tuple[Real, Real]:
    high = a[0] * b[0]
    return high, a[0].fma(b[1], a[1].fma(b[0], a[0].fma(b[0], -high)))


def _any_power(x: Real, y: Real) -> Real:
    """e^(y log x). The logarithm is a pair of floats, since y may multiply its error by 700."""
    e, m = _split(x)
    below = m + 1
    inverse = x.of(1) / below
    high = (m - 1) * inverse
    s = high, (-high).fma(m - (below - 1), (-high).fma(below, m - 1)) * inverse
    square = _product(s, s)
    factor = _sum(x.of(2 / 3), square[0] * _series(square[0], _ATANH[1:]))
    rest = _product(_product(square, s), (factor[0], factor[1] + float(Fraction(2, 3) - Fraction(2 / 3))))
    of_m = _sum(s[0] * 2, rest[0])
    of_x = _sum(e * _LN2[0], of_m[0])
    total = _sum(of_x[0], e.fma(_LN2[1], of_x[1] + s[1].fma(2, of_m[1] + rest[1])))
    found = _exp_of_pair(y * total[0], y.fma(total[1], y.fma(total[0], -(y * total[0]))))
    nothing = x.equals(0) & (y > 0)
    usual = ((x > 0) & (x < math.inf) & (y.call("fabs") < math.inf)) | nothing
    return found.unless(nothing, 0).unless_rare(~usual, lambda a, b: a.call("pow", b), x, y)


def power(x: Real, y: Real) -> Real:
    """With a mild exponent and a base of ordinary size, it is enough to keep what the logarithm's last sum loses.

    A round exponent, such as 1, 3 or 1.5, may have an exact answer, and takes the longer way.
    """
    e, f, small = _logarithm(x)
    high, low = _sum(e.fma(_LN2[0], f), -small)  # The first is a sum that may itself round.
    low = low + (f - (e.fma(_LN2[0], f) - e * _LN2[0]))
    found = _exp_in_range(y * high, y.fma(low, y.fma(high, -(y * high))))
    mild = (e.call("fabs") < 1000 // _MILD) & y.call("fabs").binary("fcmp ole", _MILD)
    is_round = (y.bits & (2**48 - 1)).binary("icmp eq", 0)
    return found.unless_rare(~mild | is_round, _any_power, x, y)


def _wave(x: Real, name: str) -> Real:
    """x = k π / 2 + r + low."""
    rounded = x.fma(2 / math.pi, _ROUNDER)
    k = rounded - _ROUNDER
    second = k * -_HALF_PI[1]
    r, low = _sum(k.fma(-_HALF_PI[0], x), second)
    low = k.fma(-_HALF_PI[2], low + k.fma(-_HALF_PI[1], -second))
    z, quarter = r * r, rounded.bits.binary("add", int(name == "cos"))
    sine = r + (r * z).fma(_series(z, _SIN), low)
    cosine = z.fma(-0.5, (z * z).fma(_series(z, _COS), -(r * low))) + 1
    found = sine.unless((quarter & 1).binary("icmp ne", 0), cosine)
    found = found.bits.binary("xor", (quarter & 2).binary("shl", 62)).real
    return found.unless_rare(~(x.call("fabs") < 1e6), lambda a: a.call(name), x)


def tanh(x: Real) -> Real:
    size = x.call("fabs")
    large = (x.of(1) - x.of(2) / (exp(size * 2) + 1)).call("copysign", x)
    return large.unless(size < 0.55, (x * (x * x)).fma(_series(x * x, _TANH), x))


def _divmod(a: Real, b: Real) -> tuple[Real, Real]:
    """As in Python: 1 // 0.1 is 9, though 1 / 0.1 rounds up to 10."""
    quotient = (a / b).call("floor")
    rest = (-quotient).fma(b, a)
    over = rest * b < 0
    return quotient.unless(over, quotient - 1), rest.unless(over, rest + b)


def _extreme(a: Real, b: Real, beats: str) -> Real:
    """A NaN on either side wins. With a constant on one side that takes one instruction."""
    if not a.value.text.startswith("%"):
        a, b = b, a
    found = a.unless(b.binary(beats, a), b)
    return (
        found.unless(b.binary("fcmp uno", b), b)
        if b.value.text.startswith("%") or "0x7FF8" in b.value.text
        else found
    )


def _bit_and(a: Real, b: Real) -> Real:
    """What is not finite would have no bits, and gives NaN."""
    is_finite = (a + b).call("fabs") < math.inf
    left, right = (x.unless(~is_finite, 0).cast("fptosi", "i64") for x in (a, b))
    return (left & right).cast("sitofp", a.value.element).unless(~is_finite, math.nan)


def _binary(op: str) -> Callable[[Real, Real], Real]:
    return lambda a, b: a.binary(op, b)


def _call(name: str) -> Callable[[Real], Real]:
    return lambda x: x.call(name)


SERIES = (
    "exp",
    "expm1",
    "log",
    "log1p",
    "log2",
    "log10",
    "pow",
    "sin",
    "cos",
    "tanh",
)  # which are only for doubles
OPERATIONS: dict[str, Callable[..., Real]] = {
    **{op: _binary(f"f{op}") for op in ("add", "sub", "mul", "div")},
    **{op: _binary(f"fcmp o{op}") for op in ("lt", "le", "eq")},
    **{op: _binary(op) for op in ("and", "or")},
    **{op: _call(op) for op in ("sqrt", "floor", "ceil", "rint")},
    **{function.__name__: function for function in (exp, expm1, log, log1p, log2, log10, tanh)},
    "bit_and": _bit_and,
    "abs": _call("fabs"),
    "pow": power,
    "sin": lambda x: _wave(x, "sin"),
    "cos": lambda x: _wave(x, "cos"),
    "neg": lambda x: -x,
    "not": lambda x: ~x,
    "isnan": lambda x: x.binary("fcmp uno", x),
    "floordiv": lambda a, b: _divmod(a, b)[0],
    "mod": lambda a, b: _divmod(a, b)[1],
    "min": lambda a, b: _extreme(a, b, "fcmp olt"),
    "max": lambda a, b: _extreme(a, b, "fcmp ogt"),
    "where": lambda mask, yes, no: no.unless(mask, yes),
    "same": lambda x: x,
    "copy": lambda x: x,
    "a·b+c": lambda a, b, c: a.call("fmuladd", b, c),
    "c-a·b": lambda a, b, c: (-a).call("fmuladd", b, c),
    "a·b-c": lambda a, b, c: a.call("fmuladd", b, -c),
}

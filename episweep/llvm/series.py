"""`exp`, `log`, powers, `sin`, `cos`, `tanh` and `arctan`, as series in multiply-adds.

So they run across lanes and give the
same bits at every width. Each is within 2 units in the last place. Only powers of negative or infinite numbers,
and angles beyond a million, go to the C library a lane at a time. As everywhere in a kernel, numbers below 1e-308
count as zero.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

from episweep.llvm import code as ir
from episweep.llvm.real import Real


def polynomial(x: Real, terms: Sequence[float | Fraction]) -> Real:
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
    left, parts = Fraction(exact), [round(Fraction(exact) * 2 ** (first_bits - 1)) / 2 ** (first_bits - 1)]
    while len(parts) < count:
        left -= Fraction(parts[-1])
        parts.append(float(left))
    return parts


def _economised(terms: Sequence[Fraction], count: int, low: Fraction, high: Fraction) -> list[Fraction]:
    """Fewer terms for a series between two bounds: each last one is cancelled by a Chebyshev polynomial."""
    fewer, scale, shift = list(terms), 2 / (high - low), (low + high) / (low - high)
    chebyshev, nil = [[Fraction(1)], [shift, scale]], Fraction()
    while len(chebyshev) < len(fewer):
        before, last = chebyshev[-2:]
        parts = zip([nil, *last], [*last, nil], [*before, nil, nil], strict=True)
        chebyshev.append([2 * (scale * a + shift * b) - c for a, b, c in parts])
    for each in reversed(chebyshev[count:]):
        fewer = [x - fewer[-1] / each[-1] * y for x, y in zip(fewer, each, strict=True)][:-1]
    return fewer


def _tanh_terms(count: int) -> list[Fraction]:
    """Of x, x³, …, since its derivative is 1 − tanh²."""
    terms = [Fraction(1)]
    for n in range(1, count):
        terms.append(-sum((terms[k] * terms[n - 1 - k] for k in range(n)), Fraction()) / (2 * n + 1))
    return terms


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
    return rounded.bits.binary("shl", 52), (r * r).fma(polynomial(r, terms), r)


def _exp_in_range(x: Real, low: Real | None = None) -> Real:
    k, rise = _reduced(x, _EXP, low)
    return (rise + 1).bits.binary("add", k).real


def _beyond_range(exponential: Real, x: Real) -> Real:
    return exponential.unless(x < _SMALLEST, 0).unless(x.binary("fcmp ugt", _LARGEST), x + math.inf)


def exp(x: Real) -> Real:
    return _beyond_range(_exp_in_range(x), x)


def exp_of_pair(x: Real, low: Real) -> Real:
    """Only its last sum rounds by much, so an answer that is a float comes out exactly."""
    rounded = x.fma(1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r, r_low = _sum(k.fma(-_LN2[0], x), k.fma(-_LN2[1], low))
    high, rest = _sum(x.of(1), r)
    mantissa = high + (r * r).fma(polynomial(r, _RISE), r_low.fma(high, rest))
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
    return e, f, half_square - s.fma((s * s).fma(polynomial(s * s, _LOG), half_square), rest)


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


def log_as_pair(x: Real) -> tuple[Real, Real]:
    """Two floats that add up to the logarithm of a positive, finite number."""
    e, m = _split(x)
    below = m + 1
    inverse = x.of(1) / below
    high = (m - 1) * inverse
    s = high, (-high).fma(m - (below - 1), (-high).fma(below, m - 1)) * inverse
    square = _product(s, s)
    factor = _sum(x.of(2 / 3), square[0] * polynomial(square[0], _ATANH[1:]))
    rest = _product(_product(square, s), (factor[0], factor[1] + float(Fraction(2, 3) - Fraction(2 / 3))))
    of_m = _sum(s[0] * 2, rest[0])
    of_x = _sum(e * _LN2[0], of_m[0])
    return _sum(of_x[0], e.fma(_LN2[1], of_x[1] + s[1].fma(2, of_m[1] + rest[1])))


def _any_power(x: Real, y: Real) -> Real:
    """e^(y log x). The logarithm is a pair of floats, since y may multiply its error by 700."""
    total = log_as_pair(x)
    raised = exp_of_pair(y * total[0], y.fma(total[1], y.fma(total[0], -(y * total[0]))))
    nothing = x.equals(0) & (y > 0)
    usual = ((x > 0) & (x < math.inf) & (y.call("fabs") < math.inf)) | nothing
    return raised.unless(nothing, 0).unless_rare(~usual, lambda a, b: a.call("pow", b), x, y)


def power(x: Real, y: Real) -> Real:
    """With a mild exponent and a base of ordinary size, it is enough to keep what the logarithm's last sum loses.

    A round exponent, such as 1, 3 or 1.5, may have an exact answer, and takes the longer way.
    """
    e, f, small = _logarithm(x)
    high, low = _sum(e.fma(_LN2[0], f), -small)  # The first is a sum that may itself round.
    low = low + (f - (e.fma(_LN2[0], f) - e * _LN2[0]))
    raised = _exp_in_range(y * high, y.fma(low, y.fma(high, -(y * high))))
    mild = (e.call("fabs") < 1000 // _MILD) & y.call("fabs").binary("fcmp ole", _MILD)
    is_round = (y.bits & (2**48 - 1)).binary("icmp eq", 0)
    return raised.unless_rare(~mild | is_round, _any_power, x, y)


def rough_power(x: Real, y: Real) -> Real:
    """A float's bits, read as a number, rise nearly as its logarithm. NaN counts as large. |y| is under 1/4."""
    one = 1023 * 2.0**40
    logarithm = (x.bits.binary("lshr", 12) | ir.bits(2.0**52)).real - (2.0**52 + one)
    return logarithm.fma(y, 2.0**52 + one).bits.binary("shl", 12).real


def _wave(x: Real, name: str) -> Real:
    """x = k π / 2 + r + low."""
    rounded = x.fma(2 / math.pi, _ROUNDER)
    k = rounded - _ROUNDER
    second = k * -_HALF_PI[1]
    r, low = _sum(k.fma(-_HALF_PI[0], x), second)
    low = k.fma(-_HALF_PI[2], low + k.fma(-_HALF_PI[1], -second))
    z, quarter = r * r, rounded.bits.binary("add", int(name == "cos"))
    sine = r + (r * z).fma(polynomial(z, _SIN), low)
    cosine = z.fma(-0.5, (z * z).fma(polynomial(z, _COS), -(r * low))) + 1
    wave = sine.unless((quarter & 1).binary("icmp ne", 0), cosine)
    wave = wave.bits.binary("xor", (quarter & 2).binary("shl", 62)).real
    return wave.unless_rare(~(x.call("fabs") < 1e6), lambda a: a.call(name), x)


def sin(x: Real) -> Real:
    return _wave(x, "sin")


def cos(x: Real) -> Real:
    return _wave(x, "cos")


def _half_wave(x: Real, quarter: int) -> Real:
    """x + quarter · π / 2 = k π + r, where r is within π / 2 of 0. One polynomial then serves, with k's sign."""
    rounded = x.fma(1 / math.pi, 0.5) + _ROUNDER if quarter else x.fma(1 / math.pi, _ROUNDER)
    k = rounded - _ROUNDER - 0.5 if quarter else rounded - _ROUNDER
    r = k.fma(-2 * _HALF_PI[1], k.fma(-2 * _HALF_PI[0], x))
    sine = (r * (r * r)).fma(polynomial(r * r, _half_wave_terms()), r)
    return sine.bits.binary("xor", rounded.bits.binary("shl", 63)).real


@functools.cache
def _half_wave_terms() -> list[Fraction]:
    terms = [Fraction((-1) ** (n // 2), math.factorial(n)) for n in range(3, 27, 2)]
    return _economised(terms, 8, Fraction(0), Fraction(5, 2))


def quick_sin(x: Real) -> Real:
    return _half_wave(x, 0)


def quick_cos(x: Real) -> Real:
    return _half_wave(x, 1)


def tanh(x: Real) -> Real:
    size = x.call("fabs")
    large = (x.of(1) - x.of(2) / (exp(size * 2) + 1)).call("copysign", x)
    return large.unless(size < 0.55, (x * (x * x)).fma(polynomial(x * x, _TANH), x))


@functools.cache
def _arctan_terms() -> list[Fraction]:
    """Of x³, x⁵, …, for x within ½ of 0."""
    terms = [Fraction((-1) ** n, 2 * n + 1) for n in range(1, 30)]
    return _economised(terms, 13, Fraction(0), Fraction(1, 4))


def arctan(x: Real) -> Real:
    """The angle is 0, 1 or 2 eighths of a turn, and one whose tangent t is within ½ of 0."""
    size = x.call("fabs")
    is_middle = size > 0.5
    is_far = size > 2
    eighths = x.of(0).unless(is_middle, 1).unless(is_far, 2)
    above = size.unless(is_middle, size - 1).unless(is_far, -1)
    t = above / x.of(1).unless(is_middle, size + 1).unless(is_far, size)
    rest = (t * (t * t)).fma(polynomial(t * t, _arctan_terms()), eighths * (_HALF_PI[1] / 2))
    return eighths.fma(_HALF_PI[0] / 2, t + rest).call("copysign", x)

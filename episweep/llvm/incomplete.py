"""The regularised incomplete gamma functions P(a, x) and Q = 1 − P, and their derivatives, across lanes.

With the weight w = x^a e^−x / Γ(a + 1), P is w times a series (DLMF 8.7.1), and where x is above both a and 1, Q is
a w times Legendre's continued fraction (8.9.2). DLMF is NIST's Digital Library of Mathematical Functions.
"""

import math

from episweep.llvm import gamma, series
from episweep.llvm.real import Real

_NEGLIGIBLE = 2.0**-58  # a term, as a share of its sum
_MOST_TERMS = 100_000  # Near x = a the series takes 9 √a. Beyond this many, the answer is NaN.


def _sum(a: Real, b: Real) -> tuple[Real, Real]:
    """The sum, and what rounding took from it, whichever is the larger."""
    total = a + b
    of_b = total - a
    return total, (a - (total - of_b)) + (b - of_b)


def _is_large(a: Real) -> Real:
    return ~(a < gamma.LARGE)


def _logarithm(a: Real, x: Real) -> tuple[Real, Real]:
    """log(x / a) for a large shape, and otherwise log x, as a pair of floats."""
    scale = a.of(1).unless(_is_large(a), a)
    ratio = x / scale
    high, low = series.log_as_pair(ratio)
    return high, low + ((-ratio).fma(scale, x) / x).unless(ratio < 1e-290, 0)


def _weight(a: Real, x: Real, less: int = 0) -> Real:
    """w, over the ratio in `_logarithm` if `less` is 1. Its exponent is a small difference of large parts."""
    high, low = _logarithm(a, x)
    exponent = a * high
    lost = (a - less).fma(low, a.fma(high, -exponent))
    of_gamma = gamma.of_small(a, 1).unless(_is_large(a), series.log(a).fma(0.5, gamma.beyond_stirling(a)))
    for part in (a.unless(~_is_large(a), 0), -x, -of_gamma, *[-high] * less):
        exponent, error = _sum(exponent, part)
        lost = lost + error
    return series.exp_of_pair(*_sum(exponent, lost)).unless(exponent < -1e4, 0)


def _is_upper(a: Real, x: Real) -> Real:
    return (x > a) & (x > 1)


def _summed(a: Real, x: Real, with_slope: bool = False) -> tuple[Real, Real]:
    """The series or the fraction, and its derivative by a if that is wanted.

    The fraction is 1 / (b₀ + c₁ / (b₁ + …)), with bₖ = x − a + 2k + 1 and cₖ = k (a − k). It is summed as the
    differences of its convergents (Steed's method), so one loop serves both. A lane that has converged adds only
    zeros, and so has the same bits however long the others take.
    """
    code, is_upper, zero = a.code, _is_upper(a, x), a.of(0)
    first = a.of(1).unless(is_upper, a.of(1) / (x - a + 1))
    first_slope = zero.unless(is_upper, first * first)
    slots = [code.slot(a.value.type) for _ in range(7)]

    def store(*values: Real) -> None:
        for value, slot in zip(values, slots, strict=True):
            code.store(value.value, slot)

    def load() -> list[Real]:
        return [Real(code, code.load(a.value.type, slot)) for slot in slots]

    store(a.of(1), first, first, first, first_slope, first_slope, first_slope)
    with code.repeat() as again:
        k, inverse, term, total, d_inverse, d_term, d_total = load()
        carried = k * (a - k) * inverse
        d_carried = k * (a - k).fma(d_inverse, inverse)
        inverse = a.of(1) / (a + k).unless(is_upper, x - a + k.fma(2, 1) + carried)
        d_inverse = inverse * inverse * a.of(-1).unless(is_upper, a.of(1) - d_carried)
        above = x.unless(is_upper, -carried)
        d_ratio = above.fma(d_inverse, zero.unless(is_upper, -d_carried * inverse))
        d_term = d_term.fma(above * inverse, term * d_ratio)
        term = term * (above * inverse)
        size = term.call("fabs") + d_term.call("fabs") if with_slope else term.call("fabs")
        goes_on = size > total * _NEGLIGIBLE
        term = term.unless(~goes_on, 0)
        d_term = d_term.unless(~goes_on, 0)
        store(k + 1, inverse, term, total + term, d_inverse, d_term, d_total + d_term)
        again(code.any((goes_on & (k < _MOST_TERMS)).value))
    _, _, term, total, _, _, d_total = load()
    has_failed = ~term.equals(0) | (a > 1e300)  # The reciprocal of such a shape may count as zero.
    return total.unless(has_failed, math.nan), d_total


def _is_ordinary(a: Real, x: Real) -> Real:
    return (a.of(0) <= a) & (a < math.inf) & (x > 0) & (x < math.inf)


def _ordinary(a: Real, x: Real) -> tuple[Real, Real]:
    """With arguments that take few terms, in the lanes whose answers come from `_with_edges`."""
    is_edge = ~_is_ordinary(a, x)
    return a.unless(is_edge, 1), x.unless(is_edge, 2)


def _with_edges(value: Real, a: Real, x: Real, below: Real | float, above: float) -> Real:
    """`below` is for x = 0 or an infinite shape, and `above` for an infinite x."""
    value = value.unless(~_is_ordinary(a, x), a.of(above).unless(x < a, below))
    is_defined = (a.of(0) <= a) & (a.of(0) <= x) & (_is_ordinary(a, x) | ~a.equals(x))
    return value.unless(~is_defined, math.nan)


def _tail(a: Real, x: Real) -> Real:
    """Q where `_is_upper`, and otherwise P."""
    tail = _weight(a, x) * (_summed(a, x)[0] * a.of(1).unless(_is_upper(a, x), a))
    return tail.unless(tail > 1, 1)


def lower(shape: Real, at: Real) -> Real:
    a, x = _ordinary(shape, at)
    tail = _tail(a, x)
    return _with_edges(tail.unless(_is_upper(a, x), a.of(1) - tail).unless(a.equals(0), 1), shape, at, 0, 1)


def _upper_near_zero(a: Real, x: Real) -> Real:
    """For a and x up to 1, where 1 − P would lose the digits of a small shape (DLMF 8.7.3)."""
    total = a.of(0)
    for n in range(19, 0, -1):
        total = (total + a.of((-1) ** n / math.factorial(n)) / (a + n)) * x
    exponent = a.fma(series.log(x), -gamma.of_small(a, 1))
    return -(series.exp(exponent) * a).fma(total, series.expm1(exponent))


def upper(shape: Real, at: Real) -> Real:
    a, x = _ordinary(shape, at)
    tail = _tail(a, x)
    value = tail.unless(~_is_upper(a, x), a.of(1) - tail)
    return _with_edges(value.unless_rare((a < 0.5) & (x <= 1), _upper_near_zero, a, x), shape, at, 1, 0)


def by_shape(shape: Real, at: Real) -> Real:
    """The derivative of P by a."""
    a, x = _ordinary(shape, at)
    high, low = _logarithm(a, x)
    of_gamma = gamma.digamma(a + 1).unless(_is_large(a), gamma.beyond_logarithm(a) + a.of(1) / a)
    growth = high - of_gamma + low  # of log w
    total, d_total = _summed(a, x, with_slope=True)
    slope = total.fma(growth, d_total)
    return _with_edges(_weight(a, x) * slope.unless(_is_upper(a, x), -a.fma(slope, total)), shape, at, 0, 0)


def density(shape: Real, at: Real) -> Real:
    """The derivative of P by x. It is 0 for the shape 0, even at x = 0."""
    a, x = _ordinary(shape, at)
    value = _weight(a, x, 1) * a.unless(_is_large(a), 1)
    at_zero = a.of(0).unless(shape.equals(1), 1).unless(shape < 1, math.inf)
    return _with_edges(value, shape, at, at_zero, 0).unless(shape.equals(0) & at.equals(0), 0)

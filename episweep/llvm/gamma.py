"""The logarithm of the gamma function and its first two derivatives, across lanes.

Large arguments take Stirling's series (DLMF 5.11.1), small ones the recurrence (5.5.1), and negative ones the
reflection (5.5.3). DLMF is NIST's Digital Library of Mathematical Functions.
"""

import functools
import math
from decimal import Decimal
from fractions import Fraction

from episweep.llvm import fitted, series
from episweep.llvm.real import Real

LARGE = 10  # From here on, Stirling's series has every digit.
_RATIOS = [(1, 6), (-1, 30), (1, 42), (-1, 30), (5, 66), (-691, 2730), (7, 6), (-3617, 510)]
_BERNOULLI = {2 * k: Fraction(*ratio) for k, ratio in enumerate(_RATIOS, 1)}
_STIRLING = [number / (n * (n - 1)) for n, number in _BERNOULLI.items()]


def _in_decimals(x: Decimal) -> Decimal:
    """log Γ(x), but for a constant."""
    far = x + 40
    rest = sum(term.numerator / (term.denominator * far ** (2 * k + 1)) for k, term in enumerate(_STIRLING))
    return (far - Decimal("0.5")) * far.ln() - far + rest - Decimal(math.prod(x + k for k in range(40))).ln()


@functools.cache
def _terms_near_two() -> list[float]:
    """Of log Γ(2 + z) / z, in powers of 2z."""
    return fitted.terms(lambda t: (_in_decimals(2 + t / 2) - _in_decimals(Decimal(2))) / (t / 2), 20)


def of_small(x: Real, plus: int = 0) -> Real:
    """log Γ(x + plus), for x from 0 to `LARGE`. It keeps its digits near its zeros, at 1 and 2."""
    z = x - x.call("rint")
    whole = x.call("rint") + plus
    product = x.of(1)
    for k in range(2, LARGE + plus):
        product = product.unless(whole > k, product * (z + k))
    gained = series.log(product).unless(whole < 2, -series.log1p(z))
    if not plus:
        gained = gained.unless_rare(
            whole < 1, lambda x, so_far: so_far - series.log(x), x, gained, rare=False
        )
    return z.fma(series.polynomial(z * 2, _terms_near_two()), gained)


def beyond_stirling(x: Real) -> Real:
    """log Γ(x) − (x − ½) log x + x, for a large x."""
    inverse = x.of(1) / x
    return inverse.fma(series.polynomial(inverse * inverse, _STIRLING), math.log(2 * math.pi) / 2)


def beyond_logarithm(x: Real) -> Real:
    """ψ(x) − log x, for a large x."""
    inverse = x.of(1) / x
    terms = [number / n for n, number in _BERNOULLI.items()]
    return -inverse * inverse.fma(series.polynomial(inverse * inverse, terms), 0.5)


def _angle(x: Real) -> Real:
    """π x, less whole half turns."""
    return (x - x.call("rint")) * math.pi


def _mirrored(x: Real) -> Real:
    return x.unless(x < 0, x.of(1) - x)


def gammaln(x: Real) -> Real:
    def reflected(x: Real, mirror: Real) -> Real:
        sine = series.sin(_angle(x)).call("fabs")
        return (series.log(x.of(math.pi) / sine) - mirror).unless(sine.equals(0), math.inf)

    size = _mirrored(x)
    large = (size - 0.5).fma(series.log(size) - 1, beyond_stirling(size) - 0.5)
    value = large.unless(size < LARGE, of_small(size))
    return value.unless_rare(x < 0, reflected, x, value).unless(x.equals(-math.inf), x)


def digamma(x: Real) -> Real:
    def reflected(x: Real, mirror: Real) -> Real:
        angle = _angle(x)
        return (mirror - series.cos(angle) / series.sin(angle) * math.pi).unless(angle.equals(0), math.nan)

    size = _mirrored(x)
    value = series.log(size + LARGE) + beyond_logarithm(size + LARGE)
    for k in reversed(range(LARGE)):
        value = value - x.of(1) / (size + k)
    return value.unless_rare(x < 0, reflected, x, value)


def trigamma(x: Real) -> Real:
    def reflected(x: Real, mirror: Real) -> Real:
        ratio = x.of(math.pi) / series.sin(_angle(x))
        return ratio.fma(ratio, -mirror)

    size = _mirrored(x)
    inverse = x.of(1) / (size + LARGE)
    rest = inverse.fma(series.polynomial(inverse * inverse, list(_BERNOULLI.values())), 0.5)
    value = inverse * inverse.fma(rest, 1)
    for k in reversed(range(LARGE)):
        value = value + x.of(1) / ((size + k) * (size + k))
    return value.unless_rare(x < 0, reflected, x, value)

"""`erf`, `erfc`, `ndtr` and `logit`, across lanes. DLMF is NIST's Digital Library of Mathematical Functions."""

import functools
import math
from decimal import Decimal

from episweep.llvm import fitted, series
from episweep.llvm.real import Real

_ROOT_PI = Decimal("1.772453850905516027298167483341145182798")
_ERF = [2 / float(_ROOT_PI) * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in range(13)]  # DLMF 7.6.1
_NEAR = 0.5  # how far from 0 that series is used
_MIDDLE = 4  # the x at which t = (x − 4) / (x + 4) is 0


def _flattened(t: Decimal) -> Decimal:
    """(1 + 2x) e^(x²) erfc x, which stays between 1 and 1.3. From DLMF 7.6.2, and the fraction 7.9.1."""
    x = _MIDDLE * (1 + t) / (1 - t)
    rest = Decimal()
    if x < 3:
        for n in range(150, 0, -1):
            rest = (1 + rest) * 2 * x * x / (2 * n + 1)
        return (1 + 2 * x) * ((x * x).exp() - 2 * x * (1 + rest) / _ROOT_PI)
    for n in range(150, 0, -1):
        rest = n / (2 * (x + rest))
    return (1 + 2 * x) / (_ROOT_PI * (x + rest))


@functools.cache
def _tail_terms() -> list[float]:
    return fitted.terms(_flattened, 24)


def _near_zero(x: Real) -> Real:
    return x * series.polynomial(x * x, _ERF)


def _tail(x: Real, factor: float) -> Real:
    """erfc(|x| √factor). The exponent is a pair of floats, since its error would be multiplied by up to 700."""
    size = x.call("fabs")
    size = size.unless(size > 40, 40)
    exponent = size * -factor * size
    bell = series.exp_of_pair(exponent, (size * -factor).fma(size, -exponent))
    z = size * math.sqrt(factor)
    return series.polynomial((z - _MIDDLE) / (z + _MIDDLE), _tail_terms()) / z.fma(2, 1) * bell


def erf(x: Real) -> Real:
    return (x.of(1) - _tail(x, 1)).call("copysign", x).unless(x.call("fabs") < _NEAR, _near_zero(x))


def erfc(x: Real, factor: float = 1) -> Real:
    """Of x √factor."""
    tail = _tail(x, factor)
    z = x * math.sqrt(factor)
    return tail.unless(x < 0, x.of(2) - tail).unless(z.call("fabs") < _NEAR, x.of(1) - _near_zero(z))


def ndtr(x: Real) -> Real:
    return erfc(-x, 0.5) * 0.5


def logit(p: Real) -> Real:
    """From how far the larger odds are above 1, which keeps its digits near p = ½."""
    lead = p.fma(2, -1)
    excess = (lead / p.unless(p > 0.5, p.of(1) - p)).call("fabs")
    return series.log1p(excess).call("copysign", lead).unless((p < 0) | (p > 1), math.nan)

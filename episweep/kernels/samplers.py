"""Exact samplers, each as one attempt on a vector of draws. `drawing` repeats it for those that were rejected.

Small means are drawn by inversion. Large ones use transformed rejection: Hörmann 1993, J. Stat. Comput. Simul. 46,
101 (binomial) and Insurance Math. Econom. 12, 39 (Poisson). Their tests are rearranged so that nothing large cancels,
and hold up to the 2^53 that a float can count. Gamma is from Marsaglia and Tsang 2000, ACM TOMS 26, 363.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from episweep.llvm import code as ir, series
from episweep.llvm.real import Real

Uniforms = Callable[[int], tuple[Real, Real]]  # the attempt's first pair, or its second
Attempt = Callable[[Real, Real, Uniforms], tuple[Real, Real]]  # gives a value, and whether it is accepted
_SMALL_MEAN, _FURTHEST = 24, 120  # Inversion looks no further. The chance of more is below 1e-43.
_COUNTABLE, _TABULATED = 2.0**53, 16


class Sampler(NamedTuple):
    # From the two arguments: the value where no draw is needed, and for each attempt the lanes that are its own.
    sort: Callable[[Real, Real], tuple[Real, list[Real]]]
    attempts: tuple[Attempt, ...]
    # For the last attempt's lanes: the same draw, accepted only where a cheap test is sure. Most need no more.
    hasty: Attempt | None = None


def _at_least(x: Real, bound: Real | float) -> Real:
    return x.binary("fcmp oge", bound)


def _inverted(u: Real, first: Real, ratio: Callable[[Real], Real]) -> Real:
    """How many terms u exceeds the sum of. `ratio(k)`, over k + 1, leads from one term to the next."""
    code = u.code
    start = (u - first, first, u.of(0), Real(code, ir.constant(0, "double")))
    slots = [code.slot(x.value.type) for x in start]
    for x, slot in zip(start, slots, strict=True):
        code.store(x.value, slot)
    with code.repeat() as again:
        left, term, count, k = (
            Real(code, code.load(x.value.type, y)) for x, y in zip(start, slots, strict=True)
        )
        for _ in range(4):
            here, inverse = (Real(code, code.splat(x.value, u.value.lanes)) for x in (k, k.of(1) / (k + 1)))
            count, term = count + u.of(0).unless(left > 0, 1), term * (ratio(here) * inverse)
            left, k = left - term, k + 1
        for x, slot in zip((left, term, count, k), slots, strict=True):
            code.store(x.value, slot)
        again(code.binary("and", code.any((left > 0).value), (k < _FURTHEST).value))
    return Real(code, code.load(u.value.type, slots[2]))


def _stirling(k: Real) -> Real:
    """What log k! exceeds (k + ½) log(k + 1) − (k + 1) + ½ log 2π by."""

    def tabulated(k: Real) -> Real:
        correction = k
        for n in range(_TABULATED):
            exact = math.lgamma(n + 1) - (n + 0.5) * math.log(n + 1) + n + 1 - math.log(math.tau) / 2
            correction = correction.unless(
                k.equals(n), round(exact, 13)
            )  # Rounded, so that every C library agrees.
        return correction

    inverse = k.of(1) / (k + 1)
    z = inverse * inverse
    correction = z.fma(z.fma(z.fma(-1 / 1680, 1 / 1260), -1 / 360), 1 / 12) * inverse
    return correction.unless_rare(_at_least(k, 0) & (k < _TABULATED), tabulated, k)


def _trials(n: Real, p: Real) -> tuple[Real, Real]:
    """Rounded down, and the chance of the rarer outcome."""
    return n.call("floor"), p.unless(p > 0.5, p.of(1) - p)


def _sort_binomial(n: Real, p: Real) -> tuple[Real, list[Real]]:
    valid = _at_least(n, 0) & (n < _COUNTABLE) & _at_least(p, 0) & ~(p > 1)
    n, rare = _trials(n, p)
    large = _at_least(n * rare, _SMALL_MEAN)
    return n.of(0).unless(p > 0.5, n).unless(~valid, math.nan), [
        valid & (n * rare > 0) & ~large,
        valid & large,
    ]


def _small_binomial(n: Real, p: Real, uniforms: Uniforms) -> tuple[Real, Real]:
    n, rare = _trials(n, p)
    odds = rare / (p.of(1) - rare)
    k = _inverted(uniforms(0)[0], series.exp(n * series.log1p(-rare)), lambda k: (n - k) * odds)
    return k.unless(p > 0.5, n - k), ~(k > n) & (k < _FURTHEST)


def _large_binomial(n: Real, p: Real, uniforms: Uniforms, hasty: bool = False) -> tuple[Real, Real]:
    (n, rare), (u, v), one = _trials(n, p), uniforms(0), p.of(1)
    spread, u = (n * rare * (one - rare)).call("sqrt"), u - 0.5
    b, edge = spread.fma(2.53, 1.15), u.of(0.5) - u.call("fabs")
    a, whole = b.fma(0.0248, rare.fma(0.01, -0.0873)), (n * rare).call("floor")
    k = whole + (a * 2 / edge + b).fma(u, n.fma(rare, -whole) + 0.5).call("floor")

    def margin(n: Real, rare: Real, k: Real, hat: Real) -> Real:
        mode, odds = ((n + 1) * rare).call("floor"), rare / (one - rare)
        away, rest = k - mode, n - k + 1
        ratio = (n - mode + 0.5) * series.log1p(away / rest) - (mode + 0.5) * series.log1p(away / (mode + 1))
        ratio = away.fma(series.log(odds * rest / (k + 1)), ratio)
        return (
            ratio
            + (_stirling(mode) - _stirling(k))
            + (_stirling(n - mode) - _stirling(n - k))
            - series.log(hat)
        )

    possible, sure = _at_least(k, 0) & ~(k > n), _at_least(edge, 0.07) & ~(v * b > b.fma(0.92, -4.2))
    if hasty:
        return k.unless(p > 0.5, n - k), possible & sure
    hat = v * b.fma(2.83, 5.1) * spread * (edge * edge) / (b * b.fma(edge * edge, a))
    excess = one.unless_rare(possible & ~sure, margin, n, rare, k, hat, rare=False)
    return k.unless(p > 0.5, n - k), possible & _at_least(excess, 0)


def _sort_poisson(mean: Real, _: Real) -> tuple[Real, list[Real]]:
    valid, large = _at_least(mean, 0) & (mean < _COUNTABLE / 2), _at_least(mean, _SMALL_MEAN)
    return mean.of(0).unless(~valid, math.nan), [(mean > 0) & ~large, valid & large]


def _small_poisson(mean: Real, _: Real, uniforms: Uniforms) -> tuple[Real, Real]:
    k = _inverted(uniforms(0)[0], series.exp(-mean), lambda k: mean)
    return k, k < _FURTHEST


def _large_poisson(mean: Real, _: Real, uniforms: Uniforms, hasty: bool = False) -> tuple[Real, Real]:
    (u, v), b, whole = uniforms(0), mean.call("sqrt").fma(2.53, 0.931), mean.call("floor")
    u, a = u - 0.5, b.fma(0.02483, -0.059)
    edge = u.of(0.5) - u.call("fabs")
    k = whole + (a * 2 / edge + b).fma(u, mean - whole + 0.43).call("floor")

    def margin(mean: Real, k: Real, hat: Real) -> Real:
        away = k + 1 - mean
        ratio = away - (k + 0.5) * series.log1p(away / mean) - _stirling(k)
        return ratio - series.log(hat * (mean * math.tau).call("sqrt"))

    possible = _at_least(k, 0) & ~((edge < 0.013) & (v > edge))
    sure = _at_least(edge, 0.07) & ~(v > b.of(0.9277) - b.of(3.6224) / (b - 2))
    if hasty:
        return k, possible & sure
    hat = v * (b.of(1.1328) / (b - 3.4) + 1.1239) * (edge * edge) / b.fma(edge * edge, a)
    return k, possible & _at_least(b.of(1).unless_rare(possible & ~sure, margin, mean, k, hat, rare=False), 0)


def _from(least: float) -> Callable[[Real, Real], tuple[Real, list[Real]]]:
    return lambda a, _: (a.of(math.nan), [_at_least(a, least) & (a < math.inf)])


def _uniform(a: Real, _: Real, uniforms: Uniforms) -> tuple[Real, Real]:
    return (u := uniforms(0)[0]), u > 0


def _normal(a: Real, _: Real, uniforms: Uniforms) -> tuple[Real, Real]:
    """By Box and Muller's transform."""
    u, v = uniforms(0)
    return (series.log(u) * -2).call("sqrt") * series.cos(v * math.tau), u > 0


def _gamma(shape: Real, _: Real, uniforms: Uniforms) -> tuple[Real, Real]:
    d, x = shape - 1 / 3, _normal(shape, _, uniforms)[0]
    y = x / (d * 9).call("sqrt")
    rise = y * y.fma(y + 3, 3)  # (1 + y)³ − 1
    # log (1 + y)³ − rise + 9y² / 2, which is −3y⁴ / 4 at first, and for a small y would be all rounding.
    near_zero = (y * y) * (y * y) * y.fma(y.fma(y.fma(3 / 7, -0.5), 0.6), -0.75)
    bound = (y * y).fma(4.5, series.log1p(y).fma(3, -rise)).unless(y.call("fabs") < 1e-3, near_zero)
    return d * ((y + 1) * (y + 1) * (y + 1)), (y > -1) & (series.log(uniforms(1)[0]) < d * bound)


SAMPLERS = {
    "binomial": Sampler(
        _sort_binomial, (_small_binomial, _large_binomial), partial(_large_binomial, hasty=True)
    ),
    "poisson": Sampler(_sort_poisson, (_small_poisson, _large_poisson), partial(_large_poisson, hasty=True)),
    "uniform": Sampler(_from(0), (_uniform,)),
    "normal": Sampler(_from(0), (_normal,)),
    "gamma": Sampler(_from(1), (_gamma,)),
}

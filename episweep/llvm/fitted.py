"""Polynomials that are fitted to a function in decimal arithmetic, so that every machine has the same terms."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal


def terms(function: Callable[[Decimal], Decimal], count: int) -> list[float]:
    """Of 1, t, t², …, for t between −1 and 1: Newton's interpolation, at Chebyshev's points to four places."""
    with decimal.localcontext(decimal.Context(prec=50, rounding=decimal.ROUND_HALF_EVEN, traps=[])):
        points = [Decimal(f"{math.cos(math.pi * (k + 0.5) / count):.4f}") for k in range(count)]
        differences = [function(t) for t in points]
        for order in range(1, count):
            for k in reversed(range(order, count)):
                differences[k] = (differences[k] - differences[k - 1]) / (points[k] - points[k - order])
        powers: list[Decimal] = []
        for point, difference in zip(reversed(points), reversed(differences), strict=True):
            powers = [a - point * b for a, b in zip([difference, *powers], [*powers, Decimal()], strict=True)]
        return [float(each) for each in powers]

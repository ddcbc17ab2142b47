"""The counter-based generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011, doi 10.1145/2063384.2063405).

It has no state: 128 random bits follow from a counter of four words and a key of two. So lanes need not keep in
step, and a draw does not depend on what else has been drawn. Each word is held in the low half of an i64.
"""

from collections.abc import Sequence

from episweep.llvm import code as ir
from episweep.llvm.real import Real

_MULTIPLIERS, _KEY_STEPS, _ROUNDS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85), 10
_WORD = 2**32 - 1


def words(counter: Sequence[Real], key: Sequence[Real]) -> list[Real]:
    a, b, c, d = counter
    for k in range(_ROUNDS):
        first, second = ((x & _WORD).binary("mul", by) for x, by in zip((a, c), _MULTIPLIERS, strict=True))
        keys = [x.binary("add", k * step) for x, step in zip(key, _KEY_STEPS, strict=True)]
        a, c = (
            product.binary("lshr", 32).binary("xor", other.binary("xor", own))
            for product, other, own in ((second, b, keys[0]), (first, d, keys[1]))
        )
        b, d = second, first
    return [x & _WORD for x in (a, b, c, d)]


def uniforms(counter: Sequence[Real], key: Sequence[Real]) -> tuple[Real, Real]:
    """Two numbers of 52 bits each, strictly between 0 and 1."""

    def joined(high: Real, low: Real) -> Real:
        return (high.binary("shl", 20) | low.binary("lshr", 12) | ir.bits(1.0)).real - (1 - 2.0**-53)

    a, b, c, d = words(counter, key)
    return joined(a, b), joined(c, d)

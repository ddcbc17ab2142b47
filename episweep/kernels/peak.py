"""The processor's limit: independent multiply-adds on registers, with nothing to load."""

import functools
from collections.abc import Callable

from episweep.kernels import compiler, emit, kernel
from episweep.kernels.simd import WIDTH
from episweep.llvm import code as ir
from episweep.llvm.code import Code, Value

_CHAINS = 12  # enough to hide the latency of two pipes, and few enough for 16 registers
FLOPS_A_ROUND = 2 * _CHAINS * WIDTH


@functools.cache
def _compiled() -> Callable[..., None]:
    functions, kind = dict[str, str](), f"<{WIDTH} x double>"
    code = Code(functions)
    x, y, *homes = (code.at(Value("%scratch", "ptr"), k * WIDTH) for k in range(_CHAINS + 2))
    factors = code.load(kind, x), code.load(kind, y)
    with code.loop(Value("%tiles", "i64")):
        for total in (code.carried(kind, home, 0) for home in homes):
            code.store(code.intrinsic("fmuladd", code.load(kind, total), *factors), total)
    return compiler.Function("\n".join([code.function(emit.HEADING), *functions.values(), ir.METADATA]))


def multiply_add(rounds: int) -> None:
    memory = kernel.aligned(((_CHAINS + 2) * WIDTH,))
    memory[:] = 0
    _compiled()(0, memory.ctypes.data, rounds)

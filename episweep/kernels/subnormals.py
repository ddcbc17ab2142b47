"""Numbers below 1e-308 count as zero while a kernel runs.

A dying compartment decays into that range, where x86 processors are many times slower. ARM's are not.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from episweep.kernels.compiler import intrinsic

_X86 = platform.machine() == "x86_64"
_FLUSH = 0x8040  # MXCSR's flush-to-zero and denormals-are-zero


def _control(builder: Any, instruction: str, word: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, word)
    if _X86:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
        builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
    return builder.load(slot)


@intrinsic
def flush(typing: Any) -> Any:
    """Returns the thread's mode, for `restore`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mode = _control(builder, "stmxcsr", cgutils.int32_t(0))
        _control(builder, "ldmxcsr", builder.or_(mode, cgutils.int32_t(_FLUSH)))
        return mode

    return types.int32(), build


@intrinsic
def restore(typing: Any, mode: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _control(builder, "ldmxcsr", arguments[0])
        return context.get_dummy_value()

    return types.none(types.int32), build

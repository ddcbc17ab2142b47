"""How kernels are compiled and cached.

Numba's own cache goes stale when a callee in another file changes (numba#1833), fails without a writable
folder (numba#5566) and races on NFS through its index (numba#10128). This one keys each kernel on all
kernel sources, keeps it in one immutable file, and compiles afresh whenever that file cannot be used.
"""

import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core import caching, compiler, serialize

from episweep import storage
from episweep.io import activity
from episweep.kernels import simd

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath, which hides NaN (numba#2919), and no reference counts, since nothing is allocated.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"

    def _key(self, arguments: Any, codegen: Any) -> str:
        tools = (sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK)
        target = (codegen.magic_tuple(), simd.NAME)
        return storage.digest(storage.source_digest("kernels"), self.name, tuple(arguments), tools, target)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        stored = storage.cache_get("kernels", self._key(sig, target_context.codegen()))
        if stored is None:
            activity.announce("Compiling the model for this processor. Later runs will reuse it.")
            return None
        # Numba's own cache refreshes the context here. That loads all its NumPy support, which no kernel uses.
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            storage.cache_put("kernels", self._key(sig, cres.codegen), serialize.dumps(cres._reduce()))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    dispatcher.compile = activity.doing("compiling the model")(dispatcher.compile)
    return cast(Function, dispatcher)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, with a type."""
    return cast(Callable[..., Any], numba.extending.intrinsic(definition))

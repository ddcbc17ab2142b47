"""LLVM text into a function that Python calls, cached on disk.

Numba supplies the target, the optimiser and the loader. Its front end is not used: type inference is slow on large
generated Python, and merely starting it takes longer than compiling a small model.

Numba's own cache goes stale when a callee in another file changes (numba#1833), fails without a writable
folder (numba#5566) and races on NFS through its index (numba#10128). This one keys each kernel on its text and on all
kernel sources, keeps it in one immutable file, and compiles afresh whenever that file cannot be used.
"""

import ctypes
import pickle
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import compiler_lock, registry

from episweep import storage
from episweep.io import activity
from episweep.kernels import emit, simd, subnormals

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)  # It releases the GIL.
_loaded: dict[
    str, tuple[Callable[[int, int, int], None], object]
] = {}  # with the library that holds its code


@activity.doing("compiling the model")
def _compile(codegen: Any, name: str, text: str) -> Any:
    body = f"{name}_body"
    module = binding.parse_assembly(
        text.replace(f"@{emit.ENTRY}(", f"@{body}(", 1) + subnormals.flushing(name, body)
    )
    module.triple = binding.get_process_triple()
    library = codegen.create_library(name)
    library.enable_object_caching()
    library.add_llvm_module(module)
    library.finalize()
    return library


def _library(name: str, text: str) -> Any:
    codegen = registry.cpu_target.target_context.codegen()
    tools = sys.version, numba.__version__, llvmlite.__version__
    key = storage.digest(storage.source_digest("kernels"), name, tools, codegen.magic_tuple(), simd.NAME)
    if (stored := storage.cache_get("kernels", key)) is not None:
        return codegen.unserialize_library(pickle.loads(stored))
    activity.announce("Compiling the model for this processor. Later runs will reuse it.")
    library = _compile(codegen, name, text)
    storage.cache_put("kernels", key, pickle.dumps(library.serialize_using_object_code()))
    return library


class Function:
    """The entry of a module that `emit` wrote. It is compiled or loaded when it is first called."""

    def __init__(self, text: str) -> None:
        self._text, self._name = text, f"kernel_{storage.digest(text)}"

    def __call__(self, arrays: int, scratch: int, tiles: int) -> None:
        if self._name not in _loaded:
            with compiler_lock.global_compiler_lock:
                if self._name not in _loaded:
                    library = _library(self._name, self._text)
                    _loaded[self._name] = _SIGNATURE(library.get_pointer_to_function(self._name)), library
        _loaded[self._name][0](arrays, scratch, tiles)

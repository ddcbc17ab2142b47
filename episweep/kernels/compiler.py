"""LLVM text into machine code in this process, through llvmlite, and cached on disk.

Numba's own cache goes stale when a callee in another file changes (numba#1833), fails without a writable
folder (numba#5566) and races on NFS through its index (numba#10128). This one keys an object file on its text, the
processor and the compiler, never changes it, and compiles afresh whenever that file cannot be used.
"""

import ctypes
import functools
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from episweep import storage
from episweep.io import activity
from episweep.kernels import emit, simd, subnormals

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)  # It releases the GIL.
_SOURCE = storage.digest(Path(__file__).read_bytes())  # This file chooses the passes.
_COMPILING = "Compiling the model for this processor. Later runs will reuse it."
_loading = threading.Lock()
_loaded: dict[str, tuple[int, object]] = {}  # an address, and what owns the code there
_EXTERNAL = re.compile(r"^declare [^@]*@(?!llvm\.)|^@.* = external ", re.MULTILINE)


def _machine() -> binding.TargetMachine:
    """A new one for each use, since an engine takes over the one that it is given."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(simd.TARGET.triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        simd.TARGET.cpu, simd.TARGET.features, simd.TARGET.level, relocation, "jitdefault", jit=True
    )


@activity.doing("compiling the model")
def _compile(text: str) -> bytes:
    """An object file. The module has a context of its own, because other threads may be using Numba's."""
    machine = _machine()
    with binding.parse_assembly(text, binding.create_context()) as module:
        module.triple = simd.TARGET.triple
        module.data_layout = str(machine.target_data)
        module.verify()
        # Level 3's extra passes give these kernels much the same code, later.
        tuning = binding.create_pipeline_tuning_options(min(simd.TARGET.level, 2))
        tuning.slp_vectorization = False
        passes = binding.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


def _key(source: str) -> str:
    return storage.digest(source, simd.TARGET, _SOURCE, llvmlite.__version__, binding.llvm_version_info)


def _object_code(text: str) -> bytes:
    if (stored := storage.cache_get("kernels", _key(text))) is not None:
        return bytes(stored)
    activity.announce(_COMPILING)
    code = _compile(text)
    storage.cache_put("kernels", _key(text), code)
    return code


def _load(code: bytes, name: str) -> tuple[int, object]:
    engine = binding.create_mcjit_compiler(binding.parse_assembly("", binding.create_context()), _machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(name), engine


def _jitted(name: str, jit: Callable[[], Any]) -> tuple[int, object]:
    if (stored := storage.cache_get("jitted", name)) is not None:
        return _load(bytes(stored), name)
    activity.announce(_COMPILING)
    function = jit()
    text = function.inspect_llvm()
    if _EXTERNAL.search(text):  # It calls Numba's runtime, as with NUMBA_OPT=0, so it cannot be kept.
        return function.address, function
    code = _compile(text.replace(function.native_name, name))
    storage.cache_put("jitted", name, code)
    return _load(code, name)


def jitted(source: str, jit: Callable[[], Any]) -> int:
    """The address of the `numba.cfunc` that `jit` makes. `source` stands for all that decides its code.

    Once that code is cached, a process need not import Numba, which with its start-up takes over half a second.
    """
    name = f"jitted_{_key(source)}"
    with _loading:
        if name not in _loaded:
            _loaded[name] = _jitted(name, jit)
        return _loaded[name][0]


class Function:
    """The entry of a module that `emit` wrote. It is compiled or loaded when it is first needed."""

    def __init__(self, text: str) -> None:
        self._text = text

    @functools.cached_property
    def address(self) -> int:
        """Of `void (ptr arrays, ptr scratch, i64 tiles)`. The code stays there until the process ends."""
        name = f"kernel_{storage.digest(self._text)}"
        with _loading:
            if name not in _loaded:
                body = self._text.replace(f"@{emit.ENTRY}(", f"@{name}_body(", 1)
                _loaded[name] = _load(_object_code(body + subnormals.flushing(name, f"{name}_body")), name)
            return _loaded[name][0]

    def __call__(self, arrays: int, scratch: int, tiles: int) -> None:
        _SIGNATURE(self.address)(arrays, scratch, tiles)

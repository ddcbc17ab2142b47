"""Text into machine code: the cache of it, and the thread's floating-point mode around it."""

import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from episweep.kernels import compiler, emit, simd
from episweep.llvm import code as ir


def scaled(number, factor):
    code, memory = ir.Code({}), np.array([number])
    place = ir.Value("%scratch", "ptr")
    code.store(code.binary("fmul", code.load("double", place), ir.constant(factor, "double")), place)
    compiler.Function(code.function(emit.HEADING.replace(" align 64", "")))(0, memory.ctypes.data, 0)
    return memory[0]


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("EPISWEEP_CACHE", str(tmp_path))
    monkeypatch.setattr(compiler, "_loaded", {})
    return tmp_path


def test_kept_code_serves_only_the_same_text(cache, monkeypatch):
    assert scaled(2.0, 3.0) == 6
    monkeypatch.setattr(compiler, "_loaded", {})
    monkeypatch.setattr(compiler, "_compile", None)
    assert scaled(5.0, 3.0) == 15
    with pytest.raises(TypeError, match="not callable"):
        scaled(5.0, 4.0)


@pytest.mark.parametrize("change", [{"cpu": "generic"}, {"features": ""}, {"level": 1}], ids=str)
def test_kept_code_serves_only_the_same_target(cache, monkeypatch, change):
    assert scaled(2.0, 3.0) == 6
    monkeypatch.setattr(compiler, "_loaded", {})
    monkeypatch.setattr(simd, "TARGET", simd.TARGET._replace(**change))
    assert scaled(5.0, 3.0) == 15
    assert len(list(cache.glob("kernels/*"))) == 2


def test_threads_compile_and_load_together(cache):
    factors = [float(k % 6) for k in range(24)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda factor: scaled(2.0, factor), factors)) == [2 * x for x in factors]
    assert len(list(cache.glob("kernels/*"))) == 6


def test_damaged_code_is_compiled_again(cache, monkeypatch):
    assert scaled(2.0, 7.0) == 14
    (file,) = cache.glob("kernels/*")
    file.write_bytes(damaged := file.read_bytes()[:-9])
    monkeypatch.setattr(compiler, "_loaded", {})
    assert scaled(3.0, 7.0) == 21
    assert file.read_bytes() != damaged


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 is slow on subnormal numbers")
def test_subnormals_are_zero_in_a_kernel_and_nowhere_else():
    least = np.finfo(float).smallest_normal
    assert scaled(least, 0.25) == 0
    assert scaled(4 * least, 0.25) == least
    assert least * 0.25 > 0

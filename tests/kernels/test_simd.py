"""Every vector shape gives the same answers. The shape is fixed at import, so each has its own process."""

import platform

import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.errors import InputError
from episweep.kernels import simd
from tests.helpers import cli, write

SPEC = """
model = "network"
outputs = ["cases", "cost", "deaths", "turning_day", "cost_by_city"]
[grid]
start = [2020-01-05, 2020-02-11]
days = [7, 20]
alpha = [0.1, 0.2, 0.3]
kappa_e = { from = 0, to = 12, count = 5 }
"""
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


@pytest.mark.parametrize(
    "env",
    [{"EPISWEEP_SIMD": "avx512"}, AVX2, {"EPISWEEP_SIMD": "neon"}, {"NUMBA_CPU_NAME": "generic"}],
    ids=["avx512", "avx2", "neon", "generic"],
)
def test_shapes_agree(small, env):
    if env is AVX2 and platform.machine() != "x86_64":
        env = {"EPISWEEP_SIMD": "avx2"}
    spec = write("spec.toml", SPEC)
    cli("run", spec, "--data", small, env=env)
    forced, native = episweep.open("spec.h5"), episweep.run(spec, data=small)
    for name in ("cases", "cost", "deaths", "turning_day", "cost_by_city"):
        assert_allclose(forced[name], native[name], rtol=1e-13)


def test_numbas_variables_choose_the_target(monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_FEATURES", raising=False)
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_OPT", "1")
    assert simd._target()[1:] == ("generic", "", 1)
    for name, value in (AVX2 | {"NUMBA_OPT": "max"}).items():
        monkeypatch.setenv(name, value)
    assert simd._target()[1:] == ("haswell", "+avx,+avx2,+fma", 3)
    monkeypatch.setenv("NUMBA_OPT", "fast")
    with pytest.raises(InputError, match="NUMBA_OPT: fast is not a level"):
        simd._target()

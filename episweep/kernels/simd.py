"""The processor that code is compiled for, and the vector width and register blocking that suit it.

`EPISWEEP_SIMD` forces a shape. LLVM splits or joins vectors to fit the real processor, so every shape is
correct everywhere, and one machine can test them all.
"""

import os
from typing import NamedTuple

from llvmlite import binding

from episweep.errors import InputError, suggest


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str  # as "+avx2,-avx512f"
    level: int  # of optimisation


class Shape(NamedTuple):
    width: int  # float64 values in a vector register
    rows: int  # that the product accumulates at once


# Vectors of scenarios that advance together. The product then needs rows × VECTORS accumulators,
# VECTORS operands and one broadcast: 28 of 32 registers, or all 16.
VECTORS = 3
SHAPES = {"avx512": Shape(8, 8), "avx2": Shape(4, 4), "neon": Shape(2, 8), "sse2": Shape(2, 3)}
_LEVELS = {"0": 0, "1": 1, "2": 2, "3": 3, "max": 3}


def _host_features(cpu: str) -> str:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask every system.
        return ""
    default = (
        "0" if cpu == "nocona" else "1"
    )  # Virtual machines of that name may claim AVX falsely (numba#9582).
    if os.environ.get("NUMBA_ENABLE_AVX", default) == "0":
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())


def _target() -> Target:
    """This machine's processor, unless Numba's environment variables name another."""
    cpu = os.environ.get("NUMBA_CPU_NAME", binding.get_host_cpu_name())
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if cpu.lower() == "generic" else _host_features(cpu))
    level = os.environ.get("NUMBA_OPT", "3")
    if level not in _LEVELS:
        raise InputError(f"NUMBA_OPT: {level} is not a level of optimisation. Use 0, 1, 2, 3 or max.")
    return Target(binding.get_process_triple(), cpu, features, _LEVELS[level])


def _choose(features: str) -> str:
    if forced := os.environ.get("EPISWEEP_SIMD"):
        if forced not in SHAPES:
            raise InputError(f"EPISWEEP_SIMD: {forced} is not a vector shape. {suggest(forced, SHAPES)}")
        return forced
    for feature, name in (("+avx512f", "avx512"), ("+avx", "avx2"), ("+avx2", "avx2"), ("+neon", "neon")):
        if feature in features.split(","):
            return name
    return "neon" if os.uname().machine in ("aarch64", "arm64") else "sse2"


TARGET = _target()
NAME = _choose(TARGET.features)
WIDTH, ROWS = SHAPES[NAME]
TILE = VECTORS * WIDTH

"""The vector width and the register blocking, picked from the processor that Numba compiles for.

`EPISWEEP_SIMD` forces a shape. LLVM splits or joins vectors to fit the real processor, so every shape is
correct everywhere, and one machine can test them all.
"""

import os
from typing import NamedTuple

from numba.core import codegen, config

from episweep.errors import InputError, suggest


class Shape(NamedTuple):
    width: int  # float64 values in a vector register
    rows: int  # that the product accumulates at once


# Vectors of scenarios that advance together. The product then needs rows × VECTORS accumulators,
# VECTORS operands and one broadcast: 28 of 32 registers, or all 16.
VECTORS = 3
SHAPES = {"avx512": Shape(8, 8), "avx2": Shape(4, 4), "neon": Shape(2, 8), "sse2": Shape(2, 3)}


def _choose() -> str:
    if forced := os.environ.get("EPISWEEP_SIMD"):
        if forced not in SHAPES:
            raise InputError(f"EPISWEEP_SIMD: {forced} is not a vector shape. {suggest(forced, SHAPES)}")
        return forced
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    for feature, name in (("+avx512f", "avx512"), ("+avx", "avx2"), ("+avx2", "avx2"), ("+neon", "neon")):
        if feature in features.split(","):
            return name
    return "neon" if os.uname().machine in ("aarch64", "arm64") else "sse2"


NAME = _choose()
WIDTH, ROWS = SHAPES[NAME]
TILE = VECTORS * WIDTH

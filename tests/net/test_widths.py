"""Random models at each SIMD width."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("width", ["avx512", "avx2", "neon", "sse2"])
@pytest.mark.parametrize(
    "seed", [4032, *(pytest.param(k, marks=pytest.mark.slow) for k in range(4050, 4054))]
)
def test_every_width_is_right(seed, width):
    """The width is fixed at import, so each has its own process."""
    command = [sys.executable, "-m", "tests.net.trial", str(seed)]
    environment = os.environ | {"EPISWEEP_SIMD": width}
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

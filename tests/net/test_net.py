"""Random models against the interpreter. `python -m tests.net.trial SEED` runs one by itself."""

import collections

import numpy as np
import pytest

from episweep.ir import program
from episweep.kernels import kernel
from episweep.solver import compiled, sharing
from episweep.transforms import (
    driver,
    resident,
    versioning,
)
from tests.net.trial import Trial

QUICK = [2245, 4083, 6000]
SLOW = [*range(70), 1422, 1469, *range(2010, 2110), *range(4010, 4040), *range(6001, 6013)]


@pytest.fixture
def poisoned(monkeypatch):
    """Memory that a kernel reads before writing it then spoils an answer."""
    aligned = kernel.aligned

    def of_nan(shape):
        memory = aligned(shape)
        memory[...] = np.nan
        return memory

    monkeypatch.setattr(kernel, "aligned", of_nan)


@pytest.fixture
def eager(monkeypatch):
    """Passes that wait for a large model or a large sweep take a small one."""
    monkeypatch.setattr(resident, "_LEAST_EACH", 1)
    monkeypatch.setattr(resident, "_LEAST_IN_ALL", 1)
    monkeypatch.setattr(versioning, "_WORTH_A_FORM", 1)
    monkeypatch.setattr(compiled, "_WORTH_SHARING", 1)
    monkeypatch.setattr(sharing, "_LEAST_TILES", 0)
    monkeypatch.setattr(sharing, "_LEAST_A_CALENDAR", 0)


@pytest.fixture
def reached():
    """How often each pass has changed something."""
    counts = collections.Counter()

    def contents(ir):
        return program.outline(ir) if isinstance(ir, tuple) else getattr(ir, "nodes", None)

    def count(name, before, after):
        counts[name] += contents(before) != contents(after)

    with driver.watching(count):
        yield counts


def test_a_few_seeds_reach_every_pass_and_are_right(poisoned, eager, reached):
    for seed in QUICK:
        Trial(seed).check()
    print(dict(reached))
    assert [name for name in driver.PASSES if not reached[name]] == ["coupling"]  # It needs a tolerance.


@pytest.mark.slow
@pytest.mark.parametrize("seed", SLOW)
def test_a_seed_is_right(seed, poisoned, request):
    if seed % 2:
        request.getfixturevalue("eager")
    Trial(seed).check()

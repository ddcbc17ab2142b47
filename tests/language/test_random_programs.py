import datetime as dt

import numpy as np
import pytest

import episweep
from episweep.solver import backward
from tests.language import programs
from tests.language.helpers import assert_close, solved
from tests.reference import language as reference

SMOOTH = ["end", "top", "area", "rest"]


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, slow))]


def scenarios(seed, model):
    """Fourteen, which fill no tile evenly, and of which some differ only in their days."""
    random, found = np.random.default_rng(seed), []
    for _ in range(7):
        point = {
            "a": random.uniform(0.1, 1),
            "b": random.uniform(0.1, 1),
            "shift": int(random.integers(0, 4)),
        }
        point |= {"by_many": random.random(7).tolist()} if seed % 3 else {}
        point |= (
            {"start": dt.date(2020, 1, int(random.integers(1, 5)))} if "start" in model.parameters else {}
        )
        found += [point | {"days": int(days)} for days in random.choice(range(1, 7), 2, replace=False)]
    return found, {"model": model, "grid": {"point": dict(enumerate(found))}}


@pytest.mark.parametrize("seed", seeds(12, 150))
def test_values_are_numpys(seed):
    points, spec = scenarios(seed, episweep_model := programs.declare(episweep, seed))
    found, plain = solved(spec), programs.declare(reference, seed)
    with np.errstate(invalid="ignore"):
        expected = [plain.run(point, longest_delay=4) for point in points]
    for name in episweep_model.outputs:
        assert_close(found[name], [each[name] for each in expected], 1e-9, name)


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_forward_and_reverse_agree_and_values_keep_their_bits(seed, monkeypatch):
    points, spec = scenarios(seed, programs.declare(episweep, seed))
    spec |= {"outputs": SMOOTH}
    wrt = ["a", "by_many[2]", "by_both[3,1]"] if seed % 2 else ["a", "b", "by_many"]
    if seed % 4 > 1:
        monkeypatch.setattr(backward, "CAP", 1000)
        monkeypatch.setattr(backward, "fits", lambda *given: True)
    plain, forward, reverse = (
        solved(spec),
        *(solved(spec | {"gradients": wrt}, way) for way in ("forward", "reverse")),
    )
    slow = programs.declare(reference, seed)
    with np.errstate(invalid="ignore"):
        low, high = (
            slow.run(points[0] | {"a": points[0]["a"] + step}, longest_delay=4) for step in (-1e-6, 1e-6)
        )
    for name in SMOOTH:
        assert plain[name].tobytes() == forward[name].tobytes() == reverse[name].tobytes(), name
        assert_close(reverse[f"{name}_gradient"], forward[f"{name}_gradient"], 1e-9, name)
        np.testing.assert_allclose(
            forward[f"{name}_gradient"][0, ..., 0], (high[name] - low[name]) / 2e-6, 1e-5, 1e-7
        )

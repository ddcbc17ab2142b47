"""Points times elements: what cannot be held is refused before it is drawn."""

import math

import pytest

import episweep
from episweep import InputError, Model, Parameter, final
from episweep.sweeps.running import blocks

RANGE = {"rate": {"from": 0.1, "to": 0.2}}


def places(count):
    return Model(
        "places",
        dims={"place": count},
        parameters={"rate": Parameter(0.1, dims="place")},
        states=lambda m: {"x": m.rate},
        update=lambda m: {"x": m.x / 2},
        outputs={"left": final(lambda m: m.x.sum())},
        days=1,
    )


@pytest.mark.parametrize(
    ("method", "elements", "count", "limit"),
    [
        ("sobol", 21_202, 2, "sobol's limit of 21,201"),
        ("saltelli", 10_601, 2, "saltelli's limit of 10,600"),
        ("sobol", 9000, 9_000_000, "9,000,000 points of 9,000 .* limit of .* GiB of memory"),
        ("latin", 9000, 9_000_000, "9,000,000 points of 9,000 .* limit of .* GiB of memory"),
        ("saltelli", 9000, 1024, "9,218,048 points of 9,000 .* limit of .* GiB of memory"),
        ("morris", 9000, 1000, "9,001,000 points of 9,000 .* limit of .* GiB of memory"),
    ],
)
def test_a_sample_past_a_limit_is_refused(method, elements, count, limit):
    sample = {"method": method, "count": count, "parameters": RANGE}
    with pytest.raises(InputError, match=limit):
        episweep.run({"model": places(elements), "sample": sample})


@pytest.mark.parametrize(("method", "points"), [("fit", "5,632,000"), ("imis", "22,000,000")])
def test_so_are_a_calibrations_first_points(method, points):
    targets = [{"output": "left", "value": 1500}]
    with pytest.raises(InputError, match=f"{points} points of 22,000 .* limit of .* GiB of memory"):
        episweep.calibrate({"model": places(22_000), "method": method, "priors": RANGE, "targets": targets})


def test_a_block_holds_fewer_scenarios_where_many_elements_vary():
    narrow, wide = (blocks.cut((10_000, 1000), (0, 0), 1e-7, 9, varied=varied) for varied in (2, 5000))
    assert math.prod(narrow.block) == 500_000
    assert math.prod(wide.block) == 3000

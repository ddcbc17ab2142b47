"""What a run prints: what each lever buys and costs, and no range for a ratio whose denominator nears 0."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import episweep
from episweep.analysis import summary
from episweep.dates import to_date
from episweep.io.files import Folder
from episweep.io.networks import folder
from tests.helpers import cli
from tests.language.helpers import still
from tests.networks import Net
from tests.reference import network as reference

STARTS = [date(2019, 12, 31), date(2020, 1, 16), date(2020, 2, 5), date(2020, 2, 28), date(2020, 3, 16)]
POLICIES = {
    "kappa_i 9 to 8": {"kappa_i": 8},
    "kappa_i 9 to 0": {"kappa_i": 0},
    "kappa_e 16 to 14": {"kappa_e": 14},
    "kappa_e 16 to 0": {"kappa_e": 0},
    "travel_level 1 to 0.8": {"travel_level": 0.8},
    "travel_level 1 to 0.2": {"travel_level": 0.2},
    "all three, all the way": {"kappa_i": 0, "kappa_e": 0, "travel_level": 0.2},
}


def dense(network):
    """With Wuhan first, where the reference seeds."""
    count, order = len(network.name), np.argsort(network.name != "Wuhan", kind="stable")
    flows = np.zeros((len(network.days) * count, count))
    flows[np.repeat(np.arange(len(flows)), np.diff(network.first_link)), network.origin] = network.travellers
    days = zip(network.days, flows.reshape(-1, count, count), strict=True)
    matrices = {to_date(day): arrivals.T[np.ix_(order, order)] for day, arrivals in days}
    return Net(network.population[order], list(network.region[order]), matrices, [])


def rows(text):
    cells = (re.split(r"\s{2,}", line.removeprefix("- ").strip()) for line in text.splitlines())
    return {name: rest for name, *rest in cells if rest}


def printed(text):
    """The cases with no lever cut, the changes and the costs."""
    top, changes, costs = map(rows, re.split("Change in cases|Cost, as output lost", text))
    return top["Cases with no lever cut"], changes, costs


def assert_reads(cell, share):
    """To the digits that it shows."""
    if cell == "0":
        assert abs(share) < 1e-12
    elif cell == "<0.01%":
        assert 0 < abs(share) < 1e-4
    elif cell == "-99.9%":
        assert -1 < share < -0.9985
    else:
        digits = cell.removesuffix("%")
        assert abs(float(digits) - 100 * share) <= 0.5 * 10 ** -len(digits.partition(".")[2])


@pytest.mark.parametrize("real", [False, True], ids=["synthetic", "real"])
def test_five_stages_against_the_slow_reference(real, request):
    data = request.getfixturevalue("china") if real else None
    said = cli("run", "five-stages", *["--data", data] * real).stdout
    assert said.count("\n") < 26
    assert max(map(len, said.splitlines())) <= 100
    assert "per_cost" not in said
    assert rows(said)["Control starts on"] == list(map(str, STARTS))
    (cases, changes, costs), net = printed(said), dense(folder.read_network(Folder(data) if real else None))
    assert list(changes) == list(POLICIES)
    for k, start in enumerate(STARTS):
        free = reference.run(net, start=start)
        assert cases[k] == f"{free['cases']:,.0f}"
        for name, policy in POLICIES.items():
            expected = reference.run(net, start=start, **policy)
            assert_reads(changes[name][k], expected["cases"] / free["cases"] - 1)
            assert_reads(costs.get(name, costs["any other above"])[k], expected["cost"])
    shown = summary.describe(Path("five-stages.h5"), contents=True)
    assert said.partition("\n\n")[2].strip() in shown
    assert (
        rows(shown)["case_change_per_cost"]
        == rows(shown)["city_change_per_cost"]
        == ["1", *["cost nears 0"] * 5]
    )


def described(spec, **options):
    episweep.run(spec, "a.h5", overwrite=True, **options).close()
    return summary.describe(Path("a.h5"), contents=False)


def test_axes_in_any_order_and_one_stage(small):
    grid = {"travel_level": [0.2, 1, 0.8], "kappa_e": [16, 14, 0], "kappa_i": [8, 0, 9]}
    found = printed(described({"model": "network", "grid": grid}, data=small))
    rising = {name: sorted(grid[name]) for name in reversed(grid)}
    assert found == printed(described({"model": "network", "grid": rising}, data=small))
    assert list(found[1]) == list(POLICIES)
    cases, changes, _ = printed(
        described({"model": "network", "grid": grid, "fixed": {"seed_cases": 0}}, data=small)
    )
    assert (cases, changes["kappa_i 9 to 0"]) == (["0"], ["none"])
    other = described({"model": "network", "grid": grid | {"days": [10, 20]}}, data=small)
    assert "lever" not in other
    assert "deaths" in other


def test_a_ratio_keeps_its_range_unless_its_denominator_nears_0(small):
    outputs = {"b": episweep.final("x0"), "a_per_b": episweep.final(lambda m: m.a / m.x0)}
    spec = {"model": still(parameters={"a": 1.0, "x0": 1.0}, outputs=outputs)}
    assert rows(described(spec | {"grid": {"x0": [2, 3, 4, 5, 6, 7, 1e6]}}))["a_per_b"][1] == "1e-06 to 0.5"
    assert rows(described(spec | {"grid": {"x0": [2, 3, 4, 5, 6, 7, 1e-6]}}))["a_per_b"][1] == "b nears 0"
    alone = {"model": "network", "outputs": ["case_change_per_cost"], "fixed": {"kappa_e": 15.9999999}}
    assert rows(described(alone, data=small))["case_change_per_cost"][1] == "cost nears 0"


def test_the_last_step_with_the_other_axes_at_their_lowest():
    outputs = {"y": episweep.final(lambda m: (1 + m.a) * (1 + m.b))}
    model = episweep.Model(
        "product", parameters={"a": 1, "b": 1}, states={}, rates=lambda m: {}, outputs=outputs
    )
    swept = episweep.run({"model": model, "grid": {"a": [0, 1, 3], "b": [4, 2, 0]}}, "a.h5")
    assert episweep.steps(swept)[["a", "b"]].values.tolist() == [[50, 40], [25, 40]]
    assert episweep.steps(swept, last_at="lowest")[["a", "b"]].values.tolist() == [[50, 40], [5, 10]]
    assert "other axes are held at their highest." in cli("steps", "a.h5").stdout
    lines = cli("steps", "a.h5", "--last-at", "lowest").stdout.splitlines()
    assert lines[-3].split() == ["y", "last", "5", "10"]
    assert lines[-1].endswith("at their lowest on the last.")
    with pytest.raises(episweep.InputError, match="Choose highest or lowest"):
        episweep.steps(swept, last_at="least")

"""Each shipped Rt is written by hand. `reproduction_number` finds the same from the model's own update."""

import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.models import registry
from tests.helpers import write
from tests.networks import day


def with_outputs(name, **numbers):
    more = "".join(f'"{key}": final(episweep.reproduction_number({x})), ' for key, x in numbers.items())
    source = registry.source(name).replace('"Rt": ', more + '"Rt": ')
    return registry.from_file(
        write("mine.py", source.replace("import numpy", "import episweep\nimport numpy", 1))
    )[0]


@pytest.mark.parametrize("commuting", [False, True])
def test_network(small, commuting):
    """With nobody infected, S does not depend on who is."""
    found = '["E", "I"], {"E": lambda m: update(m)["E"] - (1 / m.alpha - 1) * m.onsets}'
    fixed = {"seed_cases": 0, "commuting": commuting, "days": 2, "kappa_i_shift": [0, 5, 1, 0, 2, 7, 3]}
    grid = {"start": [day(-2), day(9)], "travel_level": [0, 4]}
    spec = {"model": with_outputs("network", found=found), "fixed": fixed, "grid": grid}
    result = episweep.run(spec | {"outputs": ["Rt", "found"]}, data=small)
    assert_allclose(result.Rt, result.found, rtol=1e-11, equal_nan=False)
    assert (abs(result.Rt.diff("travel_level")) > 1e-4).all()


def test_cohort():
    def number(group, ages, distancing):
        new = f'lambda m: m.{group}_S * force(m, people(m, "{group}"), m.ages[{ages}], {distancing})'
        return f'["{group}_E", "{group}_A", "{group}_Y"], {{"{group}_E": {new}}}'

    model = with_outputs(
        "cohort",
        first=number("source", 0, "m.t >= m.distancing_start"),
        most=number("free", "1:", "distancing_elsewhere(m)"),
    )
    fixed = {"exposed_infectiousness": 0.2, "asymptomatic_infectiousness": 0.6}
    grid = {"start": [day(22), day(200)], "mixing": ["published", "printed"]}
    result = episweep.run({"model": model, "fixed": fixed, "grid": grid, "outputs": ["Rt", "first", "most"]})
    assert_allclose(result.Rt[..., 0], result["first"], rtol=1e-12)
    assert_allclose(result.Rt[..., 1:].max("city"), result.most, rtol=1e-12)

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from tests.helpers import defaults, named_axis, near_defaults
from tests.networks import day
from tests.reference import border as reference
from validation import border as paper


def random_parameters(random):
    return near_defaults("border", random) | {
        "beta": random.uniform(0.2, 0.8),
        "travel": random.choice([0.01, random.uniform(0, 2)]),
        "stay_before": random.choice([0, 14, random.uniform(0, 25)]),
        "stay_after": random.choice([0, 7, random.uniform(0, 25)]),
        "booster_yearend": random.choice([1, random.uniform(0.3, 1)]),
        "switch_date": day(random.integers(-20, 400), date(2022, 1, 1)),
        "peak_start": day(random.integers(-20, 400), date(2022, 1, 1)),
    }


def test_agrees_with_the_reference():
    random = np.random.default_rng(0)
    rows = [random_parameters(random) for _ in range(29)]
    found, expected = (
        episweep.run({"model": "border", "grid": {"case": named_axis(rows)}}),
        [reference.run(row) for row in rows],
    )
    for name in expected[0].keys() - {"states"}:
        assert_allclose(found[name], [each[name] for each in expected], rtol=1e-10, err_msg=name)
    assert set(found.within_capacity.values) == {0, 1}


def test_check_values():
    found = episweep.run("border-2022")
    names = ["cases", "deaths", "max_new_cases", "max_quarantined", "max_beds", "max_icu", "max_hotel_rooms"]
    for labels, expected in {
        ("low", "1.0", "0", "no", "A"): [17181688, 160003.77, 247867.16, 4532353.7, 244146.86, 51460.721, 0],
        ("high", "0.5", "14-7", "yes", "ABC"): [
            1360.1711,
            12.876062,
            6.8864993,
            3626.4132,
            143.81787,
            14.521162,
            209020,
        ],
        ("high", "0.2", "7-0", "no", "AB"): [
            37940.227,
            359.53832,
            179.49452,
            5036.0247,
            253.18631,
            47.972593,
            41804,
        ],
    }.items():
        assert_allclose([found[name].loc[labels] for name in names], expected, rtol=1e-6)


def test_every_cell_of_table_s4():
    errors = paper.errors().to_numpy()
    assert errors.size == 1680
    assert (errors <= 4).all()


@pytest.mark.parametrize("seed", range(8))
def test_simulate_conserves_people_and_nothing_goes_negative(seed):
    p = (
        defaults("border")
        | random_parameters(np.random.default_rng(seed))
        | ({"booster_yearend": 1} if seed else {})
    )
    run = episweep.simulate("border", **p)
    states = np.stack([run[name] for name in reference.STATES], axis=1)
    assert_allclose(states, reference.run(p)["states"], rtol=1e-10, atol=1e-6)
    arrived = np.append(0, np.cumsum(run.arrivals[:-1]))
    assert_allclose(states[:, :15].sum(axis=1), p["population"] + p["boosted_at_start"] + arrived, rtol=1e-13)
    assert states.min() >= 0
    assert run.date[-1] == np.datetime64("2023-01-01")

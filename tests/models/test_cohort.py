from datetime import date
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.models import registry
from tests.helpers import defaults, named_axis, near_defaults, write
from tests.networks import day
from tests.reference import cohort as reference
from validation import cohort as paper

OUTPUTS = [name for name in registry.find("cohort").outputs if name != "Rt"]
STATES = [
    "susceptible",
    "exposed",
    "asymptomatic",
    "symptomatic",
    "recovered_asymptomatic",
    "recovered_symptomatic",
    "dead",
]


def random_parameters(random):
    dates = [
        name for name, value in defaults("cohort").items() if isinstance(value, date) and name != "last_day"
    ]
    found = near_defaults("cohort", random, 0.2) | {name: day(random.integers(-40, 100)) for name in dates}
    return found | {
        "quarantine_days": random.choice([0, 1, 2, 14, 14, 14, 200]),
        "mixing": random.choice(["published", "printed"]),
    }


def assert_agrees(rows, fixed, cities=reference.CITIES, data=None):
    spec = {"model": "cohort", "outputs": OUTPUTS, "fixed": fixed, "grid": {"case": named_axis(rows)}}
    found = episweep.run(spec, data=data)
    expected = [reference.run(defaults("cohort") | fixed | row, cities) for row in rows]
    for name in OUTPUTS:
        assert_allclose(found[name], [each[name] for each in expected], rtol=1e-10, err_msg=name)


@pytest.mark.parametrize(("count", "last_day"), [(61, date(2020, 3, 31)), (3, date(2019, 12, 15))])
def test_agrees_with_the_reference(count, last_day):
    random = np.random.default_rng(count)
    assert_agrees([random_parameters(random) for _ in range(count)], {"last_day": last_day})


def test_edge_cases_agree_with_the_reference():
    edges = [{"contact_reduction": 1}, {"screening_effectiveness": 0}]
    edges += [
        {"screening_start": day(k), "quarantine_days": q} for k in (-31, -30, -29, 90, 91) for q in (0, 3)
    ]
    assert_agrees(edges, {"lockdown_start": day(22), "screening_start": day(22), "distancing_start": day(22)})


@pytest.mark.parametrize("count", [1, 6])
def test_other_cities(count):
    random = np.random.default_rng(count)
    cities = [
        (random.uniform(1e7, 3e7), random.uniform(4, 9, 3), random.uniform(0, 0.1, 3), 1e7 * k)
        for k in range(count)
    ]
    lines = [",".join(map(str, [f"City {k}", c[0], *c[1], *c[2], c[3]])) for k, c in enumerate(cities)]
    write(
        "cities.csv",
        "\n".join(
            [
                "name,population,youth,adult,elderly,share_normal,share_holiday,share_lockdown,daily_loss",
                *lines,
            ]
        ),
    )
    assert_agrees([random_parameters(random) | {"beta": 0.02} for _ in range(3)], {}, cities, Path())


@pytest.mark.parametrize(
    ("fixed", "deaths", "infections", "cost"),
    [
        (
            {},
            [3226.30504, 26.4407856, 10.9873256, 8.06506737],
            [97.3756821, 6.40459188, 3.9509764, 2.57879986],
            [25.6250927, 8.93117656, 13.3043278, 14.3452404],
        ),
        (
            {"screening_start": "2020-02-03", "screening_effectiveness": 0.6, "quarantine_days": 7}
            | {"new_year_contacts": 1.2, "mixing": "printed"},
            [2013.26909, 19.7863115, 7.03530641, 5.67723669],
            [95.5479876, 8.10128509, 4.96175719, 3.25683377],
            [25.9773715, 8.96865244, 13.3252706, 14.3606723],
        ),
        (
            {"lockdown_start": "2020-02-01", "distancing_start": "2020-01-15", "quarantine_days": 0},
            [1557.35883, 16.0127408, 6.50749878, 4.80009223],
            [36.7106162, 3.89676138, 2.3330343, 1.53304571],
            [23.0395449, 10.7664931, 16.0852834, 17.3507564],
        ),
    ],
)
def test_check_values(fixed, deaths, infections, cost):
    found = episweep.run({"model": "cohort", "fixed": fixed})
    assert_allclose(
        [found.deaths, found.infections_per_10k, found.total_cost / 1e9],
        [deaths, infections, cost],
        rtol=1e-8,
    )


def test_every_cell_of_tables_4_and_6():
    for table, name, published, model in paper.pairs():
        allowed = np.maximum(0.03 * published, name == "deaths")
        assert (abs(model - published) <= allowed).all(), (table, name)


def test_wuhans_cheapest_starts():
    assert paper.cheapest_starts() == ["2020-01-23", "2020-02-10", "2020-02-20"]


@pytest.mark.parametrize("seed", range(6))
def test_simulate_follows_the_reference_and_conserves_people(seed):
    p = defaults("cohort") | random_parameters(np.random.default_rng(seed)) | {"lockdown_start": day(200)}
    p["domestic_in"] = 0.95 * p["domestic_out"]  # or four months without a lockdown could empty Wuhan
    p |= {"beta": 0.02, "holiday_in": p["domestic_in"], "holiday_out": p["domestic_out"]}
    run = episweep.simulate("cohort", **p)
    states = np.stack([run[name] for name in STATES], axis=2)
    assert_allclose(states, reference.run(p)["states"], rtol=1e-10, atol=1e-12)
    gained = np.diff(states.sum(axis=(2, 3)), axis=0)
    assert_allclose(
        gained[:, 0], p["domestic_in"] + p["abroad_in"] - p["domestic_out"] - p["abroad_out"], atol=1e-6
    )
    assert_allclose(gained[:, 2], 0.0086 * p["domestic_out"], atol=1e-6)


def test_rates_above_one_a_day_are_refused():
    with pytest.raises(
        episweep.InputError, match=r"grid.mortality_scale: .* all of a compartment in a day. Lower it"
    ):
        episweep.run({"model": "cohort", "grid": {"mortality_scale": [1, 15]}})


def test_a_failed_scenario_is_nan_counted_and_explained():
    found = episweep.run({"model": "cohort", "gradients": ["beta"], "grid": {"beta": [0.03, 0.9, 0.04]}})
    assert found.failed == 1
    assert (
        found.failure.flag_meanings.split()[found.failure[1].item()]
        == "a_day_took_more_than_all_of_a_compartment"
    )
    for name in ("deaths", "policy_cost", "deaths_slope", "deaths_gradient"):
        assert found[name][1].isnull().all()
    assert found.deaths[[0, 2]].notnull().all()


def test_the_appendix_example_holds_the_status_quo():
    found = episweep.run("cohort-sensitivity").deaths.sel(new_year_contacts=1, contact_reduction=0.5)
    assert found.sel(screening_effectiveness=1, distancing_end="status quo", city="Wuhan") == pytest.approx(
        3226.30504
    )

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.models import registry
from tests.helpers import cli, named_axis, near_defaults
from tests.networks import day, random_network, random_parameters
from tests.reference import network as reference

CONDITIONS = {
    "network": lambda random: (
        {"start": day(random.integers(10, 40)), "smoothing": random.uniform(0.6, 0.9)}
        | {
            "capacity": random.uniform(5, 40),
            "kappa_e": random.uniform(2, 9),
            "seed_cases": random.uniform(0.1, 0.3),
        }
    ),
    "cohort": lambda random: {
        "screening_start": day(random.integers(0, 40)),
        "quarantine_days": random.integers(0, 9),
    },
    "border": lambda random: {
        "stay_after": random.uniform(1, 6),
        "booster_yearend": random.uniform(0.7, 0.99),
    },
}


def richardson(spec, row, names):
    """[name] of datasets of derivatives, from central differences at three steps."""
    steps = [1e-4 * row[name] * k for name in names for k in (1, -1, 0.5, -0.5, 0.25, -0.25)]
    rows = [row | {name: row[name] + step} for name, step in zip(np.repeat(names, 6), steps, strict=True)]
    found = episweep.run(spec | {"grid": {"case": named_axis(rows)}})

    def derivative(output, k):
        values = found[output].values[6 * k : 6 * k + 6]
        wide, middle, narrow = ((values[n] - values[n + 1]) / (2 * steps[6 * k + n]) for n in (0, 2, 4))
        return (16 * (4 * narrow - middle) - (4 * middle - wide)) / 45

    return derivative


@pytest.mark.parametrize("model", CONDITIONS)
def test_every_continuous_parameter_matches_richardson_differences(model, small):
    random, declared = np.random.default_rng(1), registry.bind(registry.find(model), None)
    rows = [near_defaults(model, random, 0.2) | CONDITIONS[model](random) for _ in range(3)]
    names = list(near_defaults(model, random))
    outputs = [name for name, output in declared.outputs.items() if not output.derivative_of]
    spec = {"model": model, "outputs": outputs, "grid": {"case": named_axis(rows)}}
    spec |= {"data": small, "fixed": {"balance_travel": False}} if model == "network" else {}
    smooth = [
        name for name in outputs if declared.outputs[name].smooth != "never" and name != "max_hotel_rooms"
    ]
    plain, exact = episweep.run(spec), episweep.run(spec | {"gradients": names, "outputs": smooth})
    for case, row in enumerate(rows):
        derivative = richardson(spec, row, names)
        for output in smooth:
            assert exact[output].values.tobytes() == plain[output].values.tobytes()
            for k, name in enumerate(names):
                # Differences cannot resolve less than the rounding of the value over the step.
                expected, floor = (
                    derivative(output, k),
                    1e-9 * abs(plain[output].values[case]).max() / row[name],
                )
                own = [each.partition("[")[0] == name for each in exact.wrt.values]
                found = exact[f"{output}_gradient"].values[case][..., own].sum(axis=-1)
                assert_allclose(found, expected, rtol=1e-6, atol=floor, err_msg=f"{output} by {name}")


def test_a_peak_is_differentiated_on_its_day():
    spec = {"model": "border", "outputs": ["max_hotel_rooms"], "gradients": ["travel", "base_arrivals"]}
    found = episweep.run(spec | {"fixed": {"travel": 0.5}})
    assert_allclose(found.max_hotel_rooms_gradient, [14 * 32370, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("density", "scheduled", "balance"), [(0.6, False, True), (0.6, True, False), (0.1, False, False)]
)
def test_derivatives_by_city(density, scheduled, balance):
    net, random = random_network(3, 11, density, scheduled), np.random.default_rng(3)
    rows = [
        random_parameters(random, scheduled) | {"smoothing": 0.8, "start": day(10 * (k % 3))}
        for k in range(30)
    ]
    found = episweep.run(
        {
            "model": "network",
            "data": net.write(Path("data")),
            "outputs": ["cases", "cost", "cases_city_gradient", "cost_city_gradient"],
            "gradients": ["kappa_i", "kappa_e"],
            "fixed": {"balance_travel": balance},
            "grid": {"case": named_axis(rows)},
        }
    )
    for name in ("cases", "cost"):
        assert_allclose(found[f"{name}_city_gradient"].sum("city"), found[f"{name}_gradient"], rtol=1e-10)
    row = rows[0] | {"balance_travel": balance}
    for city in (0, 4):
        for k, kappa in enumerate(found.kappa.values):
            up, down = (
                reference.run(net, **row | {kappa: row[kappa] + h * np.eye(11)[city]}) for h in (1e-4, -1e-4)
            )
            for name in ("cases", "cost"):
                assert_allclose(
                    found[f"{name}_city_gradient"][0, city, k], (up[name] - down[name]) / 2e-4, rtol=1e-5
                )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"gradients": ["start"]}, "start is a date, so it has no exact derivative.*slopes"),
        ({"gradients": ["days"]}, "days is a whole number.*slopes"),
        ({"gradients": ["mixing"], "model": "cohort"}, "mixing is a label.*slopes"),
        ({"gradients": ["alpha"], "outputs": ["cost"]}, "cost has no exact gradient.*Set smoothing above 0"),
        (
            {"gradients": ["alpha"], "outputs": ["cost"], "grid": {"smoothing": [0, 0.1]}},
            "Set smoothing above 0",
        ),
        ({"gradients": ["alpha"], "outputs": ["turning_day"], "fixed": {"smoothing": 0.1}}, "whole steps"),
        ({"outputs": ["cost_city_gradient"]}, "cost has no exact gradient"),
        ({"gradients": ["beta"], "outputs": ["within_capacity"], "model": "border"}, "whole steps"),
        (
            {"gradients": ["stay_after"], "outputs": ["max_hotel_rooms"], "model": "border"},
            "with stay_after only in steps",
        ),
    ],
)
def test_no_silent_zeros(spec, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.run({"model": "network"} | spec)


def test_outputs_that_jump_are_left_out_with_a_notice(small, caplog):
    found = episweep.run({"model": "network", "gradients": ["kappa_i", "kappa_e"]}, "out.h5", data=small)
    assert {name for name in found if name.endswith("_gradient")} == {
        f"{name}_gradient" for name in ("cases", "case_change", "new_cases", "deaths")
    }
    assert "No exact gradient is written for infected_cities, cost" in caplog.text
    assert "Set smoothing above 0" in caplog.text
    assert episweep.run("out.h5", "again.h5").fingerprint == found.fingerprint


def test_elasticities_of_a_power_law_are_its_exponents():
    outputs = {"y": episweep.final(lambda m: m.a**2 * m.b**-0.5 * m.c**3 * m.d)}
    model = episweep.Model(
        "power", parameters=dict.fromkeys("abcd", 2), states={}, rates=lambda m: {}, outputs=outputs
    )
    grid = {"a": [1, 3], "level": {"low": {"b": 5}, "usual": {}}, "d": [1, 2, 4]}
    found = episweep.elasticities(
        episweep.run({"model": model, "gradients": ["a", "b", "c"], "grid": grid}), "y"
    )
    assert found.wrt.values.tolist() == ["a", "b", "c", "d"]
    assert_allclose(found, np.broadcast_to([2, -0.5, 3, 1], (2, 2, 3, 4)))


def test_first_and_last_steps(china):
    found = episweep.run("five-stages", "stages.h5", data=china)
    table = episweep.steps(found).set_index(["start", "output", "step"])
    cases = found.cases.sel(start="2020-02-05", kappa_e=16, travel_level=1).values
    assert table.loc[("2020-02-05", "cases", "first"), "kappa_i"] == pytest.approx(
        100 * (1 - cases[8] / cases[9])
    )
    assert table.loc[("2020-02-05", "cases", "last"), "kappa_i"] == pytest.approx(
        100 * (cases[1] - cases[0]) / cases[9]
    )
    assert "infected_cities" in cli("steps", "stages.h5").stdout


def test_the_gradient_field_example():
    found = episweep.run("gradient-field", "field.h5")
    assert found.cost_city_gradient.dims == ("kappa_i", "kappa_e", "city", "kappa")
    assert_allclose(found.cases_city_gradient.sum("city"), found.cases_gradient[..., :2], rtol=1e-10)
    assert (
        "travel_level"
        in cli("elasticities", "field.h5", "cases", "--at", "kappa_i=3", "--at", "kappa_e=4").stdout
    )

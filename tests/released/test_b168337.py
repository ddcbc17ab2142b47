"""What commit b168337 gave its users still opens, runs and is there. Its files are never regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray

import episweep
from tests.released import models, surface
from tests.released.comparing import assert_same_arguments, assert_same_numbers, changes

FOLDER = Path(__file__).with_name("b168337")
RESULTS, SIMULATIONS, SURFACE = (
    json.loads((FOLDER / f"{name}.json").read_text("utf-8")) for name in ("results", "simulations", "surface")
)
OWN = {model.name: model for model in models.ALL}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    with episweep.open(FOLDER / f"{name}.h5") as old:
        assert {key: surface.digest(each) for key, each in old.variables.items()} == RESULTS[name][
            "variables"
        ]
        assert RESULTS[name]["attributes"].items() <= old.attrs.items()


@pytest.mark.parametrize("name", [name for name, result in RESULTS.items() if result["again"]])
def test_a_result_run_again_gives_its_numbers(name):
    data = RESULTS[name]["data"] and FOLDER / RESULTS[name]["data"]
    new = episweep.run(FOLDER / f"{name}.h5", workers=1, data=data, models=models.ALL)
    with episweep.open(FOLDER / f"{name}.h5") as old:
        assert set(new.data_vars) == set(old.data_vars)
        assert_same_numbers(new, old)
    assert changes(new) == []


@pytest.mark.parametrize("model", ["cohort", "seir"])
def test_a_calibration_still_gives_draws(model):
    with episweep.open(FOLDER / f"{model}-posterior.h5") as old:
        draws = FOLDER / f"{model}-calibration.h5"
        new = episweep.run(FOLDER / f"{model}-posterior.h5", workers=1, draws=draws, models=models.ALL)
        assert_same_numbers(new, old)
    assert changes(new) == []


@pytest.mark.parametrize("model", ["network", "seir"])
def test_a_calibration_is_made_again_with_no_notice_of_a_change(model):
    path, data = FOLDER / f"{model}-calibration.h5", RESULTS[f"{model}-calibration"]["data"]
    new = episweep.calibrate(path, workers=1, data=data and FOLDER / data, models=models.ALL)
    with episweep.open(path) as old:
        assert set(old.data_vars) <= set(new.data_vars)
    assert changes(new) == []


def test_other_data_is_noticed():
    cities = pd.read_csv(shutil.copytree(FOLDER / "towns", Path("towns")) / "cities.csv")
    cities.assign(population=cities.population + 1).to_csv("towns/cities.csv", index=False)
    new = episweep.run(FOLDER / "network-last-start.h5", workers=1, data="towns")
    assert "other data" in changes(new)[0]


@pytest.mark.parametrize("name", SIMULATIONS)
def test_simulate(name):
    model, data, given = SIMULATIONS[name]
    new = episweep.simulate(OWN.get(model, model), data and FOLDER / data, **given)
    with xarray.open_dataset(
        FOLDER / f"simulate-{name}.nc", engine="h5netcdf", decode_timedelta=False
    ) as old:
        if (
            name == "cohort-no-quarantine"
        ):  # Nobody is, and both give only the rounding of a difference of millions.
            assert max(abs(each.quarantined).max() for each in (new, old)) < 1e-8
            old = old.drop_vars("quarantined")
        assert_same_numbers(new, old)


def test_names():
    assert set(SURFACE["names"]) <= set(episweep.__all__)
    assert issubclass(episweep.InputError, ValueError)


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_arguments(name):
    assert_same_arguments(surface.arguments(name), SURFACE["arguments"][name])


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_commands_and_flags(command):
    assert set(SURFACE["commands"][command]) <= set(surface.flags(command))


@pytest.mark.parametrize("model", SURFACE["models"])
def test_parameters_and_outputs(model):
    now = surface.described(model)
    for kind, rows in SURFACE["models"][model].items():
        assert [row for row in rows if row not in now[kind]] == []


def test_examples():
    assert set(SURFACE["examples"]) <= set(surface.examples())


def _fit(**keys):
    return episweep.calibrate({"model": "border", "priors": {"beta": {"from": 0.2, "to": 0.3}}, **keys})


PLACES = {
    "sweep": lambda keys: episweep.run({"model": "border", **keys}),
    "tables": lambda keys: episweep.run({"model": "border", "tables": keys}),
    "range": lambda keys: episweep.run({"model": "border", "grid": {"beta": keys}}),
    "sample": lambda keys: episweep.run({"model": "border", "sample": keys}),
    "calibration": lambda keys: _fit(**keys),
    "target": lambda keys: _fit(targets=[keys]),
    "observations": lambda keys: _fit(observations=keys),
    "cluster": lambda keys: episweep.run({"model": "border"}, "out.h5", cluster=keys),
}


@pytest.mark.parametrize("place", SURFACE["keys"])
def test_spec_keys(place):
    """Given a value that nothing takes, a key that is known is refused for another cause than one that is not."""

    def refusal(key):
        with pytest.raises(episweep.InputError) as raised:
            PLACES[place]({key: object()})
        return str(raised.value)

    assert "no such key" in refusal("unheard_of")
    assert [key for key in SURFACE["keys"][place] if "no such key" in refusal(key)] == []

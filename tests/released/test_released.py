"""What commit b168337 gave its users still opens, runs and is there. Its files are never regenerated."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray

import episweep
from tests.released import models, surface

FOLDER = Path(__file__).with_name("b168337")
RESULTS, SIMULATIONS, SURFACE = (
    json.loads((FOLDER / f"{name}.json").read_text("utf-8")) for name in ("results", "simulations", "surface")
)
OWN = {model.name: model for model in models.ALL}


def assert_same_numbers(new, old):
    """To 1e-8, or to 1e-9 of the variable's largest value."""
    for name, variable in old.variables.items():
        assert new[name].dims == variable.dims, name
        assert new[name].attrs.get("units") == variable.attrs.get("units"), name
        if variable.dtype == np.float64:
            largest = np.nan_to_num(abs(variable.values), posinf=0).max()
            np.testing.assert_allclose(new[name], variable, rtol=1e-8, atol=1e-9 * largest, err_msg=name)
        elif name == "failure":
            now, then = (np.array(x.attrs["flag_meanings"].split())[x.values] for x in (new[name], variable))
            np.testing.assert_array_equal(now, then)
        elif name != "spec":
            assert new[name].variable.equals(variable), name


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


@pytest.mark.parametrize("model", ["cohort", "seir"])
def test_a_calibration_still_gives_draws(model):
    with episweep.open(FOLDER / f"{model}-posterior.h5") as old:
        draws = FOLDER / f"{model}-calibration.h5"
        assert_same_numbers(
            episweep.run(FOLDER / f"{model}-posterior.h5", workers=1, draws=draws, models=models.ALL), old
        )


@pytest.mark.parametrize("name", SIMULATIONS)
def test_simulate(name):
    model, data, given = SIMULATIONS[name]
    new = episweep.simulate(OWN.get(model, model), data and FOLDER / data, **given)
    with xarray.open_dataset(
        FOLDER / f"simulate-{name}.nc", engine="h5netcdf", decode_timedelta=False
    ) as old:
        assert_same_numbers(new, old)


def test_names():
    assert set(SURFACE["names"]) <= set(episweep.__all__)
    assert issubclass(episweep.InputError, ValueError)


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_arguments(name):
    then, now = SURFACE["arguments"][name], surface.arguments(name)
    by_name = {argument: (kind, default) for argument, kind, default in now}
    for place, (argument, kind, default) in enumerate(then):
        assert by_name[argument][0] in (kind, "POSITIONAL_OR_KEYWORD")
        assert default in (None, by_name[argument][1])
        assert kind != "POSITIONAL_OR_KEYWORD" or now[place][0] == argument
    added = by_name.keys() - {argument for argument, *_ in then}
    assert all(by_name[each][1] is not None or by_name[each][0].startswith("VAR") for each in added)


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

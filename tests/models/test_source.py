"""A shipped model's source stands alone, and runs as a user's own."""

import ast
from collections import Counter
from pathlib import Path

import pytest
import xarray

import episweep
from episweep.models import registry
from tests.helpers import ROOT, cli, write

GRIDS = {"network": {"kappa_e": [4, 9]}, "cohort": {"beta": [0.03, 0.04]}, "border": {"beta": [0.3, 0.4]}}
COHORT_CITIES = """name,population,youth,adult,elderly,share_normal,share_holiday,share_lockdown,daily_loss
Port,9e6,20,65,15,,,,
Hill,2e6,25,60,15,0.02,0.03,0.004,1e7
"""


def copy_of(name):
    (model,) = registry.from_file(Path(write("mine.py", cli("models", name, "--source").stdout)))
    return model


def assert_same_sweep(copy, name, data=None, rtol=0):
    own, shipped = (
        episweep.run({"model": x, "grid": GRIDS[name]}, data=data).drop_vars("spec", errors="ignore")
        for x in (copy, name)
    )
    xarray.testing.assert_allclose(own, shipped, rtol=rtol, atol=0)
    assert own.data_hash == shipped.data_hash


@pytest.mark.parametrize("name", registry.names())
def test_a_copy_imports_only_public_names(name):
    tree = ast.parse(registry.source(name))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith(("episweep", "importlib")) for each in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("episweep")):
            assert (node.level, node.module) == (0, "episweep")
            assert {each.name for each in node.names} <= set(episweep.__all__)
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            assert ast.unparse(node.value) in ("m", "self") or node.attr in ("_fields", "_asdict", "_replace")


@pytest.mark.parametrize("name", ["network", "cohort"])
def test_the_files_of_a_model_share_no_name(name):
    names, imported = Counter(), set()
    for node in ast.parse(registry.source(name)).body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names.update(x.id for target in targets for x in ast.walk(target) if isinstance(x, ast.Name))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            imported.update(each.asname or each.name for each in node.names)
        elif hasattr(node, "name"):
            names[node.name] += 1
    assert {"MODEL", "prepare", "check"} <= names.keys()
    assert [name for name, count in names.items() if count > 1 or name in imported] == []


def test_the_stub_has_the_public_names():
    stub = ast.parse((ROOT / "episweep" / "__init__.pyi").read_text())
    homes = {each.asname: node.module for node in stub.body for each in node.names}
    assert homes == {name: f"episweep.{home}" for name, home in episweep._HOMES.items()}


@pytest.mark.parametrize("name", GRIDS)
def test_a_copy_gives_the_same_bits(name, small):
    write("cities.csv", COHORT_CITIES)
    assert_same_sweep(copy_of(name), name, {"network": small, "cohort": "."}.get(name))


def test_a_copy_gives_the_same_bits_on_real_data(china):
    assert_same_sweep(copy_of("network"), "network", china)


@pytest.mark.parametrize("name", ["network", "cohort"])
def test_a_copy_printed_by_4888b75_still_runs(name, small):
    (copy,) = registry.from_file(ROOT / "tests" / "released" / "4888b75" / "copies" / f"{name}.py")
    data = small if name == "network" else None
    assert_same_sweep(copy, name, data, rtol=1e-12)  # It divides where `network` now multiplies.
    if name == "network":  # It has no baseline, so its policy acts from the default start.
        assert episweep.simulate(copy, data, kappa_i=3).sizes["date"] == 77


def test_a_copy_has_the_baseline(small):
    copy = copy_of("network")
    own, shipped = (episweep.simulate(model, small) for model in (copy, "network"))
    xarray.testing.assert_equal(own, shipped)
    assert own.sizes["date"] == 151
    observed = own.cases.sel(date="2020-02-10").item()  # after the default start
    fit = {
        "model": copy,
        "method": "fit",
        "priors": {"seed_cases": {"from": 1, "to": 30}},
        "targets": [
            {"output": "cases", "date": "2020-02-10", "value": observed, "likelihood": "normal", "sd": 10}
        ],
    }
    assert episweep.calibrate(fit, data=small, workers=2).seed_cases.item() == pytest.approx(11.2, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"baseline": ["ill"]}, "has none. Give it a start"),
        ({"baseline": ["worst"], "start": "2020-02-01"}, "baseline lists worst"),
        ({"baseline": "il", "start": "2020-02-01"}, "baseline lists il,"),
    ],
)
def test_a_baseline_is_checked(keys, said):
    outputs = {"ill": episweep.final("I"), "worst": episweep.peak("I")}
    with pytest.raises(episweep.InputError, match=said):
        episweep.Model(
            "x", parameters={}, states={"I": 1}, rates=lambda m: {"I": -m.I}, outputs=outputs, **keys
        )


def test_the_readers_take_a_path(small):
    assert len(episweep.read_network(str(small)).code) == 7
    write("cities.csv", COHORT_CITIES)
    cities = episweep.read_cities(".", ["population", "youth"])
    assert cities.names.tolist() == ["Port", "Hill"]
    assert cities.numbers.tolist() == [[9e6, 20], [2e6, 25]]
    with pytest.raises(episweep.InputError, match=r"cities.csv, line 3: Hill is small"):
        cities.refuse(cities.numbers[:, 0] < 5e6, lambda row: f"{cities.names[row]} is small.")
    with pytest.raises(episweep.InputError, match="not a list of titles"):
        episweep.read_cities(".", "population")


def test_an_edited_copy_runs_as_edited(small):
    text = cli("models", "network", "--source").stdout.replace(
        '"G": m.G + removals', '"G": 0.5 * m.G + removals'
    )
    spec = 'outputs = ["cases"]\n[fixed]\nbeta_i = 0.05\nstart = 2020-03-01'
    cli(
        "run",
        write("s.toml", f'model = "my-network"\n{spec}'),
        "--model-file",
        write("mine.py", text),
        "--data",
        small,
    )
    assert (
        episweep.open("s.h5").cases
        > 1.01 * episweep.run(write("t.toml", f'model = "network"\n{spec}'), data=small).cases
    )


def test_only_a_shipped_model_has_a_source():
    assert "Did you mean network" in cli("models", "netwrok", "--source", status=2).stderr

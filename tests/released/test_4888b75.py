"""What commit 4888b75 gave its users still opens, runs and is there. Its files are never regenerated.

4888b75/given holds a user's tables, and 4888b75/kept what the release made of them, mostly by program_4888b75.
"""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray

import episweep
from tests.helpers import ROOT, cli
from tests.released import surface
from tests.released.comparing import assert_same_arguments, assert_same_numbers, changes
from tests.released.program_4888b75 import library, models

FOLDER = Path(__file__).with_name("4888b75")
KEPT = FOLDER / "kept"
RESULTS, SURFACE = (
    json.loads((FOLDER / f"{name}.json").read_text("utf-8")) for name in ("results", "surface")
)
MADE_IN = "/srv/study"  # where the stored specs say that their data and draws are
SEARCHED = 1e-4  # A search stops near its answer, at a point that depends on rounding.
SLOW_STEPS = {"samples", "calibrations", "optimisations", "places_to_run", "pictures"}
# Each way in which a result is tied to its model and data. `make slow` runs the other results again too.
QUICK_RESULTS = {
    *("towns", "views", "prepared", "own-hash", "no-folder", "named-axes", "posterior"),
    *("network", "cohort", "shipped-border", "shipped-cities", "shipped-places"),
    *("laplace-towns", "laplace-views", "least-by-town"),
}


def lay_out(folder):
    """The user's folder, moved from where the release ran."""
    shutil.copytree(FOLDER / "given", folder, dirs_exist_ok=True)
    shutil.copytree(KEPT, folder / "kept")
    shutil.copy(models.__file__, folder)
    for name in ("made", "again", "commanded"):
        (folder / name).mkdir()
    return folder


@pytest.fixture(scope="module", autouse=True)
def client():
    with library.own_client():
        yield
    library.own_client.cache_clear()


@pytest.fixture
def study(tmp_path):
    return lay_out(tmp_path)


def run_commands(folder, part):
    """What one part of the program's commands printed. All must succeed."""
    program = [sys.executable, "-m", "tests.released.program_4888b75", part]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(program, cwd=folder, env=environment, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stderr
    answers = json.loads((folder / "commands.json").read_text("utf-8"))
    assert not answers["errors"], "\n".join(answers["errors"].values())
    return answers["printed"]


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    return run_commands(lay_out(tmp_path_factory.mktemp("questions")), "questions").__getitem__


def marked(name, slow):
    return pytest.param(name, marks=[pytest.mark.slow] * slow)


def stored_spec(result):
    return tomllib.loads(result.spec.item())


def assert_same_posterior(new, old):
    """Other rounding may pick other draws, so only their mean is held, to within their spread."""
    assert {name: new[name].sizes for name in old.variables} == {
        name: old[name].sizes for name in old.variables
    }
    assert new.target_observed.variable.equals(old.target_observed.variable)
    for name in old.data_vars:
        if "draw" in old[name].dims and name != "log_likelihood":
            mean = old[name].mean("draw")
            assert (
                abs(new[name].mean("draw") - mean) <= old[name].std("draw") + SEARCHED * abs(mean)
            ).all(), name


def assert_same_result(new, old):
    spec = stored_spec(old)
    if "priors" in spec:
        assert_same_posterior(new, old)
    elif "controls" in spec:
        assert set(old.variables) <= set(new.variables)
        assert_same_numbers(new, old[[*spec["controls"], *spec["outputs"]]], SEARCHED)
    else:  # Each of two runs is within its tolerance of the truth.
        assert_same_numbers(new, old, 2 * spec["tolerance"] or 1e-8)
    assert changes(new) == []
    if "data" in spec:
        assert new.attrs["data_hash"] == old.attrs["data_hash"]


def assert_same_file(path, kept):
    if path.suffix == ".h5":
        with episweep.open(path) as new, episweep.open(kept) as old:
            assert_same_result(new, old)
    elif path.suffix == ".nc":
        new, old = (
            xarray.load_dataset(each, engine="h5netcdf", decode_timedelta=False) for each in (path, kept)
        )
        assert_same_numbers(new, old)
    elif ".csv" in path.suffixes:
        new, old = pd.read_csv(path), pd.read_csv(kept)
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-8, atol=0)


def assert_made_as_released(folder):
    for part in ("made", "again", "commanded"):
        for path in sorted((folder / part).rglob("*")):
            try:
                assert_same_file(path, KEPT / path.relative_to(folder / part))
            except AssertionError as error:
                error.add_note(f"in {path.relative_to(folder)}")
                raise


def run_again(name, own=models.ALL):
    """From the stored file alone, told only where its data and draws now are."""
    with episweep.open(KEPT / f"{name}.h5") as old:
        spec = stored_spec(old)
    function = (
        episweep.calibrate if "priors" in spec else episweep.optimise if "controls" in spec else episweep.run
    )
    moved = {"data": spec["data"]} if "data" in spec else {}
    if str(spec.get("draws")).endswith(".h5"):
        moved["draws"] = spec["draws"]
    given = {key: os.path.relpath(path, MADE_IN) for key, path in moved.items()} | {"models": own}
    return function(f"kept/{name}.h5", client=library.own_client(), **given)


@pytest.mark.parametrize(
    "step", [marked(step.__name__, step.__name__ in SLOW_STEPS) for step in library.STEPS]
)
def test_the_program_makes_what_it_made(step, study):
    getattr(library, step)()
    assert_made_as_released(study)


@pytest.mark.slow
def test_the_commands_make_what_they_made(study):
    run_commands(study, "steps")
    assert_made_as_released(study)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    with episweep.open(KEPT / f"{name}.h5", partial=name == "snapshot") as old:
        assert {key: surface.digest(each) for key, each in old.variables.items()} == RESULTS[name][
            "variables"
        ]
        assert RESULTS[name]["attributes"].items() <= old.attrs.items()


@pytest.mark.parametrize(
    "name", [marked(name, name not in QUICK_RESULTS) for name in RESULTS if name != "snapshot"]
)
def test_a_result_runs_again_with_no_notice_of_a_change(name, study):
    with episweep.open(KEPT / f"{name}.h5") as old:
        assert_same_result(run_again(name), old)


@pytest.mark.parametrize("name", ["views", "laplace-views"])
def test_a_changed_dated_table_is_noticed(name, study):
    table = study / "views" / "mobility.csv"
    table.write_text(table.read_text("utf-8").replace("south,0.6", "south,0.61"), "utf-8")
    assert "other data" in changes(run_again(name))[0]


def test_a_changed_model_is_noticed(study):
    file = study / "models.py"
    file.write_text(file.read_text("utf-8").replace("m.I / 1e5", "m.I / 1.001e5"), "utf-8")
    notices = changes(run_again("posterior", runpy.run_path(str(file))["ALL"]))
    assert ["the model sir" in line for line in notices] == [True, True]  # of the result, and of its draws


def test_half_a_sweep_opens_as_its_snapshot(study):
    with (
        episweep.open("kept/unfinished/half.h5", partial=True) as half,
        episweep.open("kept/snapshot.h5", partial=True) as snapshot,
    ):
        assert half.attrs["complete"] == 0
        assert 0 < half.cases.count() < half.cases.size
        assert half.cases.equals(snapshot.cases)


@pytest.mark.parametrize(("name", "whole"), [("shards", "long"), ("optimisation", "least")])
def test_the_shards_of_a_job_array_merge(name, whole, study):
    cli("merge", f"kept/unfinished/{name}.h5")
    with episweep.open(f"kept/unfinished/{name}.h5") as merged, episweep.open(KEPT / f"{whole}.h5") as old:
        assert_same_numbers(merged, old, rtol=0)


@pytest.mark.parametrize(
    ("function", "name", "whole"), [("run", "half", "long"), ("calibrate", "calibration", "imis-targets")]
)
def test_an_unfinished_run_is_finished_or_left_whole(function, name, whole, study):
    """Only the code that stored the blocks resumes them. Any other must refuse, and delete none."""
    out = study / "kept" / "unfinished" / f"{name}.h5"
    blocks = {path: path.read_bytes() for path in out.parent.glob(f"{out.name}.pieces/*/*.piece")}
    assert blocks

    def finish(**more):
        return getattr(episweep, function)(
            f"kept/{whole}.h5", out, client=library.own_client(), models=models.ALL, **more
        )

    try:
        new = finish()
    except episweep.InputError as error:
        assert "--overwrite" in str(error)  # noqa: PT017
        assert {path: path.read_bytes() for path in blocks} == blocks
        new = finish(overwrite=True)
    with new, episweep.open(KEPT / f"{whole}.h5") as old:
        assert_same_result(new, old)


def test_names():
    assert set(SURFACE["names"]) <= set(episweep.__all__)


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_arguments(name):
    assert_same_arguments(surface.arguments(name), SURFACE["arguments"][name])


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_commands_and_flags(command, ask):
    assert set(SURFACE["commands"][command]) <= set(surface.flags(command, ask))


@pytest.mark.parametrize("model", SURFACE["models"])
def test_parameters_and_outputs(model, ask):
    now = surface.described(model, ask)
    for kind, rows in SURFACE["models"][model].items():
        assert [row for row in rows if row not in now[kind]] == []


def test_examples(ask):
    assert set(SURFACE["examples"]) <= set(surface.examples(ask))


def test_the_spec_of_a_sweep_over_drawn_arrays_runs_by_itself(study):
    spec = stored_spec(run_again("towns-posterior"))
    again = episweep.run(spec, models=models.ALL, client=library.own_client())
    with episweep.open(KEPT / "towns-posterior.h5") as old:
        assert_same_result(again, old)

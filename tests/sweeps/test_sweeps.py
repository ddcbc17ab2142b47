import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from distributed import Client
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal

import episweep
from episweep.sweeps.running import blocks
from tests.helpers import assert_same_bits, cli
from tests.networks import day

GRID = {
    "kappa_i": {"from": 0, "to": 9, "step": 1},
    "response": {"strict": {"kappa_e": 4, "capacity": 20}, "=loose": {"kappa_e": 12}},
    "start": [day(0), day(3), day(20), day(21)],
    "travel_level": [1.0, 0.7, 0.1],
    "days": [12],
}


@pytest.fixture
def spec(small):
    return {"model": "network", "data": small, "outputs": ["cases", "cost", "cases_by_city"], "grid": GRID}


@pytest.mark.parametrize("most", [1, 2, 7, 50, 1000])
def test_slopes_equal_numpy_gradient_however_the_grid_is_cut(spec, monkeypatch, most):
    monkeypatch.setattr(blocks, "_MOST_SCENARIOS", most)
    found = episweep.run(spec)
    assert found.axis.values.tolist() == ["kappa_i", "start", "travel_level"]
    assert found.cases_by_city_slope.dims == (*GRID, "city", "axis")
    for name in spec["outputs"]:
        for axis in found.axis.values:
            points = [0, 3, 20, 21] if axis == "start" else found[axis].values
            expected = np.gradient(found[name].values, points, axis=list(GRID).index(axis))
            assert_array_equal(found[f"{name}_slope"].sel(axis=axis), expected)


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 2)), max_size=4), st.floats(1e-4, 1))
def test_blocks_cover_the_grid_once(axes, seconds):
    shape = [size for size, _ in axes]
    cut, covered = blocks.cut(shape, [share for _, share in axes], seconds, 1 << 20), np.zeros(shape)
    for block in range(len(cut)):
        covered[cut.box(block)] += 1
    assert (covered == 1).all()


def test_a_named_axis_falls_back_on_fixed_values(spec):
    found = episweep.run(spec | {"fixed": {"capacity": 2}}).sel(
        kappa_i=3, start="2020-01-21", travel_level=0.7
    )
    for label, fixed in (
        ("strict", {"kappa_e": 4, "capacity": 20}),
        ("=loose", {"kappa_e": 12, "capacity": 2}),
    ):
        fixed |= {"kappa_i": 3, "start": day(20), "travel_level": 0.7, "days": 12}
        assert found.cost.sel(response=label) == episweep.run(spec | {"grid": {}, "fixed": fixed}).cost


def test_workers_and_blocks_do_not_change_the_bits(spec, monkeypatch):
    alone = episweep.run(spec)
    monkeypatch.setattr(blocks, "_MOST_SCENARIOS", 11)
    for workers in (1, 2):
        assert_same_bits(alone, episweep.run(spec, workers=workers))
    with Client(n_workers=2, processes=False, dashboard_address="127.0.0.1:0") as client:
        assert_same_bits(alone, episweep.run(spec, client=client))
        assert client.submit(abs, -1).result() == 1


def test_a_result_runs_again_from_itself(spec):
    first = episweep.run(spec, "first.h5")
    again = episweep.run("first.h5", "again.h5")
    assert_same_bits(first, again)
    assert first.fingerprint == again.fingerprint
    assert "beta_i = 0.02" in first.spec.item()


def test_only_the_same_result_is_kept_unasked(spec):
    episweep.run(spec, "out.h5").close()
    before = Path("out.h5").stat()
    episweep.run(spec, "out.h5").close()
    with pytest.raises(episweep.InputError, match=r"already holds a different result.*--overwrite"):
        episweep.run(spec | {"slopes": False}, "out.h5")
    assert Path("out.h5").stat().st_mtime_ns == before.st_mtime_ns
    assert "cases_slope" not in episweep.run(spec | {"slopes": False}, "out.h5", overwrite=True)
    assert [path.name for path in Path().iterdir()] == ["out.h5"]


def test_a_file_that_is_no_result_is_not_replaced(spec):
    Path("notes.h5").write_text("mine")
    with pytest.raises(episweep.InputError, match="not a sound episweep result"):
        episweep.run(spec, "notes.h5")
    assert Path("notes.h5").read_text() == "mine"


def test_five_stages_from_the_command_line():
    done = cli("run", "five-stages")
    assert "SYNTHETIC" in done.stdout
    assert "2,250 of 2,250 scenarios" in done.stderr
    assert "\r" not in done.stderr
    assert "SYNTHETIC" in cli("show", "five-stages.h5").stdout
    with xarray.open_dataset("five-stages.h5") as found:
        assert found.cost_slope.dims == ("start", "kappa_i", "kappa_e", "travel_level", "axis")
        assert found.start[2] == np.datetime64("2020-02-05")
        assert found.travel_level.values.tolist() == [0.2, 0.4, 0.6, 0.8, 1]
        assert (found.format_version, found.complete, found.synthetic, found.failed) == (1, 1, 1, 0)
        assert found.cases.attrs == {"units": "people", "long_name": "infected on the last day"}
    with h5py.File("five-stages.h5") as file:
        assert [dim[0].name for dim in file["cases"].dims] == [
            "/start",
            "/kappa_i",
            "/kappa_e",
            "/travel_level",
        ]


@pytest.mark.parametrize(
    ("tool", "expected"),
    [
        (["ncdump", "-h"], "double cost(kappa_i, response, start, travel_level, days)"),
        (["ncdump", "-v", "response,spec"], '"strict", "=loose"'),
        (["h5dump", "-H"], 'DATASET "cases_slope"'),
    ],
)
def test_other_tools_read_the_file(spec, tool, expected):
    if not shutil.which(tool[0]):
        pytest.skip(f"{tool[0]} is not installed")
    episweep.run(spec, "out.h5").close()
    assert expected in subprocess.run([*tool, "out.h5"], capture_output=True, text=True, check=True).stdout


def test_start_dates_covers_december_to_march():
    found = episweep.run("start-dates")
    assert found.start.dt.strftime("%m-%d")[[0, -1]].values.tolist() == ["12-08", "03-31"]
    assert np.isfinite(found.cases).all()

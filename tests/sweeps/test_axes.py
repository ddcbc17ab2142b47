"""Axes as people type them."""

import re

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep.io import notices
from episweep.io.ranking import ranked
from episweep.sweeps.running import blocks, slopes

MODEL = episweep.Model(
    "growth",
    parameters={"beta": 0.3, "cover": 0.0, "seeds": episweep.Parameter(10, "people", whole=True)},
    states=lambda m: {"I": m.seeds},
    rates=lambda m: {"I": (m.beta * (1 - m.cover) - 0.2) * m.I},
    outputs={"infected": episweep.final("I")},
    days=10,
)


def swept(**grid):
    return episweep.run({"model": MODEL, "grid": grid})


@pytest.mark.parametrize("most", [1, 3, 20, 1000])
def test_slopes_are_between_neighbours_in_value_however_the_grid_is_cut(monkeypatch, most):
    monkeypatch.setattr(blocks, "_MOST_SCENARIOS", most)
    found = swept(cover=[0.5, 0.2, 0], seeds=[5, 1, 9, 2], beta=[0.3, 0.1, 0.45, 0.2, 0.5, 0.15, 0.4])
    assert found.beta.values[0] == 0.3
    assert not notices.of(found.attrs)
    found = found.sortby(["cover", "seeds", "beta"])
    for k, axis in enumerate(found.infected.dims):
        right = np.gradient(found.infected.values, found[axis].values, axis=k)
        assert_allclose(found.infected_slope.sel(axis=axis), right, rtol=1e-12)


@given(st.lists(st.integers(-30, 30), min_size=2, unique=True), st.data())
def test_twins_have_the_slope_of_the_one_point(tenths, data):
    clean = np.sort(tenths) / 10
    twins = np.array(data.draw(st.lists(st.sampled_from(tenths), unique=True)), float) / 10
    points = np.array(data.draw(st.permutations([*clean, *(twins + np.spacing(abs(twins) + 0.3))])))
    right = np.interp(points, clean, np.gradient(np.exp(clean), clean))
    assert_allclose(slopes.along(np.exp(points), points, 0), right, rtol=1e-11)


def test_close_points_that_are_meant_are_no_twins():
    for points in (
        np.logspace(-30, 0, 16),
        np.array([0, 1e-9, 1]),
        1 + 1e-9 * np.arange(4),
        10**13 + np.arange(3),
    ):
        assert_array_equal(ranked(points)[0], np.arange(len(points)))


def test_steps_skip_twins_and_an_axis_of_twins_says_so(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_SCENARIOS", 2)
    clean, twinned = swept(beta=[0.1, 0.2, 0.3]), swept(beta=[0.1 + 0.2, 0.1, 0.3, 0.2])
    assert_allclose(twinned.infected_slope[[1, 3, 2, 0]], clean.infected_slope[[0, 1, 2, 2]])
    assert_allclose(episweep.steps(twinned).beta, episweep.steps(clean).beta)
    alone = swept(beta=[0.3, 0.1 + 0.2])
    assert alone.infected_slope.isnull().all()
    assert "differ only by rounding" in alone.notices


def test_a_range_that_misses_its_end_keeps_its_points_and_says_so():
    found = swept(cover={"from": 0, "to": 1, "step": 0.1667}, seeds={"from": 10, "to": 1, "step": -4})
    assert found.cover.values[-1] == 0.8335
    assert found.seeds.values.tolist() == [10, 6, 2]
    first, second = notices.of(found.attrs)
    assert re.match(r"grid.cover: .* stop at 0.8335, so 1(.0)? is not run.* count = 7 ", first)
    assert re.match(r"grid.seeds: .* list the values; otherwise write to = 2", second)
    for step in (1 / 3, 1 / 6, 0.1):
        assert not notices.of(swept(cover={"from": 0, "to": 1, "step": step}).attrs)


def test_a_log_range_of_whole_numbers_is_rounded():
    found = swept(seeds={"from": 1, "to": 1000, "count": 7, "log": True})
    assert found.seeds.values.tolist() == [1, 3, 10, 32, 100, 316, 1000]
    assert not notices.of(found.attrs)
    found = swept(seeds={"from": 4, "to": 1, "count": 9, "log": True})
    assert found.seeds.values.tolist() == [4, 3, 2, 1]
    assert "9 points are only 4" in found.notices


@pytest.mark.parametrize("span", [{"count": 5}, {"count": 50}, {"step": -0.4}, {"step": -2.5}])
def test_the_advice_on_whole_steps_leads_to_a_run(span):
    ends = {"from": 10, "to": 1}
    with pytest.raises(episweep.InputError, match="between whole numbers") as refusal:
        swept(seeds=ends | span)
    assert ("in place of count" in str(refusal.value)) == ("count" in span)
    step = int(re.search(r"step = (-?\d+)", str(refusal.value))[1])
    assert swept(seeds=ends | {"step": step}).seeds.values.tolist() == list(range(10, 0, step))

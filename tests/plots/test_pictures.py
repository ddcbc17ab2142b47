"""Plots, the report in a real browser, and exported tables."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep.analysis import tidy
from tests.helpers import cli

LABELS = ["<img src=//x onerror=alert(1)>", "=1+1", r"$\nope$ 武汉", "_hidden"]
SPEC = {
    "model": "network",
    "outputs": ["cases", "cost", "cases_by_city"],
    "grid": {
        "response": {label: {"capacity": 1 + k} for k, label in enumerate(LABELS)},
        "kappa_i": [9, 7, 5, 3, 1],
        "kappa_e": {"from": 0, "to": 16, "count": 6},
    },
}


@pytest.fixture(scope="module")
def result(tmp_path_factory, small):
    path = tmp_path_factory.mktemp("pictures") / "<b>result.h5"
    episweep.run(SPEC, path, data=small).close()
    return path


def test_the_report_in_a_browser(result):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    cli("report", result, "-o", "page.html")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-first-run",
    ]
    with sync_playwright() as driver:
        page, problems, requests = (
            driver.chromium.launch(executable_path=chromium, args=quiet).new_page(),
            [],
            [],
        )
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: problems.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url := Path("page.html").absolute().as_uri())
        images = page.evaluate(
            "[...document.images].map(image => [image.naturalWidth > 500, image.alt.slice(0, 16)])"
        )
        text = page.inner_text("body")
    assert problems == []
    assert [each for each in requests if not each.startswith("data:")] == [url]
    assert images == [
        [True, alt]
        for alt in ("cases: infected ", "cost: share of o", "The Pareto front", "cases_by_city: i")
    ]
    assert all(each in text for each in (LABELS[0], "<b>result.h5", 'model = "network"'))


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_formats(result, suffix, start):
    episweep.plot(result, "cases", f"a.{suffix}", x="kappa_e")
    assert Path(f"a.{suffix}").read_bytes().startswith(start)
    with pytest.raises(episweep.InputError, match="already exists"):
        episweep.plot(result, "cases", f"a.{suffix}", x="kappa_e")


def test_a_surface_shows_the_numbers_with_arrows_uphill(result):
    axes = episweep.plot(result, "cases", at={"response": "=1+1"}).axes[0]
    expected = episweep.open(result).cases.sel(response="=1+1").sortby("kappa_i")
    assert_array_equal(axes.collections[0].get_array(), expected.T)
    assert axes.get_xlabel() == "kappa_i (contacts/day)"
    arrows = next(each for each in axes.collections if isinstance(each, Quiver))
    assert (arrows.U > 0).all()
    assert (arrows.V > 0).all()


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "border"},
        {"model": "cohort", "outputs": ["deaths_by_age", "screening_cost"]},
        {"model": "cohort", "outputs": ["deaths"], "grid": {"beta": [0.8, 0.9]}},
        {
            "model": "cohort",
            "outputs": ["deaths", "total_cost"],
            "draws": "draws.csv",
            "grid": {"start": ["2020-01-09", "2020-01-20"]},
        },
        {"model": "border", "outputs": ["cases"], "scenarios": "draws.csv"},
        {
            "model": "border",
            "outputs": ["cases"],
            "sample": {"method": "morris", "count": 4, "parameters": {"beta": [0.2, 0.3], "travel": [0, 1]}},
        },
        {
            "model": "network",
            "outputs": ["turning_day", "arrival_day"],
            "grid": {"alpha": {"from": 0.001, "to": 1, "count": 5, "log": True}},
        },
    ],
    ids=["one scenario", "no axes", "all failed", "draws", "table", "sample", "mostly NaN"],
)
def test_any_result_has_a_report_and_a_table(spec):
    Path("draws.csv").write_text("beta\n0.03\n0.04\n")
    found = episweep.run(spec, "out.h5")
    episweep.report("out.h5", "out.html")
    episweep.export("out.h5", "out.csv")
    page, table = Path("out.html").read_text(), pd.read_csv("out.csv")
    assert ("<figure>" in page) == (len(spec) > 1)
    assert ("SYNTHETIC" in page) == ("synthetic" in table) == bool(found.synthetic)
    assert ("failure" in table) == bool(found.failed)


def test_a_calibration_has_a_report():
    episweep.calibrate("cohort-calibration", "out.h5").close()
    cli("report", "out.h5")
    cli("export", "out.h5")
    assert "The posterior" in Path("out.html").read_text()
    assert len(pd.read_csv("out.csv")) == 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["case"], "Did you mean cases"),
        (["--kind", "scatter"], "cannot be drawn as scatter"),
        (["--x", "kapa_i"], "Did you mean kappa_i"),
        (["-o", "a.gif"], "ends in .png"),
    ],
)
def test_bad_plots(result, options, message):
    assert message in cli("plot", result, *options, status=2).stderr
    assert not list(Path().iterdir())


def test_a_city_goes_by_its_name_or_by_its_code_with_any_zeros(result):
    for city in ("town 1", "00101", 101):
        assert (
            episweep.best(result, "cases_by_city", at={"city": city}).cases_by_city[0]
            == episweep.open(result).cases_by_city[..., 1].min()
        )


def test_export_is_tidy_and_labels_stay_text(result, monkeypatch):
    monkeypatch.setattr(tidy, "_ROWS_AT_ONCE", 50)
    episweep.export(result, "a.csv", ["cases", "cases_slope", "cases_by_city"])
    table, whole = pd.read_csv("a.csv", float_precision="round_trip"), episweep.open(result)
    assert table.response.unique().tolist() == [LABELS[0], "'=1+1", *LABELS[2:]]
    assert table.city_name[:2].tolist() == ["Wuhan", "Town 1"]
    assert_array_equal(table.cases_by_city, whole.cases_by_city.values.ravel())
    assert_allclose(
        table.cases_slope_kappa_e[::7], whole.cases_slope.sel(axis="kappa_e").values.ravel(), rtol=0
    )

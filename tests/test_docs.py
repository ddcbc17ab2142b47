"""The docs' commands run, their tables are what the code prints, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import episweep
from tests.helpers import ROOT, cli, write
from validation import border, cohort, network, parameters

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page):
    """Each block's language, the file that it is, and its text."""
    return re.findall(
        r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", PAGES[page].read_text(), re.MULTILINE | re.DOTALL
    )


def follow(page):
    env = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    for kind, file, text in blocks(page):
        if file:
            write(file, text)
        elif kind in ("sh", "python"):
            command = ["sh", "-ec", text] if kind == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, env=env, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stderr
            assert "Warning" not in done.stderr


WITH_COMMANDS = {page for page in PAGES if any(kind == "sh" for kind, _, _ in blocks(page))}


@pytest.mark.parametrize("page", sorted(WITH_COMMANDS - {"real-data.md"}))
def test_commands(page):
    follow(page)


def test_from_published_files_to_a_report(real_data):
    for name in re.findall(r"(?m)^\| `(\S+\.csv)`", PAGES["real-data.md"].read_text()):
        shutil.copy(next((real_data / "as-published").rglob(name)), name)
    follow("real-data.md")
    fit, policy = episweep.open("by-state.h5"), episweep.open("policy.h5")
    assert fit.converged
    assert (fit.sizes["city"], fit.sizes["target"], fit.sizes["draw"]) == (51, 153, 200)

    totals = pd.read_csv("us-states.csv").pivot(index="date", columns="fips", values="cases").fillna(0)
    states = pd.read_csv("geodata_2019_statelevel.csv", index_col="USPS").subpop // 1000
    reported = states.map(totals.loc["2020-04-01"] - totals.loc["2020-03-11"]).sort_index()
    observed, fitted = (
        each.to_series().groupby(fit.target_place.values).sum()
        for each in (fit.target_observed, fit.target_fitted.mean("draw"))
    )
    assert observed.to_dict() == reported.to_dict()
    ratio = fitted / reported
    assert ratio[~ratio.between(0.5, 2)].to_dict() == {"WA": pytest.approx(2.6, abs=0.15)}
    assert fit.contact_scale.sel(city="36000").mean() == pytest.approx(0.6, abs=0.05)

    low, mean, high = (policy.new_cases.sel(statistic=name) for name in ("low", "mean", "high"))
    assert ((low < mean) & (mean < high)).all()
    assert (mean.diff("kappa_e") > 0).all()
    assert (abs(mean.sel(travel_level=0) / mean.sel(travel_level=1) - 1) < 0.05).all()
    assert "notices" not in policy.attrs
    assert all(Path(name).read_text().count("<img") >= 3 for name in ("by-state.html", "policy.html"))


def test_the_ir_is_what_the_command_prints():
    write("decay.py", blocks("architecture.md")[0][2])
    shown = re.findall(r"^```text ir=(\w+)\n(.*?)\n```$", PAGES["architecture.md"].read_text(), re.M | re.S)
    assert shown
    for name, text in shown:
        assert text in cli("models", "decay", "--model-file", "decay.py", "--ir", name).stdout


def test_the_example_model_is_short():
    assert blocks("own-models.md")[0][2].count("\n") < 30


def test_the_readme_opens_with_code_that_prints_what_it_says(capsys):
    code = next(text for kind, _, text in blocks("README.md") if kind == "python")
    assert code in "".join(PAGES["README.md"].read_text().splitlines(keepends=True)[:45])
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"(?m)^print.*  # (.*)", code)


@pytest.mark.parametrize(
    ("page", "table"),
    [("cohort.md", cohort.comparison), ("border.md", border.comparison), ("parameters.md", parameters.page)],
)
def test_tables(page, table):
    assert table() in PAGES[page].read_text()


@pytest.mark.parametrize("table", [network.fitted, network.not_fitted])
def test_the_networks_tables(china, table):
    assert table(china) in PAGES["network.md"].read_text()


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / (path or page)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]

import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

import episweep
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import cli, write

NETWORK = 'model = "network"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slope = true", "line 2, slope: there is no such key. Did you mean slopes?"),
        (
            "[grid]\nkapa_i = [1]",
            "line 3, grid.kapa_i: network has no parameter kapa_i. Did you mean kappa_i?",
        ),
        (
            "[fixed]\n\nalpha = 2",
            "line 4, fixed.alpha: 2 is out of bounds. It must be at least 0 and at most 1.",
        ),
        ("[grid]\nkappa_i = []", "line 3, grid.kappa_i: the axis is empty. Give it at least one value."),
        (
            "[fixed]\nstart = 2019-01-01",
            "line 3, fixed.start: 2019-01-01 is before first_day, 2019-12-08. Start",
        ),
        (
            "[grid]\nstart = [2040-01-01]",
            "line 3, grid.start: 30 days from 2040-01-01 run past the calendar's end",
        ),
        ('data = "nowhere"', "line 2, data: there is no folder nowhere."),
    ],
)
def test_the_command_gives_one_message_and_leaves_no_file(text, message):
    done = cli("run", write("s.toml", NETWORK + text), status=2)
    assert done.stderr.startswith(f"s.toml, {message}")
    assert done.stderr.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["s.toml"]
    with pytest.raises(episweep.InputError) as raised:
        episweep.run("s.toml")
    assert str(raised.value) == done.stderr.strip()


def test_missing_files_and_unknown_cities(small):
    assert cli("run", "absent.toml", status=2).stderr.startswith(
        "absent.toml: there is no such file or example."
    )
    assert "Did you mean the example five-stages?" in cli("run", "five-stage", status=2).stderr
    flows = shutil.copytree(small, Path("data")) / "flows.csv"
    write(flows, "date,origin,destination,travellers\n2020-01-01,100,101,5\n\n2020-01-01,99,101,5\n")
    expected = "data/flows.csv, line 4: origin 99 is not in cities.csv. Did you mean 100 (Wuhan)?\n"
    assert cli("run", "five-stages", "--data", "data", status=2).stderr == expected
    flows.unlink()
    assert "flows.csv: there is no such file" in cli("run", "five-stages", "--data", "data", status=2).stderr
    assert "does not exist" in cli("run", "five-stages", "-o", "no/where.h5", status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["data"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outputs = ['case']", "no output case. Did you mean cases"),
        ("outputs = []", "the list is empty"),
        ("days = 3", r"days is a parameter. Put it under \[fixed\]"),
        ("[fixed]\nslopes = false", "belongs at the top"),
        ("tolerance = -1", "line 2, tolerance: -1 is not allowed"),
        ("[fixed]\ndays = 1.5", "not a whole number"),
        ("[fixed]\nalpha = nan", "not finite"),
        ("[fixed]\nalpha = true", "not a number"),
        ("[fixed]\nalpha = [0.1]", r"Move it to \[grid\]"),
        ("[fixed]\nstart = 5", "not a date"),
        ("[fixed]\nstart = 2020-01-23T12:00:00", "time of day"),
        ("[fixed]\ndays = 3\n[grid]\ndays = [1]", r"line 5, grid.days: days is also in \[fixed\]"),
        ("[grid]\ndays = 3", "an axis is a list or a range"),
        ("[grid]\ndays = [\n3,\n3]", "line 3, grid.days: 3 appears twice"),
        ("[grid]\nfirst_day = [2020-01-01]", "set once a sweep"),
        (
            "[grid]\ndays = {from = 1, to = 9, steps = 1}",
            "grid.days.steps: there is no such key. Did you mean step",
        ),
        ("[grid]\ndays = {from = 1, to = 9}", "either step or count"),
        ("[grid]\ndays = {from = 9, to = 1, step = 1}", "the axis is empty"),
        ("[grid]\ndays = {from = 1, to = 9, step = 0}", "step is 0"),
        ("[grid]\ndays = {from = 1, to = 4, count = 3}", "between whole numbers"),
        ("[grid]\nalpha = {from = 0, to = 1, count = 3, log = true}", "two numbers above 0"),
        ("[grid]\nalpha = {from = 0, to = 1, step = 1e-300}", "limit of 10,000,000 points"),
        ("[grid.cases]\na = {days = 3}", "already uses the name cases"),
        ("[grid.level]\n0.5 = {days = 3}", "Quote a label with a dot"),
        ("[grid.a]\nx = {days = 3}\n[grid.b]\ny = {days = 4}", "line 5, grid.b.y.days: days is also set by"),
        ("[grid]\ndays = [1", "it is not valid TOML"),
    ],
)
def test_bad_specs(text, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.run(write("s.toml", NETWORK + text))


@pytest.mark.parametrize(
    ("name", "span", "expected"),
    [
        ("alpha", {"from": 0.1, "to": 0.7, "step": 0.2}, [0.1, 0.3, 0.5, 0.7]),
        ("alpha", {"from": 0.3, "to": 0, "step": -0.1}, [0.3, 0.2, 0.1, 0]),
        ("alpha", {"from": 0, "to": 0.5, "step": 0.2}, [0, 0.2, 0.4]),
        ("alpha", {"from": 0, "to": 0.3, "count": 4}, [0, 0.1, 0.2, 0.3]),
        ("alpha", {"from": 0.001, "to": 1, "count": 4, "log": True}, [0.001, 0.01, 0.1, 1]),
        ("start", {"from": date(2020, 1, 1), "to": "2020-01-16", "step": 7}, [18262, 18269, 18276]),
    ],
)
def test_ranges(small, name, span, expected):
    spec = resolve({"model": "network", "grid": {name: span}}, Overrides(small))
    assert spec.space.axes[0].columns[name].tolist() == expected


def test_models_and_examples_are_listed():
    assert "network: SEIR cities" in cli("models").stdout
    assert "contacts/day" in cli("models", "network").stdout
    assert "Did you mean network?" in cli("models", "netwrk", status=2).stderr
    assert "start-dates" in cli("examples").stdout
    assert "[grid]" in cli("examples", "five-stages").stdout


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["models", "network"]])
def test_looking_imports_neither_numba_nor_dask(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "episweep", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.split("|")[-1].strip() for line in lines}
    assert "click" in imported
    assert not imported & {"numba", "dask", "distributed"}

"""Units and labels stay text, in results, CSV files and printed tables."""

import csv
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import episweep
from episweep import Model, Parameter, final
from episweep.analysis import summary
from episweep.io.export import write_csv

UNITS = ["cases since lockdown", "days since 2020-01-01", "days since 1970-01-01", "days", "seconds"]
BREAKS = ["\r", "\n", "\r\n", "\t", "\x0b", "\x1b", "\x1e", "\x85", "\u2028", ";"]


def counting(unit):
    return Model(
        "counts",
        parameters={"daily": Parameter(1.0, unit=unit)},
        states={"cases": 0},
        rates=lambda m: {"cases": m.daily},
        outputs={"total": final("cases", unit)},
        shown={"so_far": final("cases", unit)},
        days=10,
    )


def opened_plainly(path):
    """As an xarray that takes "days" for a span of time would, too."""
    return xarray.load_dataset(path, engine="h5netcdf", decode_timedelta=True)


@pytest.mark.parametrize("unit", UNITS)
def test_numbers_stay_numbers_whatever_their_unit(unit):
    model = counting(unit)
    swept = episweep.run({"model": model, "grid": {"daily": [1.5, 2]}, "gradients": ["daily"]}, "a.h5")
    for dataset in (swept, opened_plainly("a.h5")):
        assert dataset.daily.values.tolist() == [1.5, 2]
        assert_allclose(dataset.total, [15, 20])
        assert_allclose([dataset.total_slope, dataset.total_gradient], 10)
    assert (swept.total.units, swept.total_slope.units) == (unit, f"{unit} per unit of axis")
    assert unit in summary.describe(Path("a.h5"), contents=False)
    series = episweep.simulate(model, daily=2).so_far
    assert_allclose(series, range(0, 21, 2))
    assert (series.units, series.date.dtype.kind) == (unit, "M")

    target = {"output": "total", "value": 25, "likelihood": "normal", "sd": 1}
    aim = {"priors": {"daily": {"from": 1, "to": 3}}, "targets": [target]}
    fitted = episweep.calibrate({"model": model, "method": "fit", **aim}, "fit.h5")
    for dataset in (fitted, opened_plainly("fit.h5")):
        assert_allclose(dataset.daily, 2.5, rtol=1e-4)


@pytest.mark.parametrize("unit", ["cases since lockdown", "days since 2020-01-01", "days"])
def test_an_older_file_has_such_units_as_they_were_declared(unit):
    episweep.run({"model": counting("1"), "grid": {"daily": [1.5, 2]}}, "a.h5").close()
    with h5py.File("a.h5", "r+") as file:
        file["total"].attrs["units"] = file["daily"].attrs["units"] = unit
    dataset = episweep.open("a.h5")
    assert_allclose([dataset.daily, dataset.total], [[1.5, 2], [15, 20]])
    assert dataset.total.units == dataset.daily.units == unit


@pytest.mark.parametrize("mark", BREAKS)
def test_a_label_stays_in_its_cell(mark):
    label = f"Port{mark}=1+1"
    write_csv(Path("a.csv"), [pd.DataFrame({"place": [label, "Hill"], "x": [-0.1, None]})], False)
    write_csv(Path("b.csv"), [pd.DataFrame({label: [1]})], False)
    with open("a.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["place", "x"], [label, "-0.1"], ["Hill", ""]]
    assert f'"{label}"'.encode() in Path("a.csv").read_bytes()
    assert pd.read_csv("b.csv").columns.tolist() == [label]


def test_no_cell_starts_a_formula():
    labels = [
        blank + sign + "1" for blank in ("", " ", "\n", "\xa0", "\ufeff", "\x01") for sign in "=+-@\uff1d"
    ]
    write_csv(Path("a.csv"), [pd.DataFrame({"=place": labels})], False)
    assert pd.read_csv("a.csv")["'=place"].tolist() == [f"'{label}" for label in labels]


def test_a_printed_table_shows_control_characters():
    model = Model(
        "places",
        dims={"place": ["Port\r=1", "Hill\x1b[2J", "Old\nTown"]},
        parameters={},
        states=lambda m: {"c": m.zeros("place") + 10},
        update=lambda m: {"c": m.c},
        outputs={"cases": final("c", "people\u2028")},
        days=1,
    )
    episweep.run({"model": model}, "a.h5")
    lines = summary.describe(Path("a.h5"), contents=True).split("\n")
    assert all(line.isprintable() for line in lines)
    assert lines[-3].split()[-3:] == [r"Port\r=1", r"Hill\x1b[2J", r"Old\nTown"]

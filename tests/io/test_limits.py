"""Past a limit comes a refusal that names it, and below one a slow command gives a sign of life."""

import logging
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import episweep
from episweep.errors import InputError
from episweep.io import activity, workbook
from episweep.io.files import Conventions
from episweep.io.table import TextTable
from episweep.sweeps.specs import draws, source
from tests.helpers import write


def book_with(rows):
    """A workbook with the header n, and then this XML."""
    book = openpyxl.Workbook()
    book.active.append(["n"])
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("t.xlsx", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    return Path("t.xlsx")


@pytest.mark.parametrize(
    ("row", "copies", "message"),
    [
        (b"<row/>", 12_000_000, "200 times its size"),
        (b"<c/>", 3_000_000, "a row is longer than the limit of 4 MiB"),
        (b'<row r="2000000000"><c><v>1</v></c></row>', 1, "limit of 1,048,576 rows"),
        (b'<row><c r="XFD1"><v>1</v></c></row>', 100, "line 63: with rows 16,384 columns wide"),
    ],
)
def test_workbooks_that_expand(row, copies, message, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 1_000_000)
    with pytest.raises(InputError, match=message):
        TextTable(book_with(row * copies), Conventions(), ["n"])


def test_short_rows_under_a_wide_header():
    write("t.csv", "n" + "," * 20_000 + "\n" + "1\n" * 100_000)
    with pytest.raises(InputError, match=r"20,001 cells.*limit of 50,000,000"):
        TextTable(Path("t.csv"), Conventions(), ["n"])


@pytest.mark.parametrize("text", ["a." * 40_000 + "a = 1", '["a"' + '."a"' * 32 + "]", "a = " + "[" * 5000])
def test_nesting(text):
    with pytest.raises(InputError, match=r"s, line 2: .* limit of 32"):
        source.parse("s", "b = 1\n" + text, Path())


def test_an_error_is_placed_with_few_parses(monkeypatch):
    awkward = 'a = """\n[ "" \\""" \n"""  # [\nb = \'[' + "." * 40 + "'\n"
    text = awkward + "".join(f"k{k} = [\n0.5,\n]\n" for k in range(1000)) + "[[t]]\nx = 1\n[[t]]\n\nx = 2"
    spec, loads, parses = source.parse("s", text, Path()), tomllib.loads, []
    monkeypatch.setattr(tomllib, "loads", lambda part: parses.append(1) or loads(part))
    for keys, line in [(("a",), 1), (("b",), 4), (("k999", 0), 3002), (("t", 1, "x"), 3009)]:
        assert str(spec.error(keys, "no")).startswith(f"s, line {line},")
    assert len(parses) < 50


def test_draws_times_outputs():
    drawn = pd.DataFrame({"kappa_i": np.resize([1.0, 2.0], 300_000)})
    with pytest.raises(InputError, match=r"300,000 draws of 369 numbers .* at most 271,002 draws"):
        episweep.run({"model": "network", "outputs": ["cases_by_city"], "draws": drawn}, "a.h5", workers=1)


def test_draws_are_summarised_in_parts(monkeypatch):
    monkeypatch.setattr(draws, "_NUMBERS_AT_ONCE", 400)
    runs = np.random.default_rng(0).random((2, 50, 3, 5))
    expected = [runs.mean(axis=1), *np.quantile(runs, [0.025, 0.975], axis=1)]
    np.testing.assert_allclose(draws._statistics(runs, skip_gaps=False), expected, rtol=1e-14)


def test_silence_is_broken(caplog):
    caplog.set_level(logging.INFO, "episweep")
    watch = activity.Heartbeat()
    with activity.doing("planning"):
        with activity.doing("compiling"):
            for seconds in (9, 11, 12):
                watch.look(watch.started + seconds)
        watch.look(watch.started + 22)
    assert caplog.messages == ["Still compiling (11 s so far).", "Still planning (22 s so far)."]

"""A table gives the same values however it was saved, or else a clear error."""

import csv
import datetime as dt
import gzip
import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st

import episweep
from episweep.io import text
from episweep.io.files import Conventions, Folder
from episweep.io.networks import folder, tables
from episweep.sweeps.specs.source import examples
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import assert_same_bits, cli, write

DAY = dt.date(2020, 1, 23)
HEADERS = {
    "cities": ["code", "name", "population", "region"],
    "flows": ["date", "origin", "destination", "travellers"],
}


def rows(name="Zürich"):
    return {
        "cities": [["01001", name, 1234567, "wuhan"], ["420100", "Town", 2500, "other"]],
        "flows": [[DAY, "01001", "420100", 1234.5], [DAY + dt.timedelta(1), "420100", "01001", 7]],
    }


def saved(
    delimiter=",",
    cell=str,
    header=str,
    change=list,
    ending="\n",
    encoding="utf-8",
    name="Zürich",
    suffix=".csv",
):
    for stem, body in rows(name).items():
        table = change([list(map(header, HEADERS[stem])), *(list(map(cell, row)) for row in body)])
        if suffix == ".xlsx":
            book = openpyxl.Workbook()
            for row in table:
                book.active.append(row)
            book.save(stem + suffix)
            continue
        csv.writer(file := io.StringIO(), delimiter=delimiter, lineterminator=ending).writerows(table)
        content = file.getvalue().encode(encoding)
        Path(stem + suffix).write_bytes(gzip.compress(content) if suffix.endswith("gz") else content)


def dates(form):
    return lambda x: form(x) if isinstance(x, dt.date) else str(x)


def numbers(thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return lambda x: f"{x:,}".translate(marks) if isinstance(x, int | float) else str(x)


def loaded(**conventions):
    return folder.read_network(Folder(Path(), Conventions(**conventions)))


FORMS = {
    "clean": {},
    **{
        encoding: {"encoding": encoding}
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "gbk": {"encoding": "gbk", "name": "武汉市"},
    "semicolons": {"delimiter": ";"},
    "tabs": {"delimiter": "\t", "suffix": ".tsv"},
    "decimal commas": {"delimiter": ";", "cell": numbers("", ",")},
    "quoted decimal commas": {"cell": numbers("", ",")},
    "thousands": {"cell": numbers(",", ".")},
    "german": {"delimiter": ";", "cell": numbers(".", ",")},
    "french": {"delimiter": ";", "cell": numbers("\u202f", ",")},
    "swiss": {"delimiter": ";", "cell": numbers("'", ".")},
    "capitals and spaces": {"header": lambda x: f" {x.upper()} ", "cell": lambda x: f" {x} "},
    "another order": {"change": lambda t: [row[::-1] for row in t]},
    "extra columns": {"change": lambda t: [["note", *row, ""] for row in t]},
    "empty rows": {"change": lambda t: [t[0], [], t[1], [""] * 4, t[2], []]},
    "a title": {"change": lambda t: [["Travel, 2020"], [], *t]},
    "windows": {"ending": "\r\n"},
    "old mac": {"ending": "\r"},
    "gzip": {"suffix": ".csv.gz"},
    "xlsx": {"suffix": ".xlsx", "cell": lambda x: x, "change": lambda t: [["Title"], *t]},
    **{
        form: {"cell": dates(lambda x, form=form: f"{x:{form}}")}
        for form in ("%Y%m%d", "%Y/%-m/%d", "%d %b %Y", "%d/%m/%Y", "%m/%d/%y", "%Y-%m-%d 00:00:00")
    },
    "spreadsheet dates": {"cell": dates(lambda x: str((x - dt.date(1899, 12, 30)).days))},
    "codes as numbers": {"cell": lambda x: "420100.0" if x == "420100" else str(x)},
    "lost zeros": {
        "change": lambda t: [[x.lstrip("0") if t[0][0] == "date" else x for x in row] for row in t]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form):
    saved(**FORMS[form])
    network = loaded()
    assert ("--encoding" in " ".join(network.notices)) == (form in ("cp1252", "gbk"))
    assert network.code.tolist() == ["01001", "420100"]
    assert network.name.tolist() == [FORMS[form].get("name", "Zürich"), "Town"]
    assert network.population.tolist() == [1234567, 2500]
    assert network.days.tolist() == [18284, 18285]
    assert [network.flows(day).toarray().tolist() for day in network.days] == [
        [[0, 1234.5], [0, 0]],
        [[0, 0], [7, 0]],
    ]


def flows(*lines, header="date,origin,destination,travellers"):
    saved()
    write("flows.csv", "\n".join([header, *lines]))


def test_what_is_ambiguous_names_the_option_that_settles_it():
    flows("03/04/2020,1001,420100,5")
    assert "--date-order dmy or --date-order mdy" in cli("run", "five-stages", "--data", ".", status=2).stderr
    assert [loaded(date_order=order).days[0] for order in ("dmy", "mdy")] == [18355, 18325]
    flows("2020-01-01;1001;420100;1,234", header="date;origin;destination;travellers")
    with pytest.raises(episweep.InputError, match=r"line 2: .* --decimal"):
        loaded()
    assert [loaded(decimal=mark).travellers[0] for mark in ",."] == [1.234, 1234]
    saved(name="Town")
    write("flows.csv", "date,origin,destination,travellers\n2020-01-01,Town,420100,5")
    with pytest.raises(
        episweep.InputError, match=r"Town could be 01001 or 420100 in cities.csv. Write the code"
    ):
        loaded()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2020-01-01,1001,420100,9", "the trip from 01001 to 420100 on 2020-01-01 is also on line 2"),
        ("2020-01-02,1001,420100,-1", "travellers is -1"),
        ("2020-01-02,1001,420100,", "travellers is missing"),
        ("2020-01-02,1001,420100,n/a", "travellers n/a is not a number"),
        ("2020-01-02,1001,420100,inf", "travellers is infinite"),
        ("2020-01-02,1001,420100,1,2,3,4", "it has more cells than the header"),
        ('2020-01-02,"1001,420100,1', "a quote is never closed"),
        ("2020-02-30,1001,420100,1", "date 2020-02-30 is not a date"),
        ("2020-01-02,1001,420100,1,234", "it has more cells than the header"),
        (
            "2020-01-02,1001,420101,1",
            r"destination 420101 is not in cities.csv. Did you mean 420100 \(Town\)",
        ),
    ],
)
def test_a_bad_row_is_refused_by_its_line(line, message):
    flows("2020-01-01,1001,420100,5", "", line)
    with pytest.raises(episweep.InputError, match=f"flows.csv, line 4: {message}"):
        loaded()


def test_a_wide_row_far_down_is_refused_by_its_line():
    flows(*(f"{1900 + k}-01-01,1001,420100,5" for k in range(80)), "2020-01-01,1001,420100,1,2,3")
    with pytest.raises(episweep.InputError, match="line 82: it has more cells"):
        loaded()


def test_a_rate_above_one_a_day_is_refused():
    saved()
    write(
        "schedule.csv",
        "date,region,kappa_i,kappa_e,recovery,death\n2019-01-01,wuhan,1,1,0,0\n2019-01-01,other,1,1,10,0",
    )
    with pytest.raises(episweep.InputError, match="line 3: recovery or death is above 1"):
        loaded()


def test_what_is_set_aside_is_reported_every_time():
    flows("2020-01-01,1001,420100,5", "2020-01-04,1001,1001,5")
    for _ in range(2):  # The second comes from the cache.
        network = loaded()
        assert network.travellers.tolist() == [5]
        assert "to itself move nobody, and were left out: 1, from line 3" in network.notices[0]
        assert "days with no flows: 2 (2020-01-02, 2020-01-03)" in network.notices[1]


@pytest.mark.parametrize(
    ("module", "limit"),
    [(tables, "MAX_CITIES"), (tables, "MAX_DAYS"), (text, "MAX_ROWS"), (text, "MAX_UNPACKED")],
)
def test_limits(monkeypatch, module, limit):
    saved(name=limit)
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(episweep.InputError, match="the limit of"):
        loaded()


def test_a_file_that_unpacks_without_end_is_refused():
    saved(suffix=".csv.gz")
    Path("flows.csv.gz").write_bytes(gzip.compress(b"1,2,3,4\n" * (1 << 20)) * 200)
    with pytest.raises(episweep.InputError, match="200 times its size"):
        loaded()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_as_people_write_it(small, encoding):
    Path("s.toml").write_bytes(
        'model = "network"\r\n[fixed]\r\nstart = "2020-01-20"\r\nTL = 0.5\r\n'
        '[grid]\r\nκ_I = [1, 2]\r\n"κ_E" = [3]'.encode(encoding)
    )
    clean = {
        "fixed": {"start": dt.date(2020, 1, 20), "travel_level": 0.5},
        "grid": {"kappa_i": [1, 2], "kappa_e": [3]},
    }
    assert_same_bits(
        episweep.run("s.toml", data=small), episweep.run({"model": "network", **clean}, data=small)
    )


def mangled(content, edits):
    for where, length, new in edits:
        start = int(where * len(content))
        content = content[:start] + new + content[start + length :]
    return content


WORDS = [
    '"',
    ",",
    ";",
    "\n",
    "\r",
    "\t",
    " ",
    "\0",
    "-",
    ".",
    "1e999",
    "nan",
    "0",
    "99999999999999999999",
    "é",
    "²",
    "[",
    "]",
    "{",
    "}",
    "=",
    "true",
]
PIECES = st.sampled_from([word.encode() for word in WORDS]) | st.binary(max_size=3)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), PIECES), min_size=1, max_size=3)


@settings(max_examples=400)
@given(st.sampled_from(list(FORMS)), st.sampled_from(list(HEADERS)), EDITS)
def test_any_table_ends_in_a_network_or_an_input_error(form, stem, edits):
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    saved(**FORMS[form])
    path = next(Path().glob(f"{stem}.*"))
    path.write_bytes(mangled(path.read_bytes(), edits))
    try:
        network = loaded()
    except episweep.InputError as error:
        message = str(error)
    else:
        assert np.isfinite(network.travellers).all()
        assert (network.population > 0).all()
        return
    assert "cities." in message or "flows." in message


@settings(max_examples=400)
@given(st.sampled_from(["five-stages", "border-2022", "cohort-policy-timing", "gradient-field"]), EDITS)
def test_any_spec_ends_in_a_sweep_or_an_input_error(name, edits):
    body = b"\n".join(line.split(b"#")[0] for line in examples()[name].read_bytes().splitlines())
    Path("s.toml").write_bytes(mangled(body, edits))
    try:
        size = resolve("s.toml", Overrides()).space.size
    except episweep.InputError as error:
        size, message = None, str(error)
    assert size or message.startswith("s.toml")


VALUES = st.recursive(
    st.sampled_from([0, -1, 3, 0.5, 1e308, 10**30, float("nan"), True, "", "latin", "2020-01-05", DAY, None]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["beta", "days", "switch_date", "from", "to", "step", "count", "log", "normal"]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(
    st.sampled_from(["fixed", "grid", "sample", "outputs", "gradients", "draws", "tables", "model"]), VALUES
)
def test_any_dict_ends_in_a_sweep_or_an_input_error(key, value):
    value = {"method": "latin", "count": 3, "parameters": value} if key == "sample" else value
    try:
        size = resolve({"model": "border", key: value}, Overrides()).space.size
    except episweep.InputError as error:
        size, message = None, str(error)
    assert size or ": " in message

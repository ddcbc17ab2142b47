"""A model's own tables give the right numbers in every layout, or else one clear error."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from episweep.dates import to_day
from episweep.errors import InputError
from episweep.io import labelled
from episweep.io.files import Conventions

KNOWN = {
    "place": ["a", "b"],
    "age": ["0-4", "5-9", "10-14"],
    "code": ["01001", "420100"],
    "twin": ["01", "1"],
    "band": ["[0,5)", "[5,10)"],
    "lag": range(2),
    "dose": range(2),
    "city": range(3000),
}
SQUARE = [[1, 2], [3, 4]]


def saved(text):
    Path("t.csv").write_text(text.replace("|", "\n") + "\n")
    return Path("t.csv")


def read(text, dims, column=None, fill=None, most=10**6):
    path = text if isinstance(text, Path) else saved(text)
    return labelled.read(path, Conventions(), dims.split(), KNOWN, column, fill, most)


@pytest.mark.parametrize(
    ("text", "dims", "expected"),
    [
        ("n,Place|2,B|1,a", "place", [1, 2]),
        (",place,n|0,b,2|1,a,1", "place", [1, 2]),
        ("code,n|420100.0,2|1001,1", "code", [1, 2]),
        ("twin,n|1,2|01,1", "twin", [1, 2]),
        ("lag,n|1.0,2|0.0,0.00012345678901234567", "lag", [0.00012345678901234567, 2]),
        ("place_2,place,n|b,a,2|a,a,1|a,b,3|b,b,4", "place place", SQUARE),
        ("to,from,n|b,a,2|a,a,1|a,b,3|b,b,4", "place place", SQUARE),
        ("origin,destination,n|a,b,2|a,a,1|b,a,3|b,b,4", "place place", SQUARE),
        (",b,a|a,2,1|b,4,3", "place place", SQUARE),
        ("from\\to,b,a,|b,4,3,|a,2,1,", "place place", SQUARE),
        ('"b","a"|"a",2,1|"b",4,3', "place place", SQUARE),
        ("b,a,place|2,1,a|4,3,b", "place place", SQUARE),
        ("1,0|0,2,1|1,4,3", "lag lag", SQUARE),
        (",1,0|0,2,1|1,4,3", "lag lag", SQUARE),
        ("0,1,0|0,2,1|1,4,3", "lag lag", SQUARE),
        ("dose,0,1|0,1,3|1,2,4", "lag dose", SQUARE),
        (",a,b|1001,1,3|420100,2,4", "place code", SQUARE),
        (";[0,5);[5,10)|[0,5);1,0;2,0|[5,10);3,0;4,0", "band band", SQUARE),
        ("2.5", "", 2.5),
        ("2,5", "", 2.5),
        ("rate|2.125", "", 2.125),
    ],
)
def test_layouts(text, dims, expected):
    found = read(text, dims)
    assert (found.values.tolist(), found.days, found.notices) == (expected, None, [])


@pytest.mark.parametrize(
    ("text", "dims", "expected", "notice"),
    [
        ("1,2|3,4", "place place", SQUARE, "no labels"),
        ("0,1|1,0", "lag lag", [[0, 1], [1, 0]], "no labels"),
        ("Title||1,5;2|3;4,5", "place place", [[1.5, 2], [3, 4.5]], "no labels"),
        ("Title||,a,b|a,1,2|b,3,4", "place place", SQUARE, "header is line 3"),
        ("destination,a,b|a,1,3|b,2,4", "place place", SQUARE, "corner says destination"),
        (",0,1|0,1,2|1,3,4", "lag dose", SQUARE, "rows were taken as lag"),
        (",a,b,Remarks|a,1,2,new|b,3,4,", "place place", SQUARE, "ignored: Remarks"),
        ("place,name,n|a,Aa,1|b,Bb,2", "place", [1, 2], "n was read"),
    ],
)
def test_what_is_assumed_is_said(text, dims, expected, notice):
    found = read(text, dims)
    assert found.values.tolist() == expected
    assert [notice in each for each in found.notices] == [True]


@pytest.mark.parametrize(
    "text",
    [
        "date,place,n|2020-02-13,a,3|2020-01-01,b,2|2020-01-01,a,1|2020-02-13,b,4",
        ",b,a|13/02/2020,4,3|01/01/2020,2,1",
        "place,2/13/20,1/1/20|b,4,2|a,3,1",
    ],
)
def test_dates(text):
    found = read(text, "date place")
    assert found.values.tolist() == SQUARE
    assert found.days.tolist() == [to_day("2020-01-01"), to_day("2020-02-13")]


def test_column_and_fill():
    assert read("age,x,y|5-9,1,2|0-4,1,", "age", "y", 7).values.tolist() == [7, 2, 7]
    assert read(",b|a,|b,0", "place place", fill=7).values.tolist() == [[7, 7], [7, 0]]
    assert read("x,y|1,2", "", "y").values == 2


@pytest.mark.parametrize(
    ("text", "dims", "message"),
    [
        ("age,n|0-4,1", "age", "the entry for age 5-9 is missing, with 1 more"),
        ("date,place,n|2020-01-01,a,1", "date place", "date 2020-01-01, place b is missing"),
        (",a,b|a,1,|b,3,4", "place place", "line 2: the entry for place a, place_2 b is blank"),
        ("code,n|01001,1|1001,2", "code", "line 3: the entry for code 01001 is also on line 2"),
        (",a,b|a,1,2|a,3,4", "place place", "line 3: place a is also on line 2"),
        (",a,a|a,1,2|b,3,4", "place place", "line 1, column 3: place a is also column 2"),
        ("code,n|420101,1", "code", "line 2: 420101 is not one .* Did you mean 420100"),
        (",a,b,Total|a,1,2,3", "place place", "line 1, column 4: Total is not one"),
        ("lag,n|1,1|2,1", "lag", "line 3: 2 is not one .* from 0 to 1"),
        ("twin,n|1.0,1", "twin", "line 2: twin 1.0 could be 01 or 1"),
        ("age,n|0-4,1|09-May,2", "age", "line 3: age 09-May looks like a date that a spreadsheet made"),
        (",0-4,5-Sep,Oct-14|0-4,1,2,3", "age age", "column 3: age_2 5-Sep looks like a date"),
        ("place,n|a,1|b,NA", "place", "line 3: column n NA is not a number"),
        ("place,n|a,nan|b,1", "place", "line 2: column n nan is not a number"),
        ("1,NA|3,4", "place place", "line 1: column 2 NA is not a number"),
        ("place,x,y|a,1,NA|b,1,2", "place", "line 1: the numbers could be x or y"),
        ("plac,n|a,1", "place", "line 1: the header has no column place. Rename plac"),
        ("a,b|1,2|3,4", "place place", "none down its side"),
        ("x,y|1,2|3,4", "place place", "line 1: the header has no column place, nor"),
        ("0,1|1,2|3,4", "lag lag", "3 rows and no labels"),
        ("1,2|3,4", "age age", "2 numbers across .* 3 by 3"),
        ("n|1|2", "", "line 3: the table's one number is also on line 2"),
        ("", "place", "it is empty"),
        ("never read", "city city", "3,000 by 3,000 has more than the limit .* fill=0"),
    ],
)
def test_refusals(text, dims, message):
    with pytest.raises(InputError, match=rf"^t\.csv.*{message}"):
        read(text, dims)


def test_large_tables_stay_sparse():
    rng = np.random.default_rng(0)
    i, j = np.divmod(rng.choice(3000**2, 5000, replace=False), 3000)
    values = rng.random(5000)
    rows = [f"{a},{b},{value}" for a, b, value in zip(i, j, values, strict=True)]
    matrix = read("|".join(["from,to,n", *rows]), "city city", fill=0).values
    assert (matrix.format, matrix.shape, matrix.nnz) == ("csr", (3000, 3000), 5000)
    assert matrix[i, j].tolist() == values.tolist()
    days = read("date,from,to,n|2020-01-02,1,2,3|2020-01-01,2999,0,5", "date city city", fill=0).values
    assert [dict(day.todok().items()) for day in days] == [{(2999, 0): 5}, {(1, 2): 3}]


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("home")
    for row in [[None, 420100, 1001], [1001, 2, 1], [420100, 4, 3]]:
        sheet.append(row)
    book.save("t.xlsx")
    assert read(Path("t.xlsx"), "code code").values.tolist() == SQUARE
    book.copy_worksheet(sheet).title = "school"
    book.save("t.xlsx")
    with pytest.raises(InputError, match="the sheets home and school could each be"):
        read(Path("t.xlsx"), "code code")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n,Place|1,z|2,a|3,z|4,NA", ("z", "a", "NA")),
        ("place|01|1", ("01", "1")),
        ("place|420100.0|7.0", ("420100", "7")),
        ("place|1.0|1.5", ("1.0", "1.5")),
    ],
)
def test_labels(text, expected):
    assert labelled.labels(saved(text), Conventions(), "place") == (expected, [])


def test_doubtful_labels():
    with pytest.raises(InputError, match="line 3: age 5-Sep looks like a date"):
        labelled.labels(saved("age|0-4|5-Sep"), Conventions(), "age")
    assert "Total was taken" in labelled.labels(saved("age|0-4|Total"), Conventions(), "age")[1][0]


@pytest.mark.parametrize(
    "text", [",b,a|a,2,1|b,4,3", "group,b,a,,|b,4,3,,|a,2,1,,", '"b","a"|"a",2,1|"b",4,3']
)
def test_a_square_matrix_gives_its_dimension_labels(text):
    assert labelled.labels(saved(text), Conventions(), "place", square=True) == (("b", "a"), [])


@pytest.mark.parametrize("text", ["1,2|3,4", "9,1,2|1,8,3|2,3,7", "town,other,n|a,b,1|b,a,2"])
def test_what_is_no_labelled_matrix_gives_no_labels(text):
    with pytest.raises(InputError, match="no column place"):
        labelled.labels(saved(text), Conventions(), "place", square=True)

"""The same flows in each layout that people save, under each kind of label."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import episweep

LABELS = {
    "names": lambda k: f"Town{chr(65 + k % 26)}{'x' * (k // 26)}",
    "codes": lambda k: str(24001 + 2 * k),
    "from 1": lambda k: str(k + 1),
    "from 0": str,
}


def edges(matrix):
    return matrix.stack().rename_axis(["a", "b"]).reset_index(name="n").query("n > 0")


def r_style(matrix, **options):
    return matrix.to_csv(index_label=False, **options)


LAYOUTS = {
    "matrix": lambda m: m.to_csv(),
    "matrix under a title": lambda m: "Trips, by car\n\n" + m.to_csv(index_label="place", sep=";"),
    "matrix of blanks": lambda m: m.where(m > 0).to_csv(),
    "matrix with 0 in its corner": lambda m: m.to_csv(index_label="0" if "0" not in m else "-1"),
    "matrix from R": lambda m: r_style(m, sep=" ", quoting=2),
    "matrix in another order": lambda m: m.iloc[::-1].to_csv(),
    "labels on top": lambda m: m.to_csv(index=False),
    "labels down the side": lambda m: m.to_csv(header=False),
    "bare": lambda m: m.to_csv(header=False, index=False),
    "bare with blanks": lambda m: m.mask(np.eye(len(m), dtype=bool)).to_csv(header=False, index=False),
    "bare from NumPy": lambda m: m.astype(float).to_csv(
        header=False, index=False, sep=" ", float_format="%.18e"
    ),
    "bare, aligned": lambda m: m.to_string(header=False, index=False),
    "bare from pandas": lambda m: pd.DataFrame(m.to_numpy()).to_csv(),
    "bare from R": lambda m: m.set_axis([f"V{k + 1}" for k in range(len(m))], axis=1).to_csv(index=False),
    "edges": lambda m: edges(m).to_csv(header=False, index=False),
    "edges with spaces": lambda m: edges(m).to_csv(header=False, index=False, sep=" "),
    "edges under a comment": lambda m: "# Trips\n" + edges(m).to_csv(header=False, index=False, sep="\t"),
    "edges from R": lambda m: edges(m).to_csv(header=["V1", "V2", "V3"], index=False),
    "long": lambda m: edges(m).to_csv(header=["ori", "dest", "amount"]),
    "long with bars": lambda m: (
        edges(m).iloc[:, ::-1].to_csv(header=["pax", "To ID", "From ID"], index=False, sep="|")
    ),
    "long from NumPy": lambda m: (
        "# " + edges(m).to_csv(header=["source", "target", "weight"], index=False, sep=" ")
    ),
}


def imported(text, labels, name="a.csv", **options):
    pd.DataFrame({"code": labels, "population": 10**7}).to_csv("cities.csv", index=False)
    Path(name).write_text(text)
    said = episweep.import_flows(name, "cities.csv", "out", unit="travellers", overwrite=True, **options)
    flows = pd.read_csv("out/flows.csv", dtype={"origin": str, "destination": str})
    found = flows.pivot_table("travellers", "origin", "destination")
    return found.reindex(index=labels, columns=labels).fillna(0).to_numpy(), said


def random_matrix(seed, size, kind, most):
    labels = [*map(LABELS[kind], range(size))]
    counts = np.random.default_rng(seed).integers(1, most, (size, size)) * (1 - np.eye(size, dtype=int))
    return pd.DataFrame(counts, labels, labels)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("size", "kind", "most"),
    [(3, "codes", 80_000), (4, "names", 80_000), (5, "from 1", 900), (6, "from 0", 900), (55, "from 1", 9)],
)
def test_each_layout_gives_the_same_flows(layout, size, kind, most):
    matrix = random_matrix(0, size, kind, most)
    found, said = imported(LAYOUTS[layout](matrix), list(matrix))
    assert_array_equal(found, matrix)
    if layout.startswith(("labels", "edges", "bare")) and (layout, kind) != ("bare from pandas", "from 0"):
        assert "order" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n102,101,9100\n103,101,750", r"line 1: the header \(x, y, z\) .* --columns x,y,z,"),
        ("Trips\n\n,x,y,z\n0,102,101,9100", r"line 3: the header \(, x, y, z\) .* --columns x,y,VALUE"),
        ("x,y,lon,z\n102,101,-86.8,9\n103,101,-85,7", r"the header \(x, y, lon, z\) .* --columns x,y,VALUE"),
        ("from,to,km\n102,101,9100", "no usual name for the travellers.* --columns from,to,km"),
        ("from,to,men,women\n102,101,9100,5", "--columns from,to,VALUE"),
        ("1,102,101,9100\n2,102,101,750", "it has no header.* --columns 2,3,VALUE"),
        ("101,102,\n103,102,750", "line 1: column 3 is missing"),
        ("101,102,many\n103,102,750", "line 1: column 3 many is not a number"),
        ("0 5\n6 0", "no labels that are in cities.csv, and is not 3 by 3"),
        ("0,5,6\n6,0,7\n1,2,0\n7,7,7", "is not 3 by 3"),
        (",a,b\na,0,5\nb,6,0", "for a matrix, check its cities against cities.csv"),
        (",101,102,1.1E+02\n101,0,5,6", r"1.1E\+02 is a code that a spreadsheet has rounded"),
        (",101,102,1.0E+02\n101,0,5,6", r"1.0E\+02 is a code that a spreadsheet has rounded"),
    ],
)
def test_a_refusal_names_the_real_header_and_the_way_on(text, message):
    with pytest.raises(episweep.InputError, match=message):
        imported(text, ["101", "102", "103"])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x,y,z\n102,101,9100", "y,x,z"),
        ("x,y,z\n102,101,9100", [2, 1, 3]),
        ("7,102,101,9100", "3,2,4"),
        ("0,1,2\n101,102,9100", "0,1,2"),
        ("origin.name,dest.name,OFIPS,DFIPS,FLOW\nx,y,101,000102,9100", None),
        ("source,ori,dest,amount\ncensus,101,102,9100", None),
        ("from,to,trips\n10100,10200,9100", None),
        ("from,to,trips,time\n101,102,9100,35", None),
        (",1.01E+02,1.020E+02\n101,0,9100", None),
        (",X101,X102\n101,0,9100", None),
        ("Made,2020,by,us\n,101,102,103\n101,0,9100,0", None),
    ],
)
def test_one_trip(text, columns):
    assert imported(text, ["101", "102", "103"], columns=columns)[0].tolist() == [
        [0, 9100, 0],
        [0] * 3,
        [0] * 3,
    ]


def test_labels_are_not_counts_where_the_matrix_is_as_large_as_the_cities():
    labels = ["101", "102", "103", "104", "105"]
    text = ",104,999,101,102\n101,5,6,0,7\n998,1,1,1,1\n102,0,0,0,0\n104,0,0,0,0"
    assert imported(text, labels)[0].sum() == 12


def test_labels_on_top_of_more_rows_than_are_looked_at():
    matrix = random_matrix(0, 55, "codes", 900)
    assert_array_equal(imported(LAYOUTS["labels on top"](matrix), list(matrix))[0], matrix)


def test_a_rounded_code_is_read_only_if_no_other_rounds_to_it():
    text = "from,to,trips\n4.201E+05,1.1E+05,900"
    assert imported(text, ["420100", "110000", "420200"])[0][0, 1] == 900
    with pytest.raises(episweep.InputError, match="could be 420100 or 420102"):
        imported(text, ["420100", "110000", "420102"])


def test_notices_of_every_table_are_in_the_summary_and_the_log(caplog):
    Path("index.csv").write_text("An index\ndate,code,index\n2020-01-20,101,1")
    Path("aliases.csv").write_text("Other names\nname,code\nOld,102")
    options = {"scale_index": "index.csv", "aliases": "aliases.csv", "date": "2020-01-20"}
    said = imported("Trips\nfrom,to,trips,value\n101,Old,900,3", ["101", "102"], **options)[1]
    for words in (*(f"{name}.csv: the header is line 2" for name in ("a", "index", "aliases")), "not value"):
        assert words in said
        assert words in caplog.text

from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import episweep
from episweep.cli.importing import import_
from episweep.io.files import Folder
from episweep.io.networks import folder
from tests.helpers import cli, write

CITIES = """code,name,name_zh,province,region,population
01,Wuhan,武汉市,Hubei,wuhan,1e7
02,Jilin,吉林市,Jilin,other,1e7
03,Yanbian,延边朝鲜族自治州,Jilin,other,1e7
04,Suzhou,苏州市,Jiangsu,other,1e7
05,Suzhou,宿州市,Anhui,other,1e7
"""
INDEX = "date,code,move_out_index,move_in_index\n" + "".join(
    f"2020-01-20,{k},{k},{10 * k}\n" for k in range(1, 5)
)
PERCENT = ["--scale-index", "index.csv", "--persons", "1000"]
EXPECTED = {("01", "02"): 600, ("01", "03"): 300, ("02", "01"): 1500}


def imported(files, *options):
    for name, text in (files | {"cities.csv": CITIES, "index.csv": INDEX}).items():
        write(name, text)
    done = CliRunner().invoke(
        import_, [*files, "--cities", "cities.csv", "-o", "out", *options], catch_exceptions=False
    )
    network = folder.read_network(Folder(Path("out")))
    matrix = network.flows(network.days[0]).todok()
    assert network.days.tolist() == [18281]
    return {(network.code[a], network.code[b]): count for (a, b), count in matrix.items()}, done.output


@pytest.mark.parametrize(
    ("files", "options"),
    [
        (
            {
                "out_20200120.csv": ",武汉市,吉林市,延边州,吉林省\n武汉市,,60,30,90\n吉林市,75,,,\n吉林省,50,,,"
            },
            PERCENT,
        ),
        ({"trips_in_Asia_2020-01-20.csv": "Trips\n3;1;2;from;note\n300;0;600;1;checked\n;1500;;2;"}, []),
        (
            {"in_20200120.csv": ",Wuhan,Jilin City\nWuhan,,15\nJilin City,3,\nYANBIAN,1,"},
            [*PERCENT, "--unit", "percent"],
        ),
        (
            {"20200120.csv": "\ufeffcity_name,city_id_name,num\n吉林,武汉,0.6\n延边,武汉,0.3\n武汉,吉林,1.5"},
            PERCENT[2:],
        ),
        ({"a.csv": "Day,To,From,Trips\n20 Jan 2020,2,1,600\n20 Jan 2020,3,1,300\n20 Jan 2020,1,2,1500"}, []),
        ({"a.csv": "a,b,n\n2,1,600\n3,1,300\n1,2,1500"}, ["--columns", "b,a,n", "--date", "2020-01-20"]),
        (
            {"01-Outbound.csv": "Code,20200120\n2,60\n3,30", "吉林.csv": "Code,Name,2020/1/20\n1,Wuhan,75"},
            PERCENT,
        ),
    ],
    ids=["percent", "matrix", "arrivals", "index units", "long", "columns", "by dates"],
)
def test_layouts(files, options):
    flows, summary = imported(files, *options)
    assert flows == pytest.approx(EXPECTED)
    assert "Days: 1, 2020-01-20 to 2020-01-20. Cities: 3 of 5. Flows: 3." in summary
    assert "2020-01-20  2,400" in summary
    assert "Jilin (02)  Wuhan (01)" in summary


def test_all_that_is_left_out_or_joined_is_reported():
    write("aliases.csv", "name,code\nOld Jilin,2")
    files = {
        "a_20200120.csv": "from,to,value\n1,2,40\n1,Old Jilin,20\n1,1,5\n1,吉林省,9\n5,1,80",
        "2-Inbound.csv": "code,20200120\n1,4",
    }
    flows, summary = imported(files, *PERCENT, "--unit", "percent", "--aliases", "aliases.csv")
    assert flows == pytest.approx({("01", "02"): 700})
    for words in (
        "吉林省 (1)",
        "1 trips from a city to itself",
        "no scale index (Suzhou)",
        "differ by 25.0%",
    ):
        assert words in summary


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"20200120.csv": "from,to,trips\nWuhan,Suzhou,500"}, [], "Suzhou could be 04 or 05 .* --aliases"),
        ({"20200120.csv": "from,to,trips\n1,2,60"}, [], "unit is not clear. Say which with --unit"),
        ({"20200120.csv": "from,to,trips\n1,2,600"}, PERCENT, "not percent"),
        ({"20200121.csv": "from,to,trips\n1,2,60"}, PERCENT, "no row for 2020-01-21"),
        ({"a.csv": "from,to,trips\n1,2,600", "20200120.csv": "from,to,trips\n1,2,600"}, [], "dates"),
        ({"20200120.csv": "from,to,trips\n1,2,600\n1,2,5"}, [], "line 3: the trip from 1 to 2 .* twice"),
        ({"20200120.csv": ",1,2\n1,,-600"}, [], "line 2: column 2 is -600"),
        ({"20200120.csv": "a,b,c\nx,y,z"}, [], "--columns"),
        ({"somewhere.csv": "code,20200120\n1,600"}, [], "its name must hold"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(files, options, message):
    with pytest.raises(episweep.InputError, match=message):
        imported(files, *options)
    assert not Path("out").exists()


def test_nothing_is_replaced_unasked():
    files = {"flows.csv": "date,from,to,trips\n2020-01-20,1,2,600"}
    imported(files)
    with pytest.raises(episweep.InputError, match="already exists"):
        imported(files)
    assert imported(files, "--overwrite")[0] == {("01", "02"): 600}
    with pytest.raises(episweep.InputError, match="in the way"):
        imported(files, "-o", ".", "--overwrite")


@pytest.mark.parametrize("name", ["BaiduNet_out_20200120.csv", "20200120.csv", "110000-Outbound.csv"])
def test_files_as_researchers_saved_them(real_data, china, name):
    saved = real_data / "as-saved"
    cli(
        "import",
        saved / name,
        "--cities",
        china / "cities.csv",
        "--scale-index",
        saved / "scale-index.csv.gz",
        "-o",
        "out",
    )
    ours, theirs = (folder.read_network(Folder(path)).flows(18281).toarray() for path in (Path("out"), china))
    largest = pd.Series(theirs.ravel()).nlargest(100)
    largest = pd.Series(theirs[0]).nlargest(20) if "Outbound" in name else largest  # It is Beijing's alone.
    assert_allclose(ours.ravel()[largest.index], largest, rtol=0.03)

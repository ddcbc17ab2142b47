"""Public files, unedited, against readings that use none of episweep."""

import csv
import gzip
from collections import Counter
from pathlib import Path

import arro3.io
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep.io import labelled
from episweep.io.files import Conventions, Folder
from episweep.io.networks import folder
from tests.helpers import cli


@pytest.fixture(scope="module")
def published(real_data):
    return real_data / "as-published"


def records(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return list(csv.DictReader(file))


def pairs(network, matrix):
    entries = matrix.tocoo()
    ends = zip(network.code[entries.row].tolist(), network.code[entries.col].tolist(), strict=True)
    return dict(zip(ends, entries.data.tolist(), strict=True))


def test_commuting_between_states(published):
    flows = published / "flepimop/mobility_2011-2015_statelevel.csv"
    cities = published / "flepimop/geodata_2019_statelevel.csv"
    cli("import", flows, "--cities", cities, "-o", "out")
    network = folder.read_network(Folder(Path("out")))
    (matrix,), capital = network.matrices(), network.name.tolist().index("DC")
    assert pairs(network, matrix) == {
        (row["ori"], row["dest"]): float(row["amount"]) for row in records(flows)
    }
    assert (matrix.sum(axis=0)[capital], matrix.sum(axis=1)[capital]) == (1_129_858, 164_934)
    assert network.population.tolist() == [float(row["population"]) for row in records(cities)]

    Path("linked").mkdir()
    for name, path in (("flows", flows), ("cities", cities)):
        Path(f"linked/{name}.csv").symlink_to(path)
    assert folder.read_network(Folder(Path("linked"))).hash == network.hash


def test_commuting_between_counties(published):
    """The three totals are pyarrow's."""
    flows = published / "flepimop/commute_data_2011-2015.gz.parquet"
    said = episweep.import_flows(flows, published / "flepimop/us_county_census_2019.parquet", "out")
    network = folder.read_network(Folder(Path("out")))
    assert (len(network.code), network.population.sum()) == (3220, 328_016_242)
    assert (len(network.travellers), network.travellers.sum()) == (132_618, 79_062_664)
    saved = arro3.io.read_parquet(flows).read_all()
    rows = zip(*(saved[name].to_pylist() for name in ("OFIPS", "DFIPS", "FLOW")), strict=True)
    assert pairs(network, *network.matrices()) == {(a, b[1:]): n for a, b, n in rows if a != b[1:]}
    assert "3,142 trips from a city to itself" in said
    assert "NOT MATCHED" not in said


@pytest.mark.parametrize(("pattern", "days"), [("daily_*", 1), ("weekly_*", 7)])
def test_phones_between_states(published, pattern, days):
    files = sorted((published / "geods").glob(pattern))
    said = episweep.import_flows(files, published / "flepimop/geodata_2019_statelevel.csv", "out")
    network = folder.read_network(Folder(Path("out")))
    assert network.days.tolist() == list(range(18323, 18330))  # 2 to 8 March 2020
    for k, matrix in enumerate(network.matrices()):
        rows = [
            (row["geoid_o"], row["geoid_d"], float(row["pop_flows"])) for row in records(files[k // days])
        ]
        between = {
            (a + "000", b + "000"): n / days for a, b, n in rows if a != b and "72" not in (a, b) and n
        }
        assert pairs(network, matrix) == pytest.approx(between)
    assert "NOT MATCHED in geodata_2019_statelevel.csv, so left out with this many flows each: 72 (" in said
    assert ("totals over 7 days" in said) == (days == 7)


def test_each_sheet_of_a_contact_survey(published):
    path = published / "contacts/polymod_BE_total.xlsx"
    sheets = pd.read_excel(path, None, index_col=0)

    def read(sheet):
        known = {"age": list(sheets["all"].index)}
        return labelled.read(path, Conventions(sheet=sheet), ["age", "age"], known, None, None, 99).values

    assert len(sheets) == 5
    for name, sheet in sheets.items():
        assert_allclose(read(name), sheet, rtol=1e-15)
    with pytest.raises(episweep.InputError, match=r"the sheets all and .* --sheet all"):
        read(None)


def test_ages_by_province(published):
    path, expected = published / "contacts/age_structure_BE_2019.csv", Counter()
    for row in records(path):
        expected[row["spatial_unit"]] += int(row["count"])
    known = {dim: labelled.labels(path, Conventions(), dim)[0] for dim in ("spatial_unit", "age")}
    people = labelled.read(path, Conventions(), list(known), known, None, None, 9999).values
    assert (known["spatial_unit"], np.shape(people)) == (tuple(expected), (11, 121))
    assert_array_equal(people.sum(axis=1), list(expected.values()))

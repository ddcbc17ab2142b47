"""Tables, specs and cluster files as R and web pages leave them."""

from pathlib import Path

import numpy as np
import pytest

from episweep.errors import InputError
from episweep.io import labelled
from episweep.io.files import Conventions, Folder
from episweep.io.networks.tables import Cities
from episweep.io.table import TextTable
from episweep.models.cohort import cities
from episweep.sweeps.running.placement import where
from episweep.sweeps.specs.source import read_toml
from episweep.sweeps.specs.spec import Overrides, resolve


def saved(text, name="t.csv"):
    Path(name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return Path(name)


@pytest.mark.parametrize("numeric", [(), ["n"]])
@pytest.mark.parametrize("gap", ["NA", '"NA"', "#N/A", "NaN"])
def test_na_is_a_blank_number_but_still_a_name(gap, numeric):
    table = TextTable(saved(f"code,n|NA,1|NA,NA|\u200bZA\xa0,{gap}"), Conventions(), ["n"], numeric)
    assert table.texts("code").tolist() == ["NA", "ZA"]
    np.testing.assert_array_equal(table.numbers("n", blanks=True), [1, np.nan])
    with pytest.raises(InputError, match="line 4"):
        table.numbers("n")


def test_na_takes_the_fill_and_says_so():
    found = labelled.read(saved("p,n|a,1|b,NA"), Conventions(), ["p"], {"p": ["a", "b"]}, None, 7, 99)
    assert found.values.tolist() == [1, 7]
    assert "NA were taken as blank" in found.notices[0]


def test_numbers_are_rounded_correctly():
    values = np.random.default_rng(0).lognormal(0, 20, 2000).tolist()
    table = TextTable(saved("|".join(["n", *map(repr, values)])), Conventions(), ["n"], ["n"])
    assert table.numbers("n").tolist() == values


@pytest.mark.parametrize(
    ("last", "count", "said"),
    [
        (",Total,1500,", 4, "line 6: Total is the total of the other rows, and was left out"),
        ("5,Total,30,r", 5, "line 6: Total looks like a total"),
        ("5,Country,1500,r", 5, "line 6: Country looks like a total"),
        ("5,Totnes,700,r", 5, None),
    ],
)
def test_totals(last, count, said):
    rows = f"code,name,population,region|1,a,100,r|2,b,200,r|3,c,400,r|4,d,800,r|{last}"
    found = Cities(saved(rows), Conventions())
    assert len(found.code) == count
    assert [said in notice for notice in found.table.notices] == [True] * bool(said)


def test_the_cohorts_cities():
    rows = "a,900,1,1,1,NA,NA,NA,NA|b,100,1,1,1,0.1,0.1,0.1,5|TOTAL,1000,,,,,,,"
    saved(f"name,{','.join(cities.COLUMNS)}|{rows}", "cities.csv")
    prepared = cities.prepare(Folder(Path()), None)
    assert prepared["dims"] == {"city": ["a", "b"]}
    assert "left out" in prepared["notices"][0]


@pytest.mark.parametrize(("last", "noticed"), [(0.75, True), (0.1, False)])
def test_a_total_among_scenarios(last, noticed):
    spec = {"model": "border", "scenarios": saved(f"label,beta|a,0.25|b,0.5|Total,{last}")}
    assert any("Total was run" in each for each in resolve(spec, Overrides()).notices) == noticed


PLAIN = 'kind = "slurm"|jobs = 8|cores = 2|memory = "2 GB"|walltime = "02:00:00"|account = "12"|prologue = ["a b"]'


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("slurm", "SLURM"),
        ("8", '"8"'),
        (" ", "\xa0"),
        ('"slurm"', "“slurm”"),
        ("jobs", "\u200bjobs"),
        ('"02:00:00"', "02:00:00"),
        ('"12"', "12"),
        ('["a b"]', '"a b"'),
    ],
)
def test_cluster_files(old, new):
    plain = where(cluster=saved(PLAIN, "a.toml")).queue
    assert where(cluster=saved(PLAIN.replace(old, new), "b.toml")).queue == plain


def test_quoted_text_stays_as_it_is():
    assert read_toml(saved('a =\xa0"“x”\xa0–"|b = −1', "a.toml")).content == {"a": "“x”\xa0–", "b": -1}

"""A result is readable while another library holds it open, and the other way round."""

import os
import pickle
import subprocess
import sys
from functools import partial

import h5py
import pytest
import xarray
from numpy.testing import assert_array_equal

import episweep

SPEC = {"model": "border", "outputs": ["cases"], "grid": {"travel": [0.2, 1.0]}}
READERS = {
    "xarray": xarray.open_dataset,
    "h5py": h5py.File,
    "h5py without locks": partial(h5py.File, locking=False),
    "h5py for writing": partial(h5py.File, mode="r+"),
}


@pytest.fixture
def cases():
    with episweep.run(SPEC, "a.h5") as result:
        return result.cases.values


@pytest.mark.parametrize("reader", READERS)
def test_theirs_first(cases, reader):
    with READERS[reader]("a.h5") as theirs:
        for found in (episweep.open("a.h5"), episweep.run(SPEC, "a.h5"), episweep.run("a.h5")):
            with found:
                assert_array_equal(found.cases, cases)
        assert episweep.best("a.h5", "cases").cases.item() == cases.min()
        with episweep.run(SPEC | {"grid": {"travel": [0.5]}}, "a.h5", overwrite=True) as other:
            assert other.travel.values.tolist() == [0.5]
        assert_array_equal(theirs["cases"][:], cases)


@pytest.mark.parametrize("reader", READERS)
def test_ours_first(cases, reader):
    with episweep.open("a.h5") as ours:
        with READERS[reader]("a.h5") as theirs:
            assert_array_equal(theirs["cases"][:], cases)
        assert_array_equal(ours.cases, cases)
        with pickle.loads(pickle.dumps(ours)) as sent:
            assert_array_equal(sent.cases, cases)


def test_held_for_writing_by_another_process(cases):
    script = "import h5py; file = h5py.File('a.h5', 'r+'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1) as other:
        assert other.stdout.readline()
        with episweep.run(SPEC, "a.h5") as found:
            assert_array_equal(found.cases, cases)
        other.communicate(b"\n")


def test_a_file_that_is_cut_short_is_still_called_so(cases):
    os.truncate("a.h5", 3000)
    with pytest.raises(episweep.InputError, match=r"a\.h5: it is cut short or damaged"):
        episweep.open("a.h5")

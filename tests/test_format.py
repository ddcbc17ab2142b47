"""A file of each released format opens whole, and its spec still runs."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import episweep
from tests.helpers import cli

FIRST = Path(__file__).with_name("format-1.h5")


def test_version_1():
    old = episweep.open(FIRST).load()
    assert (old.format_version, old.model, old.complete, old.synthetic, old.failed) == (1, "cohort", 1, 0, 6)
    assert set(old.data_vars) == {"deaths", "deaths_slope", "deaths_gradient", "failure", "spec"}
    assert old.deaths_gradient.dims == ("start", "disease", "sample", "city", "statistic", "wrt")
    assert old.start[1] == np.datetime64("2020-01-23")
    assert old.disease.values.tolist() == ["as fitted", "too fast"]
    assert old.deaths.units == "people"
    assert (old.deaths.isnull() == (old.failure != 0)).all()

    new = episweep.run(FIRST)
    for name, variable in old.variables.items():
        if variable.dtype == np.float64:
            assert_allclose(new[name], variable, rtol=1e-9)
        elif name != "spec":
            assert new[name].variable.equals(variable)
    assert "12 scenarios, 6 failed" in cli("show", FIRST).stdout

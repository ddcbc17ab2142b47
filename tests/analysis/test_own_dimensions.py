"""Answers and pictures use a model's own dimensions, labels and elements."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import episweep
from episweep.cli import analysing, looking
from tests.language.helpers import still
from tests.sweeps.awkward import GROUPS, SIZE, model

RANGE = {"from": 0.5, "to": 2}
GRID = {
    "rate[=1+1]": [1, 2, 3],
    "rate[n/a]": [1, 2],
    "plan": {"listed": {"boost": [1, 2, 3]}, "one": {"boost[1]": 7}, "whole": {"mix": 2}},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    spec = {"model": model, "gradients": ["rate", "boost", "mix"], "fixed": {"rate": [2, 3, 4, 5, 6, 7]}}
    path = tmp_path_factory.mktemp("own") / "own.h5"
    episweep.run(spec | {"grid": GRID}, path).close()
    return path


def printed(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).output


def test_elasticities_find_each_elements_value_wherever_it_was_set(result):
    at = {"rate[=1+1]": 3, "rate[n/a]": 2}
    shares = np.array([2, 2, 4, 5, 3, 7]) * SIZE
    assert_allclose(episweep.elasticities(result, "all", at=at)[0, :6], shares / shares.sum())
    # Each of these outputs is in proportion to one element.
    assert_allclose(episweep.elasticities(result, "dosed", at=at)[..., 6:9], [np.eye(3)] * 3)
    one = episweep.elasticities(result, "pairs", at={"wrt": "mix[n/a,a,b]", "group": "n/a", "group_2": "a,b"})
    assert_allclose(one.isel(wrt=0), 1)


def test_elements_serve_as_goals_constraints_and_places(result):
    where = ["rate[n/a] > 1", "rate[<b>$x$</b>]==5", "boost[1] < 1"]
    (row,) = episweep.best(result, "all", where=where, at={"rate[=1+1]": 2}).to_dict("records")
    assert (row["all"], row["plan"], row["boost[1]"]) == (90, "whole", 0.2)
    assert episweep.best(result, "each", maximise=True).group.tolist() == GROUPS
    front = episweep.pareto(result, "each", "rate[n/a]", maximise="rate[n/a]", at={"group": "n/a"})
    assert front.each.tolist() == [2, 4]
    assert "=1+1" in printed(analysing.best, result, "each", "--at", "rate[=1+1]=2", "--at", "plan=one")
    with pytest.raises(episweep.InputError, match="Name one element"):
        episweep.best(result, "rate")


def test_labels_stay_text(result):
    episweep.export(result, "each.csv", "each")
    assert pd.read_csv("each.csv", keep_default_na=False).group[:6].tolist() == [
        *GROUPS[:4],
        "'=1+1",
        GROUPS[5],
    ]
    episweep.report(
        result,
        "page.html",
        at={"rate[=1+1]": 1, "rate[n/a]": 1, "plan": "one", "group": GROUPS[3], "group_2": "a,b"},
    )
    page = Path("page.html").read_text()
    assert "<b>" not in page
    assert "The gradient of all" in page


def test_a_gradient_by_elements_has_a_panel_an_array(result):
    rate, boost, mix = episweep.plot(result, "all_gradient").axes[:3]
    assert_allclose([bar.get_height() for bar in rate.patches], SIZE)
    assert (rate.get_xlabel(), boost.get_xlabel(), mix.get_xlabel()) == ("group", "dose", "group_2")
    assert rate.get_title() == "largest in size: rate[New York]"
    cells = episweep.plot(result, "pairs", kind="matrix").axes[0]
    assert_allclose(cells.images[0].get_array(), np.tile(0.5 * SIZE * [2, 2, 4, 5, 1, 7], (6, 1)))


def test_many_elements_are_ranked_and_folded():
    sample = {"method": "morris", "count": 4, "parameters": {"mix": RANGE, "rate": RANGE}}
    found = episweep.run({"model": model, "outputs": ["all"], "sample": sample}, "many.h5")
    assert_allclose(episweep.sensitivity(found).mu_star[-6:], 1.5 * SIZE)
    names = [label.get_text() for label in episweep.plot(found).axes[0].get_yticklabels()]
    assert (names[0], len(names)) == ("rate[New York]", 24)
    assert "36 elements of mix" in printed(looking.show, "many.h5")


def test_models_lists_dimensions_and_tables():
    text = printed(looking.models, "places")
    assert "p0, p1, p2, ..., p99" in text
    assert "visits.csv" in text


def test_an_outputs_element_serves_as_a_goal_or_a_constraint(result):
    whole = episweep.best(result, "each", maximise=True).set_index("group").each
    assert episweep.best(result, "each[a,b]", maximise=True)["each[a,b]"].tolist() == [whole["a,b"]]
    pair = episweep.best(result, "pairs", at={"group": "a,b", "group_2": "n/a"}).pairs.item()
    found = episweep.best(result, "all", where=f"pairs[a,b,n/a] <= {pair}")
    assert found["pairs[a,b,n/a]"].tolist() == [pair]
    for name, message in (("each[n/b]", "n/b is not one point of group"), ("pairs[n/a]", "too few labels")):
        with pytest.raises(episweep.InputError, match=message):
            episweep.best(result, name)


def test_elasticities_leave_out_what_is_drawn(caplog):
    spec = {"model": "border", "outputs": ["cases"], "draws": pd.DataFrame({"beta": [0.2, 0.3]})}
    found = episweep.run(spec | {"gradients": ["beta", "travel"], "grid": {"travel": [0.2, 0.4]}})
    mean = found.sel(statistic="mean")
    expected = mean.cases_gradient.sel(wrt=["travel"]) * mean.travel / mean.cases
    assert_allclose(episweep.elasticities(found, "cases"), expected)
    assert "beta is drawn, so it has no one value, and is left out" in caplog.text
    with pytest.raises(episweep.InputError, match="beta is drawn"):
        episweep.elasticities(found.drop_vars("cases_slope"), "cases", at={"wrt": "beta"})


def test_elasticities_leave_out_a_follower(caplog):
    parameters = {"a": 1.0, "b": episweep.Parameter(1.0, follows="a"), "c": 2.0}
    product = still(parameters=parameters, outputs={"y": episweep.final(lambda m: m.b * m.c**3)})
    found = episweep.elasticities(episweep.run({"model": product, "gradients": ["b", "c"]}), "y")
    assert found.to_series().to_dict() == {"c": 3}
    assert "b is not set in every scenario" in caplog.text

"""A result that is run again, or whose draws are used, says if its model or its data has changed."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import episweep
from episweep.solver.sweeping import Solver
from episweep.sweeps.specs import probe
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.released.test_b168337 import FOLDER

GRID = {"beta": {"from": 0.3, "to": 0.4, "count": 20}, "care": ["home", "ward"]}
FIT = {
    "model": "own",
    "draws": 20,
    "priors": {"beta": {"from": 0.3, "to": 0.4}},
    "targets": [{"output": "cases", "value": 900}],
}


def own(recovery=0.2, ward=0.02, labels=("home", "ward"), more=(), outputs=("cases",)):
    care = episweep.Parameter("home", labels=labels)
    return episweep.Model(
        "own",
        parameters={**dict(more), "beta": 0.3, "care": care},
        states={"I": 10},
        days=30,
        rates=lambda m: {"I": (m.beta - recovery - ward * (m.care == "ward")) * m.I},
        outputs={name: episweep.final("I") for name in outputs},
    )


def said(spec, model=None, **options):
    return episweep.run(spec, models=[model] if model else [], **options).attrs.get("notices", "")


@pytest.fixture
def old():
    episweep.run({"model": own(), "grid": GRID}, "old.h5").close()
    return "old.h5"


@pytest.fixture
def fit():
    episweep.calibrate(FIT, "fit.h5", models=[own()]).close()
    return "fit.h5"


@pytest.mark.parametrize("edit", [{"recovery": 0.25}, {"recovery": 0.200001}, {"ward": 0.03}])
def test_an_edited_model_is_noticed(old, edit, caplog):
    notice = said(old, own(**edit))
    assert "old.h5: it was made with the model own, which has changed since" in notice
    assert "other values of cases" in notice
    assert "data" not in notice
    assert caplog.messages.count(notice) == 1


HARMLESS = {
    "nothing": {},
    "rounding": {"recovery": 0.2 + 1e-10},
    "more of each": {"more": {"gamma": 1.0}, "outputs": ("first", "cases")},
    "labels in another order": {"labels": ("ward", "icu", "home")},
}


@pytest.mark.parametrize("change", HARMLESS)
def test_what_leaves_the_numbers_alone_is_no_change(old, fit, change):
    model = own(**HARMLESS[change])
    assert said(old, model) == ""
    assert said({"model": "own", "fixed": {"days": 5}, "grid": {"care": ["ward"]}}, model, draws=fit) == ""


def test_another_hash_without_a_data_folder_is_no_change(old):
    with h5py.File(old, "r+") as file:
        file.attrs["data_hash"] = "of another release"
    assert said(old, own()) == ""


def test_a_run_again_needs_no_other_solver(old, monkeypatch):
    made, real = [], Solver.__init__
    monkeypatch.setattr(Solver, "__init__", lambda *given: made.append(real(*given)))
    said(old, own())
    assert len(made) == 1


def test_draws_of_an_edited_model_are_noticed_and_stay_so(fit):
    edited = own(0.125)
    notice = said({"model": "own"}, edited, draws=fit, out="after.h5")
    assert "fit.h5: it was calibrated with the model own, which has changed since" in notice
    assert said("after.h5", edited) == notice
    assert said({"model": "own", "scenarios": fit}, edited) == notice
    assert "has changed since" in episweep.calibrate(fit, models=[edited]).notices
    assert "none of the outputs" in said({"model": "own"}, own(outputs=("ill",)), draws=fit)
    episweep.calibrate(FIT, "refit.h5", models=[edited]).close()
    assert said("after.h5", edited, draws="refit.h5") == ""


def aged(weights=(0.5, 0.5), labels=("young", "old"), beta=0.3):
    """As `own`, with a beta for each age."""
    return episweep.Model(
        "own",
        dims={"age": labels},
        tables={"weight": episweep.Table("age", weights)},
        parameters={"beta": episweep.Parameter(beta, dims="age"), "care": own().parameters["care"]},
        states={"I": 10},
        days=30,
        rates=lambda m: {"I": ((m.beta * m.weight).sum() - 0.2 - 0.02 * (m.care == "ward")) * m.I},
        outputs={"cases": episweep.final("I")},
    )


def test_a_parameter_may_gain_elements(old):
    assert said(old, aged(beta=[0.1, 0.9])) == ""
    assert "has changed since" in said(old, aged((0.5, 0.6)))


def test_a_stored_list_follows_its_labels_into_another_order():
    then = episweep.run({"model": aged((0.2, 0.8)), "fixed": {"beta": [0.3, 0.4]}}, "old.h5")
    now = episweep.run("old.h5", models=[aged((0.8, 0.2), ("old", "young"))])
    assert "notices" not in now.attrs
    assert now.cases.item() == pytest.approx(then.cases.item(), rel=1e-12)
    assert "has changed since" in said("old.h5", aged((0.2, 0.8), ("old", "young")))


def test_changed_data_is_noticed_and_moved_data_is_not(small):
    shutil.copytree(small, "data")
    spec = {"model": "network", "data": "data", "fixed": {"days": 5}}
    aim = {"output": "cases", "date": "2020-01-20", "value": 500}
    priors = {"seed_cases": {"from": 5, "to": 50}}
    episweep.calibrate(
        spec | {"fixed": {}, "method": "fit", "priors": priors, "targets": [aim]}, "fit.h5"
    ).close()
    episweep.run(spec, "old.h5").close()
    assert said("old.h5", data=small) == said(spec, draws="fit.h5") == ""
    assert "where this run has that of no folder" in said(spec | {"data": None}, draws="fit.h5")

    header, first, *rest = Path("data/flows.csv").read_text().splitlines()
    Path("data/flows.csv").write_text("\n".join([header, first.rpartition(",")[0] + ",1", *rest]))
    for notice in (said("old.h5"), said(spec, draws="fit.h5")):
        assert f"other data: the tables in {Path('data').absolute()} have changed" in notice
        assert "model" not in notice


def test_a_released_file_has_no_record_but_its_data_is_checked():
    file = FOLDER / "cohort-one-day.h5"
    assert said(file) == ""
    assert "other data" in said(file, data=FOLDER / "cities")


def test_a_damaged_record_is_no_obstacle(old):
    with h5py.File(old, "r+") as file:
        file.attrs[probe.NAME] = file.attrs[probe.NAME][:40]
    assert "model_record is damaged" in said(old, own())


def test_failures_that_a_release_adds_and_noise_about_zero_are_no_change():
    then = resolve({"model": own(outputs=("cases", "gap")), "grid": GRID}, Overrides()).probe.record()
    count = len(then["failed"])
    then["outputs"]["gap"] = [0.0] * count
    outputs = {"cases": [np.nan, *then["outputs"]["cases"][1:]], "gap": [1e-12] * count}
    now = then | {"failed": [True] + [False] * (count - 1), "outputs": outputs}
    assert probe.differing(then, now) == []
    assert probe.differing(then, now | {"failed": then["failed"]}) == ["cases"]
    assert probe.differing(then, now | {"failed": [True] * count}) == ["cases", "gap"]

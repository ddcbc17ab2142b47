"""A reason to doubt a result is said once, and stays with the file."""

import logging
from pathlib import Path

import episweep
from episweep.io import notices
from tests.helpers import cli, write

DOUBTFUL = """
import episweep

def prepare(data, settings):
    return {"notices": ["The step is <b>long</b>,\\nso take care."] * 2}

own = episweep.Model("own", parameters={"beta": 0.3, "idle": 1.0}, states={"I": 10}, days=30, prepare=prepare,
               rates=lambda m: {"I": (m.beta - 0.2) * m.I}, outputs={"cases": episweep.final("I")})
"""
SAID = "The step is <b>long</b>, so take care."


def test_a_notice_survives_shards_and_is_shown():
    own = ["--model-file", write("own.py", DOUBTFUL)]
    write("spec.toml", 'model = "own"\n[grid]\nbeta = [0.3, 0.4]')
    assert cli("run", "spec.toml", "--shard", "1/1", *own).stderr.count(SAID) == 1
    merged = cli("merge", "spec.h5")
    assert (merged.stdout + merged.stderr).count(SAID) == 1
    assert episweep.open("spec.h5").notices == SAID
    assert SAID in cli("show", "spec.h5").stdout
    episweep.report("spec.h5", "page.html")
    page = Path("page.html").read_text()
    assert '<p class="warning">The step is &lt;b&gt;long' in page
    assert "<b>" not in page


def test_calibrations_and_draws_keep_notices(caplog):
    exec(DOUBTFUL, defined := {})
    spec = {
        "model": defined["own"],
        "draws": 20,
        "priors": {"beta": {"from": 0.3, "to": 0.4}, "idle": {"from": 0, "to": 1}},
        "targets": [{"output": "cases", "value": 900}],
    }
    kept = episweep.calibrate(spec, "fit.h5", workers=1).notices.splitlines()
    assert kept[:2] == [SAID, "spec: no target depends on idle, so its draws are only its prior."]
    assert [caplog.messages.count(line) for line in kept[:2]] == [1, 1]
    assert episweep.run({"model": defined["own"]}, draws="fit.h5", workers=1).notices == SAID


def test_what_a_spec_leaves_out_is_kept_and_a_healthy_run_has_none(caplog):
    write("rows.csv", "beta,comment\n0.3,x\n")
    assert "ignored: comment" in episweep.run({"model": "border", "scenarios": "rows.csv"}, workers=1).notices
    caplog.clear()
    assert "notices" not in episweep.run({"model": "border"}, workers=1).attrs
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_any_text_can_be_kept():
    assert notices.of(notices.attribute(["a\0b\udcff", "", "c\u2028d"])) == ["a b\\udcff", "c d"]

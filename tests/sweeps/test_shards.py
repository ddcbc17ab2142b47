"""Shards from any processor fit together, and a merge gives the sweep that they were asked for or fails."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__
from scipy import stats

import episweep
from episweep.cluster.where import Where
from episweep.sweeps.running import run, unfinished
from episweep.sweeps.running.plan import lay_out
from episweep.sweeps.specs import distributions, samples
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import cli, write

SWEEP = 'model = "border"\noutputs = ["cases"]\n[grid]\nbeta = [0.2, {}]\n'
OUT = Path("out.h5")
# NumPy and the C library then take the paths that they would on an old processor.
OLD_NODE = {
    "NPY_DISABLE_CPU_FEATURES": " ".join(
        each for each in __cpu_dispatch__ if each.startswith(("AVX", "X86", "F"))
    ),
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
}
LAWS = {
    "beta": {"lognormal": [0.4, 0.2]},
    "travel": {"beta": [2, 3]},
    "detection_days": {"from": 3, "to": 7, "log": True},
}


def sampled(count=2000, **laws):
    return {"model": "border", "sample": {"method": "latin", "count": count, "parameters": laws or LAWS}}


def shard(spec, number=1, count=1):
    run.run(resolve(spec, Overrides()), OUT, Where(), shard=(number, count))


def test_points_and_identity_are_the_same_on_another_processor():
    grid = {"model": "border", "grid": {"beta": {"from": 0.2, "to": 0.6, "count": 20_000, "log": True}}}
    specs = [grid, sampled(), sampled(beta={"gamma": [9, 0.04]}, travel={"normal": [0.5, 0.2]})]
    script = f"""
import numpy as np
from episweep.storage import digest
from episweep.sweeps.running.plan import lay_out
from episweep.sweeps.specs.spec import Overrides, resolve
print(digest(np.exp(np.linspace(-2, 2, 99_999)).data))
for spec in {specs}:
    plan = lay_out(resolve(spec, Overrides()))
    print(plan.fingerprint, digest(*(each.values.data for each in plan.layout.coordinates)))
"""
    here, there = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | env).splitlines()
        for env in ({}, OLD_NODE)
    )
    if here[0] == there[0]:
        pytest.skip("this machine cannot play two kinds of processor")
    assert here[1:] == there[1:]


def test_a_sample_that_differs_in_its_last_bit_is_the_same_sweep(monkeypatch):
    spec, real = sampled(200_000) | {"outputs": ["cases"]}, distributions.Distribution.rounded
    shard(spec, 1, 2)
    monkeypatch.setattr(distributions.Distribution, "rounded", lambda *given: np.nextafter(real(*given), 0))
    with pytest.raises(episweep.InputError, match="Run these shards of 2 again: 2"):
        unfinished.merge(OUT, False)
    shard(spec, 2, 2)
    unfinished.merge(OUT, False)
    assert episweep.open(OUT).complete


def test_a_sample_of_other_points_is_another_sweep(monkeypatch):
    first, real = lay_out(resolve(sampled(), Overrides())).fingerprint, samples.unit_points
    monkeypatch.setattr(samples, "unit_points", lambda *given: real(*given)[::-1])
    assert lay_out(resolve(sampled(), Overrides())).fingerprint != first


def test_the_points_are_still_the_right_ones():
    def points(span):
        return resolve({"model": "border", "grid": {"beta": span | {"log": True}}}, Overrides()).space.values(
            "beta"
        )

    assert points({"from": 1e-5, "to": 1, "count": 6}).tolist() == [1e-5, 1e-4, 1e-3, 0.01, 0.1, 1]
    assert points({"from": 0.3, "to": 0.3, "count": 1}).tolist() == [0.3]
    np.testing.assert_allclose(
        points({"from": 0.6, "to": 0.2, "count": 999}), np.geomspace(0.2, 0.6, 999), 1e-14
    )
    spec, shares = resolve(sampled(), Overrides()), samples.unit_points("latin", 2000, list(LAWS), 0)
    laws = [stats.lognorm(0.2, scale=0.4), stats.beta(2, 3), stats.loguniform(3, 7)]
    for name, law, share in zip(LAWS, laws, shares.T, strict=True):
        within = law.cdf(spec.model.parameters[name].high)
        np.testing.assert_allclose(spec.space.axes[0].columns[name], law.ppf(share * within), 1e-11)


def test_the_processor_is_named_where_it_may_be_the_cause():
    shard(write("old.toml", SWEEP.format(0.4)))
    write("new.toml", SWEEP.format(0.6))
    with pytest.raises(episweep.InputError, match=r"another path with -o\.$"):
        shard("new.toml")
    manifest = Path("out.h5.pieces/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"processor": "sparc"}))
    with pytest.raises(episweep.InputError, match=r"another kind of processor \(sparc, not"):
        shard("new.toml")


FAILURES = {
    "refused": ["new.toml"],
    "no spec": ["missing.toml"],
    "no model": ["new.toml", "--model-file", "missing.py"],
    "unknown option": ["new.toml", "--wrokers", "2"],
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("earlier", ["result", "blocks", "result asked for again"])
def test_what_was_there_before_is_not_passed_off_as_merged(earlier, failure):
    write("old.toml", SWEEP.format(0.4))
    write("new.toml", SWEEP.format(0.6))
    if earlier != "blocks":
        episweep.run("old.toml", OUT).close()
    if earlier != "result":
        shard("old.toml")
    cli("run", *FAILURES[failure], "-o", OUT, "--shard", "1/1", status=2)
    with pytest.raises(episweep.InputError, match=r"failed or (was|were) refused"):
        unfinished.merge(OUT, False)
    shard("old.toml")  # Nothing was lost.
    unfinished.merge(OUT, False)
    assert episweep.open(OUT).beta.max() == 0.4
    assert not Path("out.h5.pieces").exists()


def test_shards_that_never_started_leave_nothing_to_merge():
    shard(write("old.toml", SWEEP.format(0.4)))
    cli("run", "old.toml", "-o", OUT, "--shard", "1/1", "--help")
    unfinished.merge(OUT, False)
    done = cli("merge", OUT, status=2)
    assert "no shards to merge" in done.stderr
    assert not done.stdout
    assert sorted(os.listdir()) == ["old.toml", "out.h5"]


def test_shards_replace_a_result_only_if_the_merge_overwrites_too():
    episweep.run(write("old.toml", SWEEP.format(0.4)), OUT).close()
    run.run(resolve(write("new.toml", SWEEP.format(0.6)), Overrides()), OUT, Where(), True, (1, 1))
    with pytest.raises(episweep.InputError, match="--overwrite"):
        unfinished.merge(OUT, False)
    unfinished.merge(OUT, True)
    assert episweep.open(OUT).beta.max() == 0.6

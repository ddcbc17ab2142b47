"""Batch queues. Jobs are submitted only to a Slurm that was started for the tests (.ci/slurm)."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit

import episweep
from tests.helpers import COMMAND, ROOT, assert_same_bits, cli, listening, started, stored, wait_for, write

EXAMPLES = ROOT / "examples" / "slurm"
ODD = "it's a $(touch oops) result.h5"
RUN = ["run", "spec.toml", "--cluster", "cluster.toml"]
pytestmark = pytest.mark.usefixtures("long_spec")


def cluster(**changes):
    content = tomllib.loads((EXAMPLES / "cluster.toml").read_text()) | {"host": "127.0.0.1"} | changes
    write("cluster.toml", tomlkit.dumps(content))


def jobs(*options):
    return subprocess.check_output(["squeue", "--noheader", "--format=%i", *options], text=True).split()


@pytest.fixture
def slurm():
    if not os.environ.get("EPISWEEP_TEST_SLURM"):
        pytest.skip("needs Slurm: start one with .ci/slurm and set EPISWEEP_TEST_SLURM=1")
    yield
    wait_for(lambda: not jobs(), "the queue to empty")


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "#SBATCH -t 25:30:00"),
        ("pbs", "#PBS -l walltime=25:30:00"),
        ("sge", "#$ -l h_rt=25:30:00"),
        ("lsf", "#BSUB -W 25:30"),
    ],
)
def test_job_scripts(kind, directive):
    cluster(
        kind=kind, walltime="1-01:30:00", cores=20, account="lab", queue="long", prologue=["module load x"]
    )
    script = cli(*RUN, "--print-job-script").stdout
    for expected in (
        directive,
        "lab",
        "long",
        "\nmodule load x\n",
        "--nthreads 5",
        "--nworkers 4",
        "--protocol=tls",
    ):
        assert expected in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert sorted(os.listdir()) == ["cluster.toml", "spec.toml"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waltime": "1"}, "waltime: there is no such key. Did you mean walltime?"),
        ({"walltime": "90"}, 'a time like "02:00:00"'),
        ({"memory": "4"}, 'a size like "16GB"'),
        ({"queue": "a\nrm x"}, "one word"),
        ({"kind": "condor"}, "slurm"),
    ],
)
def test_a_bad_cluster_file(change, message):
    cluster(**change)
    with pytest.raises(episweep.InputError, match=r"^cluster.toml, line \d") as raised:
        episweep.run("spec.toml", "out.h5", cluster="cluster.toml")
    assert message in str(raised.value)


def test_a_cancelled_job_is_replaced(slurm, undisturbed):
    cluster(jobs=1)
    with started(*COMMAND, *RUN, "-o", ODD) as driver:
        wait_for(lambda: stored(ODD), "a piece")
        subprocess.run(["scancel", *jobs()], check=True)
        assert {address.ip for address in listening([driver])} == {"127.0.0.1"}
        log = driver.stderr.read()
        assert driver.wait() == 0, log
    assert log.count("Submitted job") == 2
    assert_same_bits(episweep.open(ODD), undisturbed)
    assert "tls://" in next(Path().glob("*.logs/*/job-1.log")).read_text()
    assert not [*Path().rglob("*.pem"), *Path().rglob("oops")]


def test_workers_are_replaced_before_their_walltime_ends(slurm):
    cluster(jobs=1, walltime="00:00:12")
    write("spec.toml", Path("spec.toml").read_text() + "steps_per_day = [200]\ndays = [365]")
    with started(*COMMAND, *RUN) as driver:
        wait_for(lambda: list(Path().glob("*.logs/*/job-1.ended")), "the first job to leave")
        assert list(Path().glob("*.logs/*/job-2.log"))
        done = len(stored())
        wait_for(lambda: len(stored()) > done + 1, "its successor's pieces")
        driver.terminate()
        assert "resume" in driver.stderr.read()
    assert "CANCELLED" not in next(Path().glob("*.logs/*/job-1.log")).read_text()


def test_jobs_that_never_connect_end_in_a_diagnosis(slurm):
    cluster(jobs=3, python="/no/such/python")
    log = cli(*RUN, status=1).stderr
    assert "Workers do not connect" in log
    assert "/no/such/python: No such file" in log
    cluster(queue="nowhere")
    assert "invalid partition" in cli(*RUN, status=1).stderr
    cluster(directives=["--hold"], queue_timeout="00:00:02")
    assert "No job has run for 00:00:02" in cli(*RUN, status=1).stderr


def test_a_job_array_with_a_task_cancelled_midway(slurm, undisturbed):
    def submit():
        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        answer = subprocess.check_output(
            ["sh", EXAMPLES / "array.sh", "2", ODD, "spec.toml"], text=True, env=env
        )
        return answer.replace(",", "").split()[1::2]

    array, merge = submit()
    wait_for(lambda: any(piece.stem == "1" for piece in stored(ODD)), "a piece of the second shard")
    subprocess.run(["scancel", f"{array}_2"], check=True)
    wait_for(lambda: not jobs(), "the merge")
    assert "Run these shards of 2 again: 2." in Path(f"slurm-{merge}.out").read_text()
    submit()
    wait_for(lambda: not jobs(), "the merge")
    assert_same_bits(episweep.open(ODD), undisturbed)

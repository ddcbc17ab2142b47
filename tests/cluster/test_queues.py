"""Batch queues. Jobs are submitted only to a Slurm that was started for the tests (.ci/slurm)."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit

import episweep
from episweep.cluster.commands import COMMANDS, Ticket
from tests.helpers import COMMAND, ROOT, assert_same_bits, cli, listening, started, stored, wait_for, write

EXAMPLES = ROOT / "examples" / "slurm"
ODD = "it's a $(touch oops) result.h5"
RUN = ["run", "spec.toml", "--cluster", "cluster.toml"]
pytestmark = pytest.mark.usefixtures("long_spec")


def cluster(**changes):
    content = tomllib.loads((EXAMPLES / "cluster.toml").read_text()) | {"host": "127.0.0.1"} | changes
    write("cluster.toml", tomlkit.dumps(content))


def jobs(*options):
    return subprocess.check_output(
        ["squeue", "--all", "--noheader", "--format=%i", *options], text=True
    ).split()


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


def wrap(name, body):
    """A site's own version of a command, in which $real is the queue's. Gives the environment that has it."""
    Path("bin").mkdir(exist_ok=True)
    write(f"bin/{name}", f"#!/bin/sh\nreal={shutil.which(name)}\n{body}\n").chmod(0o755)
    return {"PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}"}


def test_a_greeting_a_hidden_partition_and_the_users_filters(slurm):
    if os.getuid():
        pytest.skip("needs root, to act as a user from whom a partition is hidden")
    as_user = 'setpriv --reuid=65534 --regid=65534 --clear-groups $real "$@"'
    wrap("sbatch", f"echo 'Welcome to login2'; echo 2026; {as_user}; echo '7 jobs are ahead of you'")
    wrap("scancel", as_user)
    env = wrap("squeue", f"echo >>{Path('looks').absolute()}; echo '3 nodes are in repair'; {as_user}")
    env |= {"SQUEUE_STATES": "RUNNING", "SQUEUE_PARTITION": "main", "SCANCEL_STATE": "RUNNING"}
    env |= {"SBATCH_PARTITION": "main", "SBATCH_TIMELIMIT": "5", "SBATCH_WAIT": "1"}
    cluster(jobs=1, queue="lab", directives=["--hold"])
    with started(*COMMAND, *RUN, env=os.environ | env) as driver:
        (number,) = wait_for(jobs, "the job")
        wait_for(lambda: Path("looks").exists() and Path("looks").stat().st_size > 3, "four looks")
        assert jobs("--format=%i,%P,%l") == [f"{number},lab,1:00:00"]
        assert "episweep" not in subprocess.check_output(["bin/squeue"], text=True)
        driver.terminate()
        log = driver.stderr.read()
    assert log.count("Submitted job") == log.count(f"Submitted job {number}.") == 1
    assert not jobs()


def test_what_slurm_says_of_waiting_cancelled_and_forgotten_jobs(slurm):
    commands, forgotten = COMMANDS["slurm"], Ticket("999999")
    ticket = commands.submit("#!/bin/sh\n#SBATCH --hold --parsable\n", (), Path())
    assert commands.ended([forgotten]) == commands.ended([ticket, forgotten]) == {forgotten}
    assert not commands.cancel([ticket, forgotten])
    assert commands.ended([ticket]) == {ticket}


def test_a_killed_driver_leaves_no_job(slurm):
    cluster(directives=["--hold"])
    with started(*COMMAND, *RUN) as driver:
        wait_for(lambda: len(jobs()) == 2, "the jobs")
        driver.kill()
        wait_for(lambda: not jobs(), "them to be cancelled", 30)


def test_a_job_whose_number_never_came_is_cancelled(slurm):
    env = wrap("sbatch", '$real "$@" >../../lost; echo "sbatch: error: Socket timed out" >&2; exit 1')
    cluster(directives=["--hold"])
    assert "Socket timed out" in cli(*RUN, status=1, env=env).stderr
    assert "Submitted batch job" in Path("lost").read_text()
    assert not jobs()


def test_a_queue_that_neither_lists_nor_cancels(slurm):
    for name in ("squeue", "scancel"):
        env = wrap(name, f"echo '{name}: error: Unable to contact slurm controller' >&2; exit 1")
    cluster(jobs=1, directives=["--hold"])
    with started(*COMMAND, *RUN, env=os.environ | env) as driver:
        assert any("does not list its jobs" in line for line in driver.stderr)
        driver.terminate()
        log = driver.stderr.read()
    (number,) = jobs()
    assert f"did not cancel these jobs: {number}." in log
    subprocess.run(["sh", *Path().glob("*.logs/*/cancel.sh")], check=True)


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
    site = wrap("sbatch", 'echo "Welcome to login2"; exec $real "$@"')

    def submit():
        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{site['PATH']}"}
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

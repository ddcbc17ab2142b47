"""Reading each queue's answers. Stand-ins print what its manual describes; test_queues.py has a real Slurm."""

import os
import shlex
from pathlib import Path

import dask
import pytest

from episweep.cluster.commands import COMMANDS, Ticket
from episweep.cluster.jobs import Queue
from tests.helpers import write

GREETING = "Welcome to login2\n2026\n10.0.0.1\n"
SGE_JOB = "=====\njob_number:                 41\nuid:                        42\n"


@pytest.fixture(autouse=True)
def only_stand_ins(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))


def stand_in(name, out="", err="", status=0):
    body = f'echo "$@" >{name}.words; printf %s {shlex.quote(out)}; printf %s {shlex.quote(err)} >&2'
    write(name, f"#!/bin/sh\n{body}\nexit {status}\n").chmod(0o755)


def header(kind, **keys):
    keys = {"jobs": 1, "cores": 8, "memory": "16GiB", "walltime": "01:59:30"} | keys
    script = Queue(kind=kind, **keys).script("tls://driver:1", "job-1", Path(), 300)
    return [line.split(" ", 1)[1] for line in script.splitlines()[1:] if line.startswith("#")]


@pytest.mark.parametrize(
    ("kind", "answer", "ticket"),
    [
        ("slurm", "Submitted batch job 41", Ticket("41")),
        ("slurm", "Submitted batch job 41 on cluster annex", Ticket("41", "annex")),
        ("slurm", "41;annex", Ticket("41", "annex")),
        ("pbs", "41.pbs-2.example", Ticket("41.pbs-2.example")),
        ("pbs", "41", Ticket("41")),
        ("sge", 'Your job 41 ("episweep") has been submitted', Ticket("41")),
        ("sge", "41", Ticket("41")),
        ("lsf", "Job <41> is submitted to default queue <q2>.", Ticket("41")),
    ],
)
def test_the_number_is_found_among_greetings(kind, answer, ticket):
    stand_in(COMMANDS[kind].submitter, f"{GREETING}{answer}\n7 jobs are ahead of you\n", "Quota: 93%\n")
    assert COMMANDS[kind].submit("", (), Path()) == ticket


def test_the_queue_settles_which_of_two_numbers_is_the_job():
    stand_in("qsub", "41\n2026\n")
    stand_in("qstat", "41.pbs episweep me 0 Q main\n", "qstat: Unknown Job Id 2026.pbs\n", 153)
    assert COMMANDS["pbs"].submit("", (), Path()) == Ticket("41")


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_greeting_alone_is_no_job(kind):
    stand_in(COMMANDS[kind].submitter, "Welcome to login2\n")
    with pytest.raises(OSError, match="no job number: Welcome"):
        COMMANDS[kind].submit("", (), Path())


@pytest.mark.parametrize(
    ("kind", "out", "err", "status", "ended"),
    [
        ("slurm", "CLUSTER: annex\n41 REVOKED\n42 NODE_FAIL\n", "", 0, "42"),
        ("pbs", "41.pbs episweep me 0 H main\n", "qstat: Unknown Job Id 42.pbs\n", 153, "42"),
        (
            "pbs",
            "41.pbs episweep me 0 C main\n",
            "qstat: 42.pbs Job has finished, use -x or -H\n",
            35,
            "41 42",
        ),
        ("sge", SGE_JOB, "", 0, "42"),
        ("sge", "", "Following jobs do not exist: \n41, 42\n", 1, "41 42"),
        ("sge", f"{SGE_JOB}=====\njob_number:     42\nuid: 7\nerror reason    1: no folder\n", "", 0, "42"),
        ("lsf", "41 PSUSP\n", "Job <42> is not found\n", 255, "42"),
        ("lsf", "41 EXIT\n42 PEND\n", "", 0, "41"),
        ("lsf", "", "No unfinished job found\n", 255, "41 42"),
    ],
)
def test_which_jobs_have_ended(kind, out, err, status, ended):
    stand_in(COMMANDS[kind].lister.split()[0], GREETING + out, err, status)
    assert COMMANDS[kind].ended([Ticket("41"), Ticket("42")]) == set(map(Ticket, ended.split()))


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.parametrize(("err", "status"), [("", 1), ("error: cannot connect to server\n", 0)])
def test_a_listing_that_failed_ends_no_job(kind, err, status):
    stand_in(COMMANDS[kind].lister.split()[0], GREETING, err, status)
    with pytest.raises(OSError, match="login2"):
        COMMANDS[kind].ended([Ticket("41")])


@pytest.mark.parametrize(
    ("kind", "ticket", "where"),
    [("slurm", Ticket("41", "annex"), "--clusters=annex"), ("pbs", Ticket("41.annex"), "41.annex")],
)
def test_a_job_elsewhere_is_followed_and_cancelled_there(kind, ticket, where):
    commands = COMMANDS[kind]
    for name in (names := (commands.lister.split()[0], commands.canceller)):
        stand_in(name)
    commands.ended([ticket])
    commands.cancel([ticket])
    assert all(where in Path(f"{name}.words").read_text().split() for name in names)


@pytest.mark.parametrize(
    ("consumable", "request_"), [("YES", "-l h_vmem=2048M"), ("JOB", "-l h_vmem=16384M")]
)
def test_sge_is_asked_in_the_sites_own_terms(consumable, request_, caplog):
    site = f"""#!/bin/sh
case "$*" in
-spl) printf 'mpi\\nthreads\\n';;
"-sp mpi") echo 'allocation_rule    $fill_up';;
"-sp threads") echo 'allocation_rule    $pe_slots';;
-sc) printf 'h_vmem h_vmem MEMORY <= YES {consumable} 0 0\\nmem_free mf MEMORY <= YES NO 0 0\\n';;
esac
"""
    write("qconf", site).chmod(0o755)
    assert {"-pe threads 8", request_, "-S /bin/bash"} <= set(header("sge"))
    assert not caplog.text


def test_sge_requests_are_the_users_own_or_a_guess_that_says_so(caplog):
    own = ["-pe shm 8", "-l h_data=2G"]
    assert [
        line for line in header("sge", directives=own) if "-pe" in line or "M" in line or "2G" in line
    ] == own
    assert not caplog.text
    assert {"-pe smp 8", "-l mem_free=2048M"} <= set(header("sge"))
    assert caplog.text.count("a guess") == 2
    header("sge", directives=["-pe shm 4"])
    assert "Make them agree" in caplog.text


def test_dasks_configuration_does_not_overrule_the_cluster_file_unseen(caplog, monkeypatch):
    header("lsf")  # dask-jobqueue reads its defaults on import.
    monkeypatch.setenv("LSF_ENVDIR", os.getcwd())
    write("lsf.conf", "LSF_UNIT_FOR_LIMITS=GB\n")
    settings = {
        "slurm.job-cpu": 1,
        "slurm.job-mem": "1G",
        "lsf.ncpus": 1,
        "lsf.mem": 1,
        "pbs.resource-spec": "x",
    }
    with dask.config.set({f"jobqueue.{key}": value for key, value in settings.items()}):
        assert {"--cpus-per-task=8", "--mem=16G"} <= set(header("slurm"))
        assert {"-n 8", "-M 18", "-W 02:00"} <= set(header("lsf"))
        header("pbs")
    assert "jobqueue.pbs.resource-spec" in caplog.text

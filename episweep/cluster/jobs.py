"""A cluster file, and the batch job that it describes. dask-jobqueue writes the script for each queue."""

import getpass
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from episweep.cluster.where import processes_for

KEY_FILES = {"ca_file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}
_LIST_JOBS = {
    "slurm": "squeue --noheader --format=%i --user={user}",
    "pbs": "qstat -w -u {user}",
    "sge": "qstat -u {user}",
    "lsf": "bjobs -noheader -u {user}",
}
_COMMAND_TIMEOUT = 120  # seconds


def seconds(walltime: str) -> int:
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", walltime)):
        raise ValueError('a time like "02:00:00" or "1-12:00:00"')
    return sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))


def _time(text: str) -> str:
    if not seconds(text):
        raise ValueError("longer than that")
    return text


def _memory(text: str) -> str:
    from dask.utils import parse_bytes

    if not re.fullmatch(r"\d+(\.\d+)? ?[MGT]i?B?", text, re.IGNORECASE) or parse_bytes(text) < 5e8:
        raise ValueError('a size like "16GB", and at least 500MB')
    return text


def _matching(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(wanted)
        return text

    return AfterValidator(check)


Word = Annotated[str, _matching(r"[\w.,:@/+][\w.,:@/+-]*", "one word, without spaces or quotes")]
Line = Annotated[str, _matching(r"[^\x00-\x1f]+", "one line")]
Time = Annotated[str, AfterValidator(_time)]


class Queue(BaseModel):
    """docs/clusters.md gives the meaning of each key."""

    model_config = ConfigDict(extra="forbid", strict=True)

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    jobs: int = Field(ge=1, le=10_000)
    cores: int = Field(ge=1, le=4096)
    memory: Annotated[str, AfterValidator(_memory)]
    walltime: Time
    queue: Word | None = None
    account: Word | None = None
    directives: list[Line] = []
    prologue: list[str] = []
    python: Line | None = None
    interface: Word | None = None
    host: Word | None = None
    queue_timeout: Time = "48:00:00"

    @property
    def lifetime(self) -> float:
        """Workers leave this long after they start, before the queue would kill them."""
        whole = seconds(self.walltime)
        return whole - min(max(0.05 * whole, 30), 300, whole / 2)

    def _job(self, address: str, name: str, logs: Path, patience: float) -> Any:
        from dask_jobqueue import lsf, pbs, sge, slurm

        hours, rest = divmod(seconds(self.walltime), 3600)
        own: dict[str, Any] = {"walltime": f"{hours:02}:{rest // 60:02}:{rest % 60:02}"}
        own["account" if self.kind in ("slurm", "pbs") else "project"] = self.account
        if self.kind == "lsf":
            own |= {"walltime": f"{hours:02}:{math.ceil(rest / 60):02}", "use_stdin": True}
        keys = [f"--tls-{role.replace('_', '-')}={logs / file}" for role, file in KEY_FILES.items()]
        options = ["--protocol=tls", *keys, "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        options += [f"--lifetime={self.lifetime:.0f}s", "--lifetime-stagger=0s", "--memory-limit=0"]
        ended = f"touch {shlex.quote(str(logs / name))}.ended"
        kind = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}[self.kind]
        # dask-jobqueue joins these words as they are, so each is quoted here.
        return kind(
            scheduler=shlex.quote(address),
            name=name,
            job_name="episweep",
            queue=self.queue,
            cores=self.cores,
            processes=processes_for(self.cores),
            memory=self.memory,
            interface=self.interface,
            python=shlex.quote(self.python or sys.executable),
            death_timeout=math.ceil(patience),
            worker_extra_args=list(map(shlex.quote, options)),
            job_extra_directives=self.directives,
            job_script_prologue=[
                f"exec >>{shlex.quote(str(logs / name))}.log 2>&1",
                f"trap {shlex.quote(ended)} EXIT",
                f"cd {shlex.quote(str(Path.cwd()))}",
                "export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1",
                *self.prologue,
            ],
            log_directory=".",  # Jobs are submitted from the logs, since a directive cannot quote a path.
            **own,
        )

    def script(self, address: str, name: str, logs: Path, patience: float) -> str:
        return str(self._job(address, name, logs, patience).job_script())

    def submit(self, address: str, name: str, logs: Path, patience: float) -> str:
        """Returns the job's number. Raises OSError, with the queue's own words."""
        job = self._job(address, name, logs, patience)
        answer = _command(job.submit_command, input=job.job_script(), cwd=logs)
        if not (found := re.search(job.job_id_regexp, answer)):
            raise OSError(f"{job.submit_command} gave no job number: {answer.strip()}")
        return str(found["job_id"])

    def cancel(self, numbers: list[str]) -> None:
        _command(" ".join([{"slurm": "scancel", "lsf": "bkill"}.get(self.kind, "qdel"), *numbers]))

    def listed(self) -> set[str]:
        """The numbers of this user's jobs that are waiting or running."""
        listing = _command(_LIST_JOBS[self.kind].format(user=shlex.quote(getpass.getuser())))
        return set(re.findall(r"^\s*(\d+)", listing, re.MULTILINE))


def _command(line: str, **options: Any) -> str:
    words = shlex.split(line)
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, timeout=_COMMAND_TIMEOUT, start_new_session=True, **options
        )
    except FileNotFoundError:
        raise OSError(f"there is no command {words[0]} on this machine") from None
    except subprocess.TimeoutExpired:
        raise OSError(f"{words[0]} did not answer in {_COMMAND_TIMEOUT} s") from None
    if done.returncode:
        raise OSError(" ".join((done.stderr or done.stdout).split()))
    return str(done.stdout)

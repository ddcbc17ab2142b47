"""A cluster file, and the batch job that it describes. dask-jobqueue writes the script for each queue."""

import functools
import math
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from episweep.cluster import resources
from episweep.cluster.where import processes_for
from episweep.printing import log

KEY_FILES = {"ca_file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}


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


def _word(value: Any) -> Any:
    """An account may be all digits, and so be typed without quotes."""
    return str(value) if type(value) is int else _trimmed(value)


def _trimmed(value: Any) -> Any:
    return " ".join(re.split(r"[ \xa0\u202f]+", value)).strip(" ") if isinstance(value, str) else value


def _lines(value: Any) -> Any:
    """The queue and the shell would not split words at a web page's no-break space."""
    lines = [value] if isinstance(value, str) else value
    if not isinstance(lines, list):
        return value
    return [line.replace("\xa0", " ") if isinstance(line, str) else line for line in lines]


Word = Annotated[
    str, BeforeValidator(_word), _matching(r"[\w.,:@/+][\w.,:@/+-]*", "one word, without spaces or quotes")
]
Line = Annotated[str, _matching(r"[^\x00-\x1f]+", "one line")]
Time = Annotated[str, BeforeValidator(_trimmed), AfterValidator(_time)]


class Queue(BaseModel):
    """docs/clusters.md gives the meaning of each key."""

    model_config = ConfigDict(extra="forbid", strict=True)

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    jobs: int = Field(ge=1, le=10_000)
    cores: int = Field(ge=1, le=4096)
    memory: Annotated[str, BeforeValidator(_trimmed), AfterValidator(_memory)]
    walltime: Time
    queue: Word | None = None
    account: Word | None = None
    directives: Annotated[list[Line], BeforeValidator(_lines)] = []
    prologue: Annotated[list[str], BeforeValidator(_lines)] = []
    python: Line | None = None
    interface: Word | None = None
    host: Word | None = None
    queue_timeout: Time = "48:00:00"

    @property
    def lifetime(self) -> float:
        """Workers leave this long after they start, before the queue would kill them."""
        whole = seconds(self.walltime)
        return whole - min(max(0.05 * whole, 30), 300, whole / 2)

    @functools.cached_property
    def _requests(self) -> dict[str, Any]:
        """For dask-jobqueue. It is worked out once, since it may ask the queue and warn the user."""
        import dask
        from dask.utils import parse_bytes
        from dask_jobqueue.slurm import slurm_format_bytes_ceil

        whole, memory, added = seconds(self.walltime), parse_bytes(self.memory), []
        own: dict[str, Any] = {"walltime": f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"}
        own["account" if self.kind in ("slurm", "pbs") else "project"] = self.account
        # What is not given here, dask-jobqueue takes from the user's Dask configuration.
        if self.kind == "slurm":
            own |= {"job_cpu": self.cores, "job_mem": slurm_format_bytes_ceil(memory)}
        if self.kind == "lsf":
            hours, minutes = divmod(math.ceil(whole / 60), 60)
            own |= {"walltime": f"{hours:02}:{minutes:02}", "ncpus": self.cores, "mem": memory}
        for key in ("resource-spec", "job-directives-skip", "header-skip"):
            if value := dask.config.get(f"jobqueue.{self.kind}.{key}", None):
                log.warning(
                    f"Dask's configuration has jobqueue.{self.kind}.{key} = {value!r}, which may overrule the "
                    "cluster file. Check with --print-job-script."
                )
        if self.kind == "sge":
            configured = f"-l {dask.config.get('jobqueue.sge.resource-spec', '')}"
            added = resources.for_sge(self.cores, memory, self.queue, [*self.directives, configured])
        if self.kind in ("pbs", "sge") and "-S" not in " ".join(self.directives).split():
            added.append("-S /bin/bash")  # The default may be csh, whatever the script's first line says.
        return own | {"job_extra_directives": [*added, *self.directives]}

    def script(self, address: str, name: str, logs: Path, patience: float, title: str = "episweep") -> str:
        """`name` is that of the job's workers and its log, and `title` is what the queue calls it."""
        from dask_jobqueue import lsf, pbs, sge, slurm

        keys = [f"--tls-{role.replace('_', '-')}={logs / file}" for role, file in KEY_FILES.items()]
        options = ["--protocol=tls", *keys, "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        options += [f"--lifetime={self.lifetime:.0f}s", "--lifetime-stagger=0s", "--memory-limit=0"]
        ended = f"touch {shlex.quote(str(logs / name))}.ended"
        kind = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}[self.kind]
        # dask-jobqueue joins these words as they are, so each is quoted here.
        job = kind(
            scheduler=shlex.quote(address),
            name=name,
            job_name=title,
            queue=self.queue,
            cores=self.cores,
            processes=processes_for(self.cores),
            memory=self.memory,
            interface=self.interface,
            python=shlex.quote(self.python or sys.executable),
            death_timeout=math.ceil(patience),
            worker_extra_args=list(map(shlex.quote, options)),
            job_script_prologue=[
                f"exec >>{shlex.quote(str(logs / name))}.log 2>&1",
                f"trap {shlex.quote(ended)} EXIT",
                f"cd {shlex.quote(str(Path.cwd()))}",
                "export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1",
                *self.prologue,
            ],
            log_directory=".",  # Jobs are submitted from the logs, since a directive cannot quote a path.
            **self._requests,
        )
        return str(job.job_script())

"""Where work runs."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from episweep.errors import InputError

# Threads of a process share one copy of the data in the processor's cache, but also one interpreter lock.
THREADS_A_PROCESS = 8
Finished = Callable[[int, Any], None]


class Work(Protocol):
    """Something picklable that does numbered items."""

    def warm(self) -> None:
        """Do whatever need be done only once a machine."""

    def __call__(self, item: int, shared: bool, /) -> Any:
        """`shared` says whether this process sees the driver's file system."""


def cores() -> int:
    """Those that this process may use, which in a batch job are fewer than the machine's."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (
        os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")
    )
    return min([available, *(int(count) for count in granted if count.isdigit() and int(count))])


def processes_for(cores: int) -> int:
    """The fewest equal processes that use all of a job's cores."""
    return next(k for k in range(1, cores + 1) if cores % k == 0 and cores // k <= THREADS_A_PROCESS)


@dataclass(frozen=True)
class Where:
    """At most one of the first four is set. With none, this machine's cores serve."""

    workers: int | None = None
    client: Any = None
    scheduler: str | None = None  # an address or a scheduler file
    queue: Any = None  # a cluster file's content
    patience: float = 300  # seconds to go on without a usable worker

    def __post_init__(self) -> None:
        options = {
            "workers": self.workers,
            "client": self.client,
            "scheduler": self.scheduler,
            "cluster": self.queue,
        }
        if len(given := [name for name, value in options.items() if value is not None]) > 1:
            raise InputError(f"{' and '.join(given)}: each says where to run. Give only one.")
        whole = hasattr(self.workers, "__index__") and not isinstance(self.workers, bool)
        if self.workers is not None and not (whole and 1 <= self.workers <= 4096):
            raise InputError(
                f"workers: {self.workers!r} is not a count of cores. Give a whole number from 1 to 4096."
            )
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError(f"client: {self.client!r} is not a Dask client. Give a distributed.Client.")

"""Where work runs. Dask is imported only when it is used."""

import contextlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from episweep.errors import InputError

_WORTH_DASK = 3.0  # nominal seconds; starting a cluster takes about two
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
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (
        os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")
    )
    return min([found, *(int(count) for count in granted if count.isdigit() and int(count))])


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


class Runner(contextlib.ExitStack):
    """Runs work. A cluster that it starts, at the first need, is kept until its `with` ends."""

    def __init__(self, where: Where, folder: Path, out: Path, in_stages: bool = False) -> None:
        """`folder` is scratch space that workers may share; a queue's logs go beside `out`.

        With `in_stages`, later runs may have more items than the first, which so does not limit the workers.
        """
        super().__init__()
        self.where, self.folder, self.out = where, folder, out
        self.in_stages = in_stages
        self.pool: Any = None

    def _start(self, items: int) -> Any:
        from episweep.cluster import existing, local

        where = self.where
        if where.queue:
            from episweep.cluster import queue

            return queue.start(where.queue, where.patience, self.out)
        if where.client or where.scheduler:
            return existing.connect(where.client, where.scheduler, where.patience)
        workers = where.workers or cores()
        return local.start(workers if self.in_stages else min(workers, items), where.patience)

    def run(self, work: Work, items: Sequence[int], seconds: float, finished: Finished) -> None:
        """Do items that take about `seconds` in all."""
        where = self.where
        chosen = where.client or where.scheduler or where.queue or where.workers
        if not chosen and (seconds < _WORTH_DASK or min(cores(), len(items)) == 1):
            for item in items:
                finished(item, work(item, True))
            return

        from episweep.cluster import dispatch

        if self.pool is None:
            self.pool = self.enter_context(self._start(len(items)))
        if not (where.client or where.scheduler):
            work.warm()
        dispatch.run(self.pool, work, items, seconds / len(items), finished, self.folder)

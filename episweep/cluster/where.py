"""Where work runs. Dask is imported only when it is used."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from episweep.errors import InputError

_WORTH_DASK = 3.0  # nominal seconds; starting a cluster takes about two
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

    def run(
        self, work: Work, items: Sequence[int], seconds: float, finished: Finished, folder: Path, out: Path
    ) -> None:
        """Do items that take about `seconds` in all. `folder` is scratch space that workers may share."""
        elsewhere = self.client or self.scheduler or self.queue
        if (
            not elsewhere
            and self.workers is None
            and (seconds < _WORTH_DASK or min(cores(), len(items)) == 1)
        ):
            for item in items:
                finished(item, work(item, True))
            return

        from episweep.cluster import dispatch, existing, local

        if elsewhere:
            pool = existing.connect(self.client, self.scheduler, self.patience)
        else:
            pool = local.start(min(self.workers or cores(), len(items)), self.patience)
        with pool as running:
            if not (self.client or self.scheduler):
                work.warm()
            dispatch.run(running, work, items, seconds / len(items), finished, folder)

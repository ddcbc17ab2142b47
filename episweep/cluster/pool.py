"""A Dask client, and whatever keeps its workers coming."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from episweep.errors import RunError
from episweep.printing import log

# No dashboard or other pages, and none of the sampling that feeds them.
QUIET = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "10 GB",
}
LOOPBACK = "127.0.0.1"
_ONLY_REFUSED = 10  # seconds to wait for other workers when all so far are turned away


class Pool:
    borrowed = False  # whether its workers outlive the run
    advice = "Check that workers are running and can reach the scheduler."

    def __init__(self, client: Any, patience: float) -> None:
        self.client, self.patience = client, patience

    def waiting(self, idle: float) -> None:
        """Say that no worker has been usable for this many seconds."""
        log.warning(f"No worker has been usable for {idle:,.0f} s. Still waiting. {self.advice}")

    def check_refusals(self, idle: float, only_refused: Mapping[str, str]) -> None:
        if only_refused and idle > min(self.patience, _ONLY_REFUSED):
            address, reason = next(iter(only_refused.items()))
            raise RunError(
                f"Every worker was turned away ({address}: {reason}). Install the same version there."
            )

    async def tend(self, idle: float, only_refused: Mapping[str, str]) -> None:
        """Replace lost workers, or raise RunError. `idle` is the seconds since one was usable."""
        self.check_refusals(idle, only_refused)
        if idle > self.patience:
            address = self.client.scheduler.address
            raise RunError(
                f"No worker has been connected to {address} for {self.patience:g} s. {self.advice}"
            )


@contextlib.contextmanager
def own_scheduler(**network: Any) -> Iterator[tuple[Any, Any]]:
    """A client of a scheduler in this process, and the keys made for this run, without which nobody joins.

    A Dask scheduler runs any code that it is sent, and on a shared machine even loopback is open to others.
    """
    security = Security.temporary()
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # It is noisy when a worker is lost.
    with (
        dask.config.set(QUIET),
        LocalCluster(
            n_workers=0,
            protocol="tls://",
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=100,
            **network,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, security

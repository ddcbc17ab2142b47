"""A Dask cluster on this machine's loopback, which lives no longer than its driver.

Workers are fresh interpreters running this module. Unlike `multiprocessing`'s, they neither fork
(distributed#9075) nor import the user's script again, so that script needs no `__main__` guard.
"""

import asyncio
import contextlib
import gc
import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask
from distributed import Security, Worker

from episweep.cluster.pool import LOOPBACK, QUIET, Pool, own_scheduler
from episweep.cluster.where import THREADS_A_PROCESS
from episweep.errors import RunError
from episweep.io import disk
from episweep.printing import log

_DEATHS_A_PROCESS = 10


class _Local(Pool):
    advice = "This machine may be overloaded, or loopback connections blocked."

    def __init__(self, client: Any, security: Any, scratch: Path, patience: float) -> None:
        super().__init__(client, patience)
        keys = {"tls_ca_file": security.tls_ca_file, "tls_worker_key": security.tls_worker_key}
        keys["tls_worker_cert"] = security.tls_worker_cert
        self.orders = {"scheduler": client.scheduler.address, "keys": keys, "scratch": str(scratch)}
        self.errors = scratch / "errors.log"
        self.processes: list[tuple[subprocess.Popen[bytes], int]] = []
        self.deaths = 0

    def spawn(self, threads: int) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        with self.errors.open("ab") as errors:
            # In its own session a worker does not see Ctrl-C; the driver stops it.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=errors,
                stderr=errors,
                bufsize=0,
                env=environment,
                start_new_session=True,
            )
        self.processes.append((process, threads))
        with contextlib.suppress(BrokenPipeError):
            os.write(process.stdin.fileno(), json.dumps(self.orders | {"threads": threads}).encode() + b"\n")  # type: ignore[union-attr]

    async def tend(self, idle: float, only_refused: Mapping[str, str]) -> None:
        for process, threads in [entry for entry in self.processes if entry[0].poll() is not None]:
            self.deaths += 1
            if self.deaths > _DEATHS_A_PROCESS * len(self.processes) or process.returncode == 1:
                last = self.errors.read_text(errors="replace").strip().splitlines()[-3:]
                raise RunError(
                    "\n".join([f"Workers keep ending, the last with status {process.returncode}.", *last])
                )
            log.warning(f"A worker ended with status {process.returncode}. Starting another.")
            self.processes.remove((process, threads))
            process.communicate()
            self.spawn(threads)
        await super().tend(idle, only_refused)

    def stop(self) -> None:
        """Workers hold nothing that is not already stored or can be done again."""
        for process, _ in self.processes:
            process.kill()
        for process, _ in self.processes:
            process.communicate()


@contextlib.contextmanager
def start(cores: int, patience: float) -> Iterator[Pool]:
    count = min(cores, max(2, -(-cores // THREADS_A_PROCESS)))
    with disk.scratch() as scratch, own_scheduler(host=LOOPBACK) as (client, security):
        pool = _Local(client, security, scratch, patience)
        try:
            for k in range(count):
                pool.spawn(len(range(k, cores, count)))
            yield pool
        finally:
            pool.stop()


def _end_with_driver() -> None:
    os.read(0, 1)  # Returns when the driver's end of the pipe closes, however it died.
    os._exit(0)


async def _work(orders: dict[str, Any]) -> None:
    async with Worker(
        orders["scheduler"],
        nthreads=orders["threads"],
        host=LOOPBACK,
        protocol="tls",
        security=Security(require_encryption=True, **orders["keys"]),
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=orders["scratch"],
        memory_limit=0,
        silence_logs=logging.ERROR,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    gc.set_threshold(100_000)  # Imports and graphs make many objects and little garbage.
    _orders = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_driver, daemon=True).start()
    dask.config.set(QUIET)
    asyncio.run(_work(_orders))

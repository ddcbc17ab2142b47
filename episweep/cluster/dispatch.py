"""Handing numbered items to the workers of a Dask cluster, as they come and go.

Each worker is checked and given the work once, then kept two tasks a thread ahead. So the scheduler never
holds more than a window of tasks (distributed#2181), nothing is scattered that could die with its worker
(distributed#3149), and the items of a worker that is lost simply go back in line.
"""

import asyncio
import contextlib
import logging
import math
import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from episweep import storage
from episweep.cluster import worker
from episweep.cluster.pool import Pool
from episweep.cluster.where import Finished, Work
from episweep.errors import InputError, RunError

log = logging.getLogger("episweep")
_TASKS_A_SECOND = 50  # With more threads than this can feed, a task holds several items.
_LOSSES_AN_ITEM = 6
_POLL = 0.2  # seconds
_GREETING_TIMEOUT = 300
_SENDING_AT_ONCE = 4


class _Lost(Exception):
    """The worker went away."""


class _Dispatch:
    def __init__(
        self, pool: Pool, work: Work, items: Sequence[int], seconds: float, finished: Finished
    ) -> None:
        self.pool, self.client, self.seconds, self.finished = pool, pool.client, seconds, finished
        self.key, self.payload = uuid.uuid4().hex, pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
        self.content = storage.digest(self.payload)
        self.waiting, self.left = deque(items), len(items)
        self.losses: Counter[int] = Counter()
        self.threads: dict[str, int] = {}  # of the workers at work
        self.refused: dict[str, str] = {}
        self.sending, self.over = asyncio.Semaphore(_SENDING_AT_ONCE), asyncio.Event()

    async def _ask(self, address: str, function: Any, *arguments: Any) -> Any:
        try:
            async with asyncio.timeout(_GREETING_TIMEOUT):
                return (await self.client.run(function, *arguments, workers=[address]))[address]
        except (OSError, KeyError):
            raise _Lost from None

    async def _admit(self, address: str, file: Path) -> bool:
        try:
            theirs = f"episweep {await self._ask(address, worker.identity)}"
        except (ImportError, AttributeError) as error:
            theirs = f"no usable episweep ({error})"
        if theirs != f"episweep {worker.identity()}":
            self.refused[address] = f"it has {theirs}, and the driver has {worker.identity()}"
            log.warning(
                f"Worker {address} is turned away: {self.refused[address]}. Install the same version there."
            )
            return False
        if not await self._ask(address, worker.fetch, self.key, str(file), self.content):
            async with self.sending:
                await self._ask(address, worker.receive, self.key, self.payload)
        return True

    def _take(self) -> list[int]:
        threads = sum(self.threads.values())
        count = min(math.ceil(threads / (_TASKS_A_SECOND * self.seconds)), len(self.waiting) // (4 * threads))
        return [self.waiting.popleft() for _ in range(max(count, 1))]

    def _store(self, items: list[int], results: list[Any]) -> None:
        for item, result in zip(items, results, strict=True):
            self.finished(item, result)

    async def _feed(self, address: str, spare: bool) -> None:
        """Keep one task with a worker. A `spare` one waits there, unless idle workers could have it."""
        from distributed import KilledWorker

        while True:
            if len(self.waiting) <= spare * sum(self.threads.values()):
                await asyncio.sleep(_POLL)
                continue
            items, results = self._take(), None
            name = f"episweep-{uuid.uuid4().hex}"
            future = self.client.submit(worker.call, self.key, items, key=name, workers=[address])
            try:
                with contextlib.suppress(KilledWorker):
                    results = await future
            finally:
                future.release()
                if results is None:
                    self.waiting.extend(items)  # Last, since the next worker may be leaving too.
                    self.losses.update(items)
            if results is None:
                raise _Lost
            if any(result is not None for result in results):
                await asyncio.shield(self._finish(items, results))
            else:
                self._store(items, results)
                self._count(items)

    async def _finish(self, items: list[int], results: list[Any]) -> None:
        try:
            await asyncio.to_thread(self._store, items, results)
        except Exception:
            self.waiting.extendleft(items)
            raise
        self._count(items)

    def _count(self, items: list[int]) -> None:
        self.left -= len(items)
        if not self.left:
            self.over.set()

    async def _serve(self, address: str, threads: int, file: Path) -> None:
        feeds = []
        try:
            if await self._admit(address, file):
                self.threads[address] = threads
                feeds = [asyncio.create_task(self._feed(address, k >= threads)) for k in range(2 * threads)]
                await asyncio.gather(*feeds)
        except _Lost:
            pass
        finally:
            self.threads.pop(address, None)
            for feed in feeds:
                feed.cancel()

    async def _workers(self) -> dict[str, Any]:
        try:
            if self.client.status == "running":
                async with asyncio.timeout(_GREETING_TIMEOUT):
                    return dict(await self.client.nthreads())
        except OSError:
            pass
        raise RunError("The connection to the Dask scheduler was lost. Check that it is running.")

    async def supervise(self, file: Path) -> None:
        serving: dict[str, asyncio.Task[None]] = {}
        last_usable = time.monotonic()
        try:
            while self.left:
                workers = await self._workers()
                for address, task in list(serving.items()):
                    if task.done() or address not in workers:
                        del serving[address]
                        task.result() if task.done() else task.cancel()
                for address in workers.keys() - serving.keys() - self.refused.keys():
                    serving[address] = asyncio.create_task(self._serve(address, workers[address], file))
                if self.losses and max(self.losses.values()) >= _LOSSES_AN_ITEM:
                    raise RunError(
                        f"Workers died {_LOSSES_AN_ITEM} times on the same block. They may be short of memory "
                        "or of walltime: see their logs, and `episweep plan` for what a block needs."
                    )
                last_usable = time.monotonic() if self.threads else last_usable
                only_refused = self.refused if workers and workers.keys() <= self.refused.keys() else {}
                await self.pool.tend(time.monotonic() - last_usable, only_refused)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self.over.wait(), _POLL)
        finally:
            for task in serving.values():
                task.cancel()
            if serving:  # A calibration sends the same workers new work at every stage.
                with contextlib.suppress(Exception):
                    forgetting = self.client.run(
                        worker.forget, self.key, workers=list(serving), on_error="ignore"
                    )
                    await asyncio.wait_for(forgetting, 2)


def run(
    pool: Pool, work: Work, items: Sequence[int], seconds: float, finished: Finished, folder: Path
) -> None:
    """Call `finished` with each item, which takes about `seconds`, and its result."""
    dispatch = _Dispatch(pool, work, items, seconds, finished)
    file = folder / f"{dispatch.key}.job"
    storage.write_sealed(file, dispatch.key, dispatch.payload)
    running = asyncio.run_coroutine_threadsafe(dispatch.supervise(file), pool.client.loop.asyncio_loop)
    try:
        running.result()
    except (InputError, RunError, OSError):
        raise
    except Exception as error:
        raise RunError(f"A worker failed with {type(error).__name__}: {error}") from error
    finally:
        running.cancel()
        file.unlink(missing_ok=True)

"""Handing numbered items to the workers of a Dask cluster, as they come and go.

Each worker is checked and given the work once, then kept two tasks a thread ahead. So the scheduler never
holds more than a window of tasks (distributed#2181), nothing is scattered that could die with its worker
(distributed#3149), and the items of a worker that is lost simply go back in line. So do those of
one that is paused, retiring or far behind; it keeps them too, and the first result counts.
"""

import asyncio
import concurrent.futures
import contextlib
import math
import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from episweep import storage
from episweep.cluster import worker
from episweep.cluster.backlog import Backlog
from episweep.cluster.pool import Pool
from episweep.cluster.where import Finished, Work
from episweep.errors import InputError, RunError
from episweep.printing import log

_TASKS_A_SECOND = 50  # With more threads than this can feed, a task holds several items.
_LOSSES_AN_ITEM = 6
_POLL = 0.2  # seconds
_GREETING_TIMEOUT = 300
_SENDING_AT_ONCE = 4
_LATE = 30  # seconds before a wait is spoken of, or a task offered to another worker
_PAUSE = 2  # seconds for which a healthy worker may be neither running nor gone


class _Lost(Exception):
    """The worker went away."""


@dataclass(eq=False)
class _Task:
    address: str
    items: list[int]
    sent: float = field(default_factory=time.monotonic)
    offered: bool = False  # whether its items are back in line


class _Dispatch:
    def __init__(
        self, pool: Pool, work: Work, items: Sequence[int], seconds: float, finished: Finished
    ) -> None:
        self.pool, self.client, self.seconds, self.finished = pool, pool.client, seconds, finished
        self.key, self.payload = uuid.uuid4().hex, pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
        self.content = storage.digest(self.payload)
        self.waiting, self.left = deque(items), len(items)
        self.undone, self.tasks = set(items), set[_Task]()
        self.paused: dict[str, float] = {}  # since when; retiring workers are among them
        self.held: set[str] = set()  # given nothing more for now: the paused, and those with a late task
        self.told: set[str] = set()
        self.slowest, self.last_result, self.reminders = 0.0, time.monotonic(), 0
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
        taken = dict.fromkeys(self.waiting.popleft() for _ in range(max(count, 1)))
        return [item for item in taken if item in self.undone]

    def _offer(self, task: _Task) -> None:
        if not task.offered:
            task.offered = True
            self.waiting.extend(task.items)  # Last, since the next worker may be leaving too.

    def _store(self, items: list[int], results: list[Any]) -> None:
        for item, result in zip(items, results, strict=True):
            self.finished(item, result)

    async def _feed(self, address: str, spare: bool) -> None:
        """Keep one task with a worker. A `spare` one waits there, unless idle workers could have it."""
        from distributed import KilledWorker
        from distributed.scheduler import NoValidWorkerError

        while True:
            if address in self.held or len(self.waiting) <= spare * sum(self.threads.values()):
                await asyncio.sleep(_POLL)
                continue
            if not (items := self._take()):
                continue
            task, results = _Task(address, items), None
            name = f"episweep-{uuid.uuid4().hex}"
            future = self.client.submit(worker.call, self.key, items, key=name, workers=[address])
            self.tasks.add(task)
            try:
                with contextlib.suppress(KilledWorker, NoValidWorkerError):
                    results = await future
            finally:
                future.release()
                self.tasks.remove(task)
                if results is None:
                    self._offer(task)
                    self.losses.update(items)
            if results is None:
                raise _Lost
            self.last_result, self.reminders = time.monotonic(), 0
            first = {item: got for item, got in zip(items, results, strict=True) if item in self.undone}
            if first:
                self.slowest = max(self.slowest, self.last_result - task.sent)
            items, results = list(first), list(first.values())
            self.undone.difference_update(items)
            if any(result is not None for result in results):
                await asyncio.shield(self._finish(items, results))
            else:
                self._store(items, results)
                self._count(items)

    async def _finish(self, items: list[int], results: list[Any]) -> None:
        try:
            await asyncio.to_thread(self._store, items, results)
        except Exception:
            self.undone.update(items)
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

    async def _workers(self) -> tuple[dict[str, int], dict[str, int]]:
        """The threads of every worker, and of those that would start a task."""
        try:
            if self.client.status == "running":
                async with asyncio.timeout(_GREETING_TIMEOUT):
                    return await self.client.nthreads(), await self.client.scheduler.ncores_running()
        except OSError:
            pass
        raise RunError("The connection to the Dask scheduler was lost. Check that it is running.")

    def _hold(self, paused: set[str]) -> None:
        """Offer to the others what is with a worker that is paused or far behind."""
        now = time.monotonic()
        self.paused = {address: self.paused.get(address, now) for address in paused}
        usual = max(min(self.pool.patience, _LATE), 3 * self.slowest)
        late = {
            task.address
            for task in self.tasks
            if now - task.sent > usual + 5 * self.seconds * len(task.items)
        }
        self.held = paused | late
        for task in self.tasks:
            if task.address in self.held:
                self._offer(task)
        for address in paused - self.told:
            if self.pool.borrowed and now - self.paused[address] > _PAUSE:
                self.told.add(address)
                log.warning(f"Worker {address} is paused for lack of memory, or retiring. It is passed over.")

    def _remind(self, idle: float) -> None:
        """Speak of a long wait, at ever longer intervals."""
        quiet, patience = time.monotonic() - self.last_result, self.pool.patience
        usual = _LATE if idle else max(patience, 3 * self.slowest, 10 * self.seconds)
        if (idle or quiet) <= usual * 2**self.reminders:
            return
        self.reminders += 1
        if idle:
            self.pool.waiting(idle)
        elif self.tasks:
            oldest = min(self.tasks, key=lambda task: task.sent)
            log.warning(
                f"No block has finished for {quiet:,.0f} s. Still waiting for worker {oldest.address}, "
                "which may be busy with other work, or stuck."
            )

    async def supervise(self, file: Path) -> None:
        serving: dict[str, asyncio.Task[None]] = {}
        began = last_usable = time.monotonic()
        backlog = Backlog(self.client)
        try:
            while self.left:
                workers, running = await self._workers()
                self._hold(workers.keys() - running.keys())
                for address, task in list(serving.items()):
                    if task.done() or address not in workers:
                        del serving[address]
                        task.result() if task.done() else task.cancel()
                for address in workers.keys() - self.paused.keys() - serving.keys() - self.refused.keys():
                    serving[address] = asyncio.create_task(self._serve(address, workers[address], file))
                if self.losses and max(self.losses.values()) >= _LOSSES_AN_ITEM:
                    raise RunError(
                        f"Workers died {_LOSSES_AN_ITEM} times on the same block. They may be short of memory "
                        "or of walltime: see their logs, and `episweep plan` for what a block needs."
                    )
                now, threads = time.monotonic(), sum(running.get(address, 0) for address in self.threads)
                last_usable = now if threads else max(last_usable, self.last_result)
                if self.pool.borrowed and (not running or now - began > _PAUSE):
                    backlog.show(self.left * self.seconds, threads)
                all_paused = self.paused and not running
                if self.pool.borrowed and all_paused and now - last_usable > self.pool.patience:
                    raise RunError(
                        f"Every worker has been paused or retiring for {self.pool.patience:g} s. Dask pauses one "
                        "that is near its memory limit: free its memory, raise the limit, or add workers."
                    )
                only_refused = self.refused if workers and workers.keys() <= self.refused.keys() else {}
                await self.pool.tend(now - last_usable, only_refused)
                self._remind(now - last_usable)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self.over.wait(), _POLL)
        finally:
            for task in serving.values():
                task.cancel()
            backlog.release()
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
    loop = pool.client.loop.asyncio_loop
    running = asyncio.run_coroutine_threadsafe(dispatch.supervise(file), loop)
    try:
        while not concurrent.futures.wait([running], timeout=1).done and not running.done():
            if not loop.is_running():
                raise RunError("The Dask client was closed during the run. Keep it open until the run ends.")
        running.result()
    except (InputError, RunError, OSError):
        raise
    except Exception as error:
        raise RunError(f"A worker failed with {type(error).__name__}: {error}") from error
    finally:
        if not loop.is_closed():
            running.cancel()
        file.unlink(missing_ok=True)

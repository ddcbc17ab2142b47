"""Workers from a batch queue. Jobs are replaced before their walltime ends, and whenever they are lost.

dask-jobqueue's own clusters do not notice a job that dies before it connects (dask-jobqueue#325), so the
jobs are followed here: by their workers, by the files that their script leaves, and by the queue's list.
"""

import asyncio
import contextlib
import itertools
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed.utils import get_ip

from episweep.cluster.commands import Ticket
from episweep.cluster.jobs import KEY_FILES, Queue, seconds
from episweep.cluster.pool import Pool, own_scheduler
from episweep.cluster.submitted import Submitted
from episweep.errors import InputError, RunError
from episweep.printing import log

_FAILURES = 3  # jobs in a row that never connect, before that is taken to be the rule
_FASTEST, _SLOWEST = 1.0, 30.0  # seconds between looks at the queue, which is shared
_RETRY = 60.0


@dataclass
class _Job:
    name: str
    ticket: Ticket
    submitted: float = field(default_factory=time.monotonic)
    started: float | None = None
    seen: float | None = None  # when a worker of it was last connected
    unlisted: int = 0


class _Queued(Pool):
    def __init__(self, client: Any, patience: float, queue: Queue, logs: Path, submitted: Submitted) -> None:
        super().__init__(client, patience)
        self.queue, self.logs, self.jobs = queue, logs, list[_Job]()
        self.names = (f"job-{k}" for k in itertools.count(1))
        self.failures, self.diagnosis, self.ever_connected = 0, "", False
        self.changed, self.next_look, self.next_submit = time.monotonic(), 0.0, 0.0
        self.submitted, self.unanswered = submitted, 0

    def submit(self) -> None:
        name, address = next(self.names), self.client.scheduler.address
        script = self.queue.script(address, name, self.logs, self.patience, self.submitted.title)
        if ticket := self.submitted.add(script):
            self.jobs.append(_Job(name, ticket))
            self.changed = time.monotonic()
            log.info(f"Submitted job {ticket.number}.")

    def waiting(self, idle: float) -> None:
        log.info(
            f"No job has run for {idle:,.0f} s. Waiting up to {self.queue.queue_timeout} (queue_timeout)."
        )

    def _lost(self, job: _Job, now: float) -> str | None:
        if (self.logs / f"{job.name}.ended").exists() or job.unlisted > 1:
            return "ended"
        if job.started is not None and now - (job.seen or job.started) > self.patience:
            return f"has had no worker connected for {self.patience:g} s"
        return None

    def _explain(self, job: _Job, what: str) -> str:
        file = self.logs / f"{job.name}.log"
        if not file.exists():
            return (
                f"Job {job.ticket.number} {what} without writing {file}. It may have been cancelled, or its node may "
                "not see that folder."
            )
        last = "".join(f"\n    {line}" for line in file.read_text(errors="replace").splitlines()[-6:])
        return (
            f"Job {job.ticket.number} {what}, and never reached {self.client.scheduler.address}. Check python and "
            f"prologue, and that nodes can reach that address (set interface or host). {file} ends:{last}"
        )

    def _due(self, job: _Job, now: float) -> bool:
        """Whether its successor should be queued, so as to start about when it leaves."""
        if job.started is None:
            return False
        lead = min(job.started - job.submitted + 5, self.queue.lifetime / 2)
        return now - job.started > self.queue.lifetime - lead

    def _ask(self, connected: set[str]) -> None:
        try:
            ended = self.submitted.commands.ended([j.ticket for j in self.jobs if j.name not in connected])
        except OSError as error:
            self.unanswered += 1
            if self.unanswered == _FAILURES:
                log.warning(f"The queue does not list its jobs ({error}). They are taken to be still there.")
            return
        self.unanswered = 0
        for job in self.jobs:
            job.unlisted = job.unlisted + 1 if job.ticket in ended else 0

    def _look(self, connected: set[str]) -> None:
        self._ask(connected)
        now = time.monotonic()
        for job in list(self.jobs):
            if job.name in connected:
                job.seen, self.failures = now, 0
            if job.started is None and (job.seen or (self.logs / f"{job.name}.log").exists()):
                job.started = now
            if what := self._lost(job, now):
                self.submitted.cancel([job.ticket])
                self.jobs.remove(job)
                if job.seen is None:
                    self.failures, self.diagnosis = self.failures + 1, self._explain(job, what)
                    self.next_submit = now + _RETRY * (self.failures >= _FAILURES)
                log.warning(
                    f"Job {job.ticket.number} {what}{' before it did any work' * (job.seen is None)}."
                )
        while now >= self.next_submit and not self.submitted.closed:
            if sum(not self._due(job, now) for job in self.jobs) >= self.queue.jobs:
                break
            try:
                self.submit()
            except OSError as error:  # The queue may be full, or its controller down for a while.
                self.diagnosis, self.next_submit = f"The queue refused a job: {error}", now + _RETRY
                log.warning(self.diagnosis)

    async def tend(self, idle: float, only_refused: Mapping[str, str]) -> None:
        self.check_refusals(idle, only_refused)
        workers = self.client.cluster.scheduler.workers.values()
        connected = {"-".join(str(worker.name).split("-")[:2]) for worker in workers}
        for job in self.jobs:
            job.seen = time.monotonic() if job.name in connected else job.seen
        if time.monotonic() >= self.next_look:
            await asyncio.to_thread(self._look, connected)
            quiet = time.monotonic() - self.changed
            self.next_look = time.monotonic() + min(max(quiet / 10, _FASTEST), _SLOWEST)
        waiting = any(job.started is None for job in self.jobs)
        if self.failures >= _FAILURES and not connected and not (waiting and self.ever_connected):
            raise RunError(f"Workers do not connect. {self.diagnosis}")
        self.ever_connected |= bool(connected)
        if idle > seconds(self.queue.queue_timeout):
            mend = "See why in the queue's list; ask for less, or raise queue_timeout."
            raise RunError(f"No job has run for {self.queue.queue_timeout}. {self.diagnosis or mend}")


def logs_of(out: Path) -> Path:
    return out.absolute().with_name(f"{out.name}.logs")


@contextlib.contextmanager
def start(queue: Queue, patience: float, out: Path) -> Iterator[Pool]:
    logs = logs_of(out) / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    with contextlib.ExitStack() as stack:
        try:
            network = {"host": queue.host or get_ip()} if queue.host or not queue.interface else {}
            client, security = stack.enter_context(own_scheduler(**network or {"interface": queue.interface}))
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"cluster file: no scheduler can listen on {queue.host or queue.interface} "
                f"({error.__cause__ or error}). Give this machine's own interface or host."
            ) from None
        logs.parent.mkdir(exist_ok=True)
        logs.mkdir(mode=0o700)
        for role, content in security.get_tls_config_for_role("worker").items():
            if role in KEY_FILES:
                stack.callback((logs / KEY_FILES[role]).unlink, missing_ok=True)
                (logs / KEY_FILES[role]).touch(mode=0o600)
                (logs / KEY_FILES[role]).write_text(content)
        submitted = stack.enter_context(contextlib.closing(Submitted(queue.kind, logs)))
        pool = _Queued(client, patience, queue, logs, submitted)
        try:
            pool.submit()
        except OSError as error:
            raise RunError(f"The queue refused the job: {error}. Check the cluster file.") from None
        log.info(f"Waiting for the queue. Jobs write their logs in {logs}.")
        yield pool

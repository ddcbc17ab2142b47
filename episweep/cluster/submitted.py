"""The jobs that a run has put in a queue. They are cancelled when it ends, however it ends.

A driver that is killed cannot cancel anything, so a script that would is kept among the logs, and a small
process runs it if the driver dies. The run's jobs share a title, which finds one whose number never came.
"""

import contextlib
import re
import shlex
import subprocess
import threading
import time
import uuid
from collections.abc import Collection
from pathlib import Path

from episweep.cluster import resources
from episweep.cluster.commands import COMMANDS, Ticket, environment, output
from episweep.printing import log

_PAUSES = (0, 1, 3)  # seconds before each try at the last cancellation


class Submitted:
    def __init__(self, kind: str, logs: Path) -> None:
        self.commands, self.logs, self.file = COMMANDS[kind], logs, logs / "cancel.sh"
        self.title = f"episweep-{uuid.uuid4().hex[:6]}"  # Older PBS allows 15 characters.
        self.by_name = self.commands.by_name.format(self.title)
        self.tickets: set[Ticket] = set()
        self.unnumbered = 0  # submissions that gave no number, but may have made a job
        self.lock, self.closed = threading.Lock(), False
        self.guard = subprocess.Popen(
            ["sh", "-c", 'read -r _; sleep 2; exec sh "$0"', self.file],  # A submission may be under way.
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment(),
            start_new_session=True,
        )

    def _record(self) -> None:
        lines = [*map(shlex.join, self.commands.cancellations(self.tickets))]
        lines += [self.by_name] * bool(self.unnumbered)
        with contextlib.suppress(OSError):  # A full disk must not keep jobs from being cancelled.
            (draft := self.file.with_suffix(".new")).write_text("".join(f"{line}\n" for line in lines))
            draft.replace(self.file)

    def add(self, script: str) -> Ticket | None:
        """None once the run is over. Raises OSError, with the queue's own words."""
        with self.lock:
            if self.closed:
                return None
            if far := re.search(r"^#SBATCH.*\s(?:-M ?|--clusters?[= ])(\S+)", script, re.MULTILINE):
                self.by_name = f"{self.commands.by_name.format(self.title)} --clusters={shlex.quote(far[1])}"
            self.unnumbered += 1
            self._record()
            ticket = self.commands.submit(script, resources.overriding(script), self.logs)
            self.tickets.add(ticket)
            self.unnumbered -= 1
            self._record()
            return ticket

    def cancel(self, tickets: Collection[Ticket]) -> None:
        """Any that the queue does not take back are tried again at the end."""
        with self.lock:
            if not self.closed:
                self.tickets -= set(tickets) - self.commands.cancel(tickets)
                self._record()

    def close(self) -> None:
        with self.lock:
            self.closed = True
            for pause in _PAUSES:
                if self.tickets:
                    time.sleep(pause)
                    self.tickets = self.commands.cancel(self.tickets)
            if self.unnumbered:
                with contextlib.suppress(OSError):  # Most often there is no such job.
                    output("sh", "-c", self.by_name)
            self.guard.kill()
            self.guard.communicate()
            if self.tickets:
                self._record()
                numbers = ", ".join(sorted(ticket.number for ticket in self.tickets))
                log.warning(
                    f"The queue did not cancel these jobs: {numbers}. Run `sh {shlex.quote(str(self.file))}`."
                )
            else:
                self.file.unlink(missing_ok=True)

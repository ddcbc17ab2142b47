"""Progress and the time left: a bar on a terminal, plain lines in a log."""

import contextlib
import sys
import threading
import time
from typing import Any

from tqdm import tqdm

from episweep.io import activity
from episweep.printing import duration, log

_FIRST_LINE, _SLOWEST_LINES = 2.0, 0.8 * activity.SILENCE  # seconds


class Progress(contextlib.ExitStack):
    def __init__(self, total: int, done: int) -> None:
        super().__init__()
        self.total, self.done, self.before = total, done, done
        self.first: float | None = None  # The pace is taken from the first block on, not from the wait.
        self.started, self.next_line = time.monotonic(), _FIRST_LINE
        self.lock = threading.Lock()
        on_terminal = bool(sys.stderr and sys.stderr.isatty())
        look: dict[str, Any] = {"unit": " scenarios", "unit_scale": True, "leave": False}
        self.bar = self.enter_context(tqdm(total=total, initial=done, **look)) if on_terminal else None
        sign = "running scenarios" if self.bar is None else self.bar.refresh
        self.enter_context(activity.doing(sign))

    def advance(self, scenarios: int) -> None:
        with self.lock:
            self.done += scenarios
            elapsed = time.monotonic() - self.started
            if self.first is None:
                self.first, self.before = elapsed, self.done
            if self.bar is not None:
                self.bar.update(scenarios)
            elif (elapsed >= self.next_line and elapsed > self.first) or self.done == self.total:
                self.next_line = elapsed + min(elapsed, _SLOWEST_LINES)
                left = (elapsed - self.first) * (self.total - self.done) / max(self.done - self.before, 1)
                share = 100 * self.done // self.total
                log.info(f"{self.done:,} of {self.total:,} scenarios ({share}%), {duration(left)} left")

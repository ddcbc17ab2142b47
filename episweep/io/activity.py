"""A sign of life. Slow stages name themselves, and a command that has been silent for long says which it is in."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator

from episweep.printing import log

SILENCE = 10.0  # seconds
_stages: list[str | Callable[[], object]] = []
_watched = threading.Event()
_announced: set[str] = set()


def _say(line: str) -> None:
    """On a line of its own, even while a progress bar is showing."""
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with bars.external_write_mode(sys.stderr) if bars else contextlib.nullcontext():
        log.info(line)


def announce(line: str) -> None:
    """For a wait that is known as it begins. A command says it once, and Python's functions do not."""
    if _watched.is_set() and line not in _announced:
        _announced.add(line)
        _say(line)


@contextlib.contextmanager
def doing(what: str | Callable[[], object]) -> Iterator[None]:
    """`what` follows the word "Still", or is a function that gives a sign of its own."""
    _stages.append(what)
    try:
        yield
    finally:
        _stages.remove(what)


class Heartbeat(logging.Handler):
    """As a handler of the log, it knows when the last line was."""

    def __init__(self) -> None:
        super().__init__()
        self.started = self.last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self.last = time.monotonic()

    def look(self, now: float) -> None:
        if now - self.last < SILENCE:
            return
        (stage,) = _stages[-1:] or ["working"]
        if callable(stage):
            stage()
        else:
            _say(f"Still {stage} ({now - self.started:,.0f} s so far).")
        self.last = now

    def start(self) -> None:
        def watch() -> None:
            while True:
                time.sleep(max(self.last + SILENCE - time.monotonic(), 0.1))
                self.look(time.monotonic())

        log.addHandler(self)
        _watched.set()
        threading.Thread(target=watch, name="episweep-watch", daemon=True).start()

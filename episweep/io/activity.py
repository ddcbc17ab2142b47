"""A sign of life. Slow stages name themselves, and a command that has been silent for long says which it is in."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

log = logging.getLogger("episweep")
SILENCE = 10.0  # seconds
_stages: list[str | Callable[[], object]] = []


@contextlib.contextmanager
def doing(what: str | Callable[[], object]) -> Iterator[None]:
    """`what` follows the word "Still", or is a function that gives a sign of its own."""
    _stages.append(what)
    try:
        yield
    finally:
        _stages.remove(what)


class Watch(logging.Handler):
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
            log.info(f"Still {stage} ({now - self.started:,.0f} s so far).")
        self.last = now

    def start(self) -> None:
        def watch() -> None:
            while True:
                time.sleep(max(self.last + SILENCE - time.monotonic(), 0.1))
                self.look(time.monotonic())

        log.addHandler(self)
        threading.Thread(target=watch, name="episweep-watch", daemon=True).start()

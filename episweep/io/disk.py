"""Writing to a disk that may run out.

HDF5 does not recover from a write that fails: the file stays half closed, and the next touch of it, even by the
garbage collector, can crash the interpreter. So HDF5 is given a file whose writes never fail, and the failure is
raised between its calls.
"""

import contextlib
import errno
import io
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from episweep.errors import RunError

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)


@contextlib.contextmanager
def writing(place: object) -> Iterator[None]:
    """Explain a failure of the disk."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{place}: it could not be written ({error.strerror or error}). Check the disk."
        ) from None


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A temporary folder."""
    with writing("A temporary folder"):
        folder = tempfile.TemporaryDirectory(prefix="episweep-", ignore_cleanup_errors=True)
    with folder:
        yield Path(folder.name)


class Sheltered(io.FileIO):
    """A new file. From the first write that the disk refuses, writes are kept in memory, and read back from there."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # each with its offset
        self._signals: list[Callable[[], object]] = []

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)  # Its frames hold memory that HDF5 will free.
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))
            self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(target) or 0
        target[count:] = bytes(len(target) - count)
        for offset, content in self._unwritten:
            first, last = max(offset, start), min(offset + len(content), start + len(target))
            if first < last:
                target[first - start : last - start] = content[first - offset : last - offset]
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
            return size or 0

    def check(self) -> None:
        """Raise what HDF5 was spared. A long job calls this often, so that it stops soon."""
        while self._signals:
            self._signals.pop(0)()
        if self._failure:
            raise self._failure

    @contextlib.contextmanager
    def holding_signals(self) -> Iterator[None]:
        """Ctrl-C would otherwise raise inside `write`, and so fail it. Only the main thread runs handlers."""
        is_main = threading.current_thread() is threading.main_thread()
        handlers: dict[int, Any] = {x: signal.getsignal(x) for x in _SIGNALS if is_main}

        def hold(number: int, frame: object) -> None:
            self._signals.append(lambda: handlers[number](number, None))

        try:
            for number, handler in handlers.items():
                if callable(handler):
                    signal.signal(number, hold)
            yield
        finally:
            for number, handler in handlers.items():
                if signal.getsignal(number) is hold:
                    signal.signal(number, handler)
            self.check()

"""The functions that run on a Dask worker."""

import pickle
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from episweep import storage
from episweep._version import __version__
from episweep.cluster.where import Work


class _Held:
    """Work is unpickled by the first task, since that is too slow for the worker's event loop."""

    def __init__(self, payload: bytes | memoryview, shared: bool) -> None:
        self.payload, self.shared = payload, shared
        self.work: Work | None = None
        self.lock = threading.Lock()

    def ready(self) -> Work:
        with self.lock:
            if self.work is None:
                work = pickle.loads(self.payload)
                with storage.one_at_a_time():  # The first on a machine compiles, and the rest load.
                    work.warm()
                self.work, self.payload = work, b""
            return self.work


_held: dict[str, _Held] = {}


def identity() -> str:
    """Every version must keep this function, so that a driver can tell it apart."""
    return f"{__version__} (code {storage.source_digest('.')[:8]})"


def fetch(key: str, path: str, content: str) -> bool:
    """Take the work from the driver's file, if this worker sees it and could write beside it."""
    payload = storage.read_sealed(Path(path), key)
    if payload is None or storage.digest(payload) != content:
        return False
    _held[key] = _Held(payload, storage.writable(Path(path).parent))
    return True


def receive(key: str, payload: bytes) -> None:
    _held[key] = _Held(payload, shared=False)


def forget(key: str) -> None:
    _held.pop(key, None)


def call(key: str, items: Sequence[int]) -> list[Any] | None:
    """None if this worker does not hold the work, as when it restarted at the same address."""
    if (held := _held.get(key)) is None:
        return None
    return [held.ready()(item, held.shared) for item in items if key in _held]

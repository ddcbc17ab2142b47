"""The finished blocks of a sweep in progress, kept in a folder beside its result.

A piece is written once, flushed and renamed into place, and sealed with the sweep's fingerprint and its own
number. So a crash loses only blocks in flight, any number of writers can share the folder, and a piece that
is damaged or belongs to another sweep reads as missing.
"""

import contextlib
import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from episweep import storage

_MANIFEST, _PLAN, _LOCK, _SUFFIX = "manifest.json", "plan", "lock", ".piece"
_A_FOLDER = 1000  # pieces; very large folders are slow on cluster file systems
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def folder_of(result: Path) -> Path:
    return result.with_name(f"{result.name}.pieces")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and {"fingerprint", "blocks"} <= manifest.keys() else None


@contextlib.contextmanager
def lock(folder: Path, shared: bool = False) -> Iterator[None]:
    """Make the folder and hold it. The system lets go if the process dies, so no lock is ever stale.

    Where the file system has no locks the run goes on without: the seals and renames keep it safe, and the
    lock only saves doing the work twice.
    """
    while True:
        folder.mkdir(exist_ok=True)
        with contextlib.suppress(FileNotFoundError):  # Its last holder has just removed the folder.
            descriptor = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
            break
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise BlockingIOError from None
        yield
    finally:
        os.close(descriptor)


def in_use(folder: Path) -> bool:
    try:
        with (folder / _LOCK).open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def clear(folder: Path, pattern: str = "*") -> None:
    """Delete what episweep put in the folder, but for the lock."""
    for path in list(folder.glob(pattern)):
        if path.is_dir() and path.name.isdigit():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name in (_MANIFEST, _PLAN) or path.suffix in (".tmp", ".job"):
            path.unlink(missing_ok=True)


def remove(folder: Path) -> None:
    clear(folder)
    with contextlib.suppress(OSError):
        (folder / _LOCK).unlink()
        folder.rmdir()


@dataclass(frozen=True)
class Pieces:
    folder: Path
    fingerprint: str

    def _path(self, block: int) -> Path:
        return self.folder / str(block // _A_FOLDER) / f"{block}{_SUFFIX}"

    def plan(self) -> memoryview | None:
        return storage.read_sealed(self.folder / _PLAN, self.fingerprint)

    def claim(self, manifest: dict[str, Any], plan: bytes) -> None:
        """Say whose pieces these are, and how they fit together."""
        storage.write_sealed(self.folder / _PLAN, self.fingerprint, plan)
        with storage.atomic(self.folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps({"fingerprint": self.fingerprint, **manifest}, indent=1))

    def write(self, block: int, content: bytes | memoryview) -> None:
        self._path(block).parent.mkdir(exist_ok=True)
        storage.write_sealed(self._path(block), f"{self.fingerprint} {block}", content)

    def read(self, block: int) -> memoryview | None:
        return storage.read_sealed(self._path(block), f"{self.fingerprint} {block}")

    def peek(self, block: int) -> memoryview:
        """A piece that has already been read whole, mapped so that only the parts touched are loaded."""
        return np.memmap(self._path(block), np.uint8, "r").data

    def present(self) -> set[int]:
        """The blocks that have a piece, sound or not."""
        return {int(path.stem) for path in self.folder.glob(f"*/*{_SUFFIX}") if path.stem.isdigit()}

    def sound(self) -> set[int]:
        return {block for block in self.present() if self.read(block) is not None}

    def times(self, blocks: Iterable[int]) -> list[float]:
        """When their pieces were written, earliest first."""
        with contextlib.suppress(FileNotFoundError):  # The sweep has just finished.
            return sorted(self._path(block).stat().st_mtime for block in blocks)
        return []

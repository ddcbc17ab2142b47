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
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from episweep import storage

_MANIFEST, _PLAN, _LOCK, _ASKED, _SUFFIX = "manifest.json", "plan", "lock", "asked", ".piece"
_NOTE = ".note"
_A_FOLDER = 1000  # pieces; very large folders are slow on cluster file systems
_NO_LOCKS = (errno.ENOLCK, *storage.UNSUPPORTED)
_TRIES, _PAUSE = 10, 0.05  # `in_use` takes the lock for a moment, and that is not another run


class Held(OSError):
    """Another process holds the folder."""


class LockFailed(OSError):
    """The file system has locks, but failed to give one."""


def folder_of(result: Path) -> Path:
    return result.with_name(f"{result.name}.pieces")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and {"fingerprint", "blocks"} <= manifest.keys() else None


def _take(descriptor: int, kind: int, tries: int) -> bool:
    """False if the file system has no locks."""
    for attempt in range(tries):
        time.sleep(_PAUSE * bool(attempt))
        try:
            fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return False
            if error.errno != errno.EWOULDBLOCK:
                raise LockFailed(error.errno, error.strerror) from None
        else:
            return True
    raise Held


@contextlib.contextmanager
def lock(folder: Path, shared: bool = False) -> Iterator[bool]:
    """Make the folder and hold it. The system lets go if the process dies, so no lock is ever stale.

    Where the file system has no locks this yields False, and the run goes on without. The seals and renames keep
    it safe, so long as it deletes nothing that another run may be writing.
    """
    while True:
        folder.mkdir(exist_ok=True)
        with contextlib.ExitStack() as opened:
            try:
                descriptor = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
                opened.callback(os.close, descriptor)
                locked = _take(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX, _TRIES)
                os.stat(folder / _LOCK)
            except FileNotFoundError:  # Its last holder has just removed the folder.
                continue
            yield locked
            return


def in_use(folder: Path) -> bool | None:
    """None if that cannot be known, as on a file system without locks."""
    try:
        with (folder / _LOCK).open("r+b") as file:
            return False if _take(file.fileno(), fcntl.LOCK_EX, 1) else None
    except Held:
        return True
    except FileNotFoundError:
        return False
    except OSError:
        return None


def asked(folder: Path) -> str | None:
    """The fingerprint of the sweep that was last asked for, unless that run failed before it could say."""
    with contextlib.suppress(OSError, ValueError):
        return (folder / _ASKED).read_text()
    return None


def forget_asked(result: Path) -> None:
    """A shard's first act. Then, however it fails, what earlier runs left is not taken for its work."""
    with contextlib.suppress(OSError, ValueError):  # The run says what is wrong with the path.
        (folder_of(result) / _ASKED).unlink()


def clear(folder: Path, pattern: str = "*") -> None:
    """Delete what episweep put in the folder, but for the lock."""
    for path in list(folder.glob(pattern)):
        if path.is_dir() and re.fullmatch(r"\d+(-[0-9a-f]{1,16})?", path.name):
            shutil.rmtree(path, ignore_errors=True)
        elif path.name in (_MANIFEST, _PLAN, _ASKED) or path.suffix in (".tmp", ".job"):
            path.unlink(missing_ok=True)


def remove(folder: Path) -> None:
    with contextlib.suppress(FileNotFoundError):  # Without locks, another run may be removing it too.
        clear(folder)
    with contextlib.suppress(OSError):
        (folder / _LOCK).unlink(missing_ok=True)
        folder.rmdir()


@dataclass(frozen=True)
class Pieces:
    folder: Path
    fingerprint: str

    def _path(self, block: int) -> Path:
        """Without locks, two sweeps may share the folder. Neither may replace a piece that the other has checked."""
        return self.folder / f"{block // _A_FOLDER}-{self.fingerprint[:16]}" / f"{block}{_SUFFIX}"

    def plan(self) -> memoryview | None:
        return storage.read_sealed(self.folder / _PLAN, self.fingerprint)

    def claim(self, manifest: dict[str, Any], plan: bytes) -> None:
        """Say whose pieces these are, and how they fit together."""
        storage.write_sealed(self.folder / _PLAN, self.fingerprint, plan)
        with storage.atomic(self.folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps({"fingerprint": self.fingerprint, **manifest}, indent=1))
        self.ask()

    def ask(self) -> None:
        """Say that this is the sweep that a merge is to give."""
        self.folder.mkdir(exist_ok=True)
        with storage.atomic(self.folder / _ASKED) as temporary:
            temporary.write_text(self.fingerprint)

    def write(self, block: int, content: bytes | memoryview) -> None:
        self._path(block).parent.mkdir(exist_ok=True)
        storage.write_sealed(self._path(block), f"{self.fingerprint} {block}", content)

    def read(self, block: int) -> memoryview | None:
        return storage.read_sealed(self._path(block), f"{self.fingerprint} {block}")

    def note(self, shard: int, text: str) -> None:
        """What a shard found in its own blocks, for the merge to keep."""
        path = self._path(0).with_name(f"{shard}{_NOTE}")
        path.parent.mkdir(exist_ok=True)
        storage.write_sealed(path, self.fingerprint, text.encode())

    def notes(self) -> list[str]:
        paths = sorted(self._path(0).parent.glob(f"*{_NOTE}"))
        return [bytes(storage.read_sealed(path, self.fingerprint) or b"").decode() for path in paths]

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

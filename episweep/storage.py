"""Files that are whole or absent, and the cache built on them.

A sealed file ends in a SHA-256 of its content and of a key that says what it should hold. One that was
cut short, damaged or made for something else therefore reads as missing.
"""

import contextlib
import errno
import fcntl
import functools
import hashlib
import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

_SEAL_BYTES = 32
# How a file system says that it lacks a call. 524 is the kernel's own ENOTSUPP, which Cray's DVS lets out.
UNSUPPORTED = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)


@contextlib.contextmanager
def atomic(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path to write; on success it is flushed to disk and renamed to `path`."""
    temporary = (scratch or path.parent) / f"{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
        _flush(temporary)
        os.replace(temporary, path)
        with contextlib.suppress(OSError):  # Some network file systems cannot flush a folder.
            _flush(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def _seal(key: str, content: bytes | memoryview) -> bytes:
    seal = hashlib.sha256(key.encode())
    seal.update(content)
    return seal.digest()


def write_sealed(path: Path, key: str, content: bytes | memoryview) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(content)
        file.write(_seal(key, content))


def read_sealed(path: Path, key: str) -> memoryview | None:
    try:
        stored = memoryview(path.read_bytes())
    except OSError:
        return None
    content = stored[:-_SEAL_BYTES]
    return content if stored[-_SEAL_BYTES:] == _seal(key, content) else None


def digest(*parts: object) -> str:
    """A hash of bytes, contiguous buffers and the text of anything else."""
    whole = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes | memoryview) else str(part).encode()
        whole.update(hashlib.sha256(content).digest())
    return whole.hexdigest()


@functools.cache
def source_digest(*packages: str) -> str:
    """A hash of all the source code in these subpackages of episweep."""
    root = Path(__file__).parent
    assert all((root / name).is_dir() for name in packages)
    return digest(*(file.read_bytes() for name in packages for file in sorted((root / name).rglob("*.py"))))


def writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK | os.X_OK)


def _node_folder() -> Path | None:
    """A folder on this machine that only this user can write to. Cached kernels are code."""
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"episweep-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return None


def _cache_folders() -> Iterator[Path]:
    """The user's cache, then this machine's for when that is missing or read-only."""
    with contextlib.suppress(RuntimeError, KeyError):  # There is no home folder.
        chosen = os.environ.get("EPISWEEP_CACHE")
        folder = Path(chosen or platformdirs.user_cache_dir("episweep"))
        if chosen or os.path.isdir(folder.parent.parent):
            yield folder
        if writable(folder):
            return
    if node := _node_folder():
        yield node


def cache_get(kind: str, key: str) -> memoryview | None:
    for folder in _cache_folders():
        if (content := read_sealed(folder / kind / key, key)) is not None:
            return content
    return None


def cache_put(kind: str, key: str, content: bytes) -> None:
    """Keep `content` if there is somewhere to. Entries never change, so racing writers do no harm."""
    for folder in _cache_folders():
        with contextlib.suppress(OSError):
            (folder / kind).mkdir(mode=0o700, parents=True, exist_ok=True)
            write_sealed(folder / kind / key, key, content)
            return


@contextlib.contextmanager
def one_at_a_time() -> Iterator[None]:
    """Take turns with this user's other processes on this machine, if that can be arranged."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            if folder := _node_folder():
                fcntl.flock(held.enter_context((folder / "lock").open("ab")), fcntl.LOCK_EX)
        yield

"""Guarding a result's path: one run at a time, nothing replaced unasked, and room on the disk."""

import contextlib
import os
import platform
import shutil
from collections.abc import Iterator, Set
from pathlib import Path
from typing import Any

import numpy as np

from episweep import storage
from episweep.errors import RESUME, InputError, RunError
from episweep.io import disk, pieces, result
from episweep.io.files import check_writable
from episweep.io.pieces import Pieces
from episweep.printing import log, size
from episweep.sweeps.running import assemble
from episweep.sweeps.running.plan import Plan

_SYNTHETIC = "The data is SYNTHETIC: a made-up network, not real flows. Give real ones with --data."


def holds(out: Path, fingerprint: str, overwrite: bool) -> bool:
    """Whether this very result is already there. Anything else there is refused, unless overwriting."""
    if overwrite or not os.path.lexists(out):
        return False
    try:
        with result.read(out) as file:
            if result.attribute(file, "fingerprint") == fingerprint and result.attribute(file, "complete"):
                return True
        what = "a different result (of another spec, other data or other code)"
    except InputError:
        what = "a file that is not a sound episweep result"
    raise InputError(
        f"{out}: it already holds {what}. Choose another path with -o, or replace it with --overwrite."
    )


def is_there(out: Path, fingerprint: str) -> bool:
    with contextlib.suppress(InputError):
        return holds(out, fingerprint, overwrite=False)
    return False


def nothing_to_do(out: Path, fingerprint: str, overwrite: bool, synthetic: bool) -> bool:
    """How every run starts: check the path, warn of made-up data, and see if the result is there already."""
    check_writable(out)
    if synthetic:
        log.warning(_SYNTHETIC)
    if not holds(out, fingerprint, overwrite):
        return False
    log.info(f"{out} already holds this result.")
    _tidy(out, fingerprint)
    return True


def disk_needed(plan: Plan, blocks_done: int = 0) -> int:
    """At the peak, when the pieces and the result are both there."""
    left = 1 - blocks_done / len(plan.blocks)
    return int(left * (plan.scenarios * plan.piece_bytes + 4096 * len(plan.blocks))) + plan.result_bytes


def check_room(out: Path, plan: Plan, blocks_done: int) -> None:
    needed, usage = disk_needed(plan, blocks_done), shutil.disk_usage(out.parent)
    if usage.total and needed > usage.free:  # Some network file systems report no size.
        raise InputError(
            f"{out}: the sweep needs {size(needed)} of disk, and {size(usage.free)} is free. Free some, write "
            "elsewhere, name fewer outputs or set slopes = false."
        )


@contextlib.contextmanager
def writing(out: Path) -> Iterator[None]:
    """Explain a failure of the disk."""
    try:
        yield
    except pieces.Held:
        raise InputError(
            f"{out}: another run is writing it. Wait for that one, or choose another path."
        ) from None
    except pieces.LockFailed as error:
        raise RunError(
            f"{pieces.folder_of(out)}: it could not be locked ({error.strerror}). Check that file system, or "
            "write elsewhere."
        ) from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        mend = "Free some space. " if error.errno in disk.FULL else ""
        raise RunError(f"{out}: it could not be written ({cause}). {mend}{RESUME}") from None


def processor() -> str:
    """As far as NumPy tells one from another."""
    extensions = np.show_config("dicts").get("SIMD Extensions", {}).get("found", [])
    return " ".join([platform.machine(), *extensions])


def _other_sweep(out: Path, manifest: dict[str, Any], shared: bool) -> InputError:
    mend = "Delete that folder" if shared else "Start afresh with --overwrite"
    problem = (
        f"{pieces.folder_of(out)}: it holds blocks of a different sweep (another spec, other data or "
        f"other code), which are never mixed in. {mend}, or choose another path with -o."
    )
    if (theirs := manifest.get("processor", processor())) != processor():
        problem += (
            f" They come from another kind of processor ({theirs}, not {processor()}). If nothing was edited, your "
            "own code works out numbers whose last digit depends on that: round them, or use one kind."
        )
    return InputError(problem)


@contextlib.contextmanager
def hold(out: Path, fingerprint: str, overwrite: bool, shared: bool = False) -> Iterator[Pieces]:
    """Hold the folder of pieces, alone or `shared` with the other shards of the same sweep."""
    folder = pieces.folder_of(out).absolute()
    with pieces.lock(folder, shared) as locked:
        manifest, mine = pieces.read_manifest(folder), Pieces(folder, fingerprint)
        alone = locked and not shared
        if manifest and manifest["fingerprint"] != fingerprint:
            if shared or (mine.present() and not overwrite):
                raise _other_sweep(out, manifest, shared)
            pieces.clear(folder)
        if alone:
            pieces.clear(folder, "**/*.tmp")
        try:
            yield mine
        except (OSError, RunError):
            # Without locks, another run may have finished first, and taken the folder away.
            if not holds(out, fingerprint, overwrite):
                raise
            pieces.remove(folder)
        finally:
            if alone and not mine.present():
                pieces.remove(folder)


@contextlib.contextmanager
def placing(out: Path, mine: Pieces, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write the result at. Move it into place, and only then drop its pieces."""
    with storage.atomic(out, scratch=mine.folder) as temporary:
        yield temporary
        holds(out, mine.fingerprint, overwrite)  # Refuses whatever else has come there meanwhile.
    pieces.remove(mine.folder)


def finish(out: Path, plan: Plan, mine: Pieces, done: Set[int], overwrite: bool) -> None:
    with placing(out, mine, overwrite) as temporary:
        failed = assemble.write(temporary, plan, mine, done)
    if failed:
        log.warning(
            f"{failed:,} of {plan.scenarios:,} scenarios failed and are NaN. The variable `failure` says why."
        )


def _tidy(out: Path, fingerprint: str) -> None:
    """Drop the pieces that a run left if it was killed just after its result appeared."""
    folder = pieces.folder_of(out)
    if folder.is_dir():
        with contextlib.suppress(OSError), pieces.lock(folder):
            manifest = pieces.read_manifest(folder)
            if manifest is None or manifest["fingerprint"] == fingerprint:
                pieces.remove(folder)

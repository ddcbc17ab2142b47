"""What can be done with a sweep's pieces alone: see how far it is, look at that part, and merge."""

import contextlib
import os
import time
from pathlib import Path
from typing import Any

from episweep.errors import InputError
from episweep.io import disk, export, notices, pieces, result
from episweep.io.pieces import Pieces
from episweep.printing import duration, first_few, log
from episweep.sweeps.running import assemble, destination
from episweep.sweeps.running.plan import Plan

_RECENT = 200  # pieces, from whose times the pace is taken
_STATES = {True: "running", False: "not running", None: "unfinished (with no lock to tell if it is running)"}


def _find(out: Path) -> tuple[Plan, Pieces] | None:
    """None if there are no pieces, but there is a result."""
    folder = pieces.folder_of(out)
    if (manifest := pieces.read_manifest(folder)) is not None:
        mine = Pieces(folder, manifest["fingerprint"])
        if manifest.get("calibration"):
            mend = (
                "Wait for it." if pieces.in_use(folder) else "If it has stopped, run the same command again."
            )
            raise InputError(
                f"{out}: it is an unfinished calibration, with {len(mine.present()):,} blocks done. {mend}"
            )
        if (stored := mine.plan()) is not None:
            return Plan.from_bytes(stored), mine
    if os.path.exists(out):
        with result.read(out):
            return None
    if os.path.isdir(folder):
        raise InputError(f"{folder}: it holds no sweep that can be read yet. Run the same command again.")
    raise InputError(f"{out}: there is no such result or sweep. Give the path that followed -o.")


def _missing_shards(mine: Pieces, missing: set[int]) -> str:
    if not (count := (pieces.read_manifest(mine.folder) or {}).get("shards")):
        return "Run the same command again to resume."
    shards = first_few(sorted({block % count + 1 for block in missing}), 12)
    return f"Run these shards of {count} again: {shards}. Or finish with `episweep run` and no --shard."


def status(out: Path) -> str:
    if (sweep := _find(out)) is None:
        with result.read(out) as file:
            return f"{out}: {'finished' if result.attribute(file, 'complete') else 'an INCOMPLETE snapshot'}."
    plan, mine = sweep
    present, running = mine.present(), pieces.in_use(mine.folder)
    done, total = {block for block in present if mine.read(block) is not None}, len(plan.blocks)
    scenarios, missing = sum(map(plan.blocks.scenarios, done)), set(range(total)) - done
    lines = [
        f"{out}: {_STATES[running]}, {scenarios:,} of {plan.scenarios:,} scenarios "
        f"({100 * scenarios // plan.scenarios}%), {len(done):,} of {total:,} blocks"
        + f", {len(present - done):,} damaged" * bool(present - done)
        + "."
    ]
    times = mine.times(done)[-_RECENT:]
    if running is not False and missing and len(times) > 1:
        left = len(missing) * (times[-1] - times[0]) / (len(times) - 1)
        ago = max(time.time() - times[-1], 0)
        lines.append(f"The last block came {duration(ago)} ago. At that pace, {duration(left)} is left.")
    if not running:
        mend = _missing_shards(mine, missing) if missing else f"Finish it with: episweep merge {out}"
        lines.append("If it has stopped: " * (running is None) + mend)
    return "\n".join(lines)


def snapshot(out: Path, copy: Path, overwrite: bool) -> None:
    """Write the finished part as a result that says that it is incomplete."""
    if (sweep := _find(out)) is None:
        raise InputError(f"{out}: it has finished, so there is no part to copy. Open it.")
    if copy.absolute() == out.absolute():
        raise InputError(f"{copy}: that is where the sweep will write. Choose another path.")
    with export.new_file(copy, overwrite) as temporary:
        assemble.write(temporary, *sweep, sweep[1].sound())


def open_partial(out: Path) -> Any:
    # A piece vanishes only when the sweep has just finished.
    with disk.scratch() as folder, disk.writing(folder), contextlib.suppress(FileNotFoundError):
        if (sweep := _find(out)) is not None:
            assemble.write(copy := folder / "part.h5", *sweep, sweep[1].sound())
            return result.open_dataset(copy, fleeting=True)
    return result.open_dataset(out)


def _no_shards(out: Path) -> InputError:
    return InputError(
        f"{out}: there are no shards to merge, and the result there is from an earlier run or merge. If you ran "
        "shards since, they failed or were refused: their logs say why."
    )


def merge(out: Path, overwrite: bool) -> None:
    """It returns only if `out` then holds the sweep that the shards were last asked for."""
    folder = pieces.folder_of(out)
    if _find(out) is None and not folder.is_dir():
        raise _no_shards(out)
    with destination.writing(out), pieces.lock(folder) as locked:
        sweep, asked = _find(out), pieces.asked(folder)
        stored = sweep[0].fingerprint if sweep else None
        if asked and destination.is_there(out, asked) and not (overwrite and stored == asked):
            log.info(f"{out} already holds this result.")
            if stored in (None, asked):
                pieces.remove(folder)
            return
        if sweep is None:
            raise _no_shards(out)
        plan, mine = sweep
        if locked:
            pieces.clear(mine.folder, "**/*.tmp")
        done = mine.sound()
        missing = set(range(len(plan.blocks))) - done
        if asked != stored:
            mend = (
                _missing_shards(mine, missing) if missing else "To merge them, run any shard of theirs again."
            )
            raise InputError(
                f"{out}: the last shard to start failed or was refused, so the {len(done):,} of "
                f"{len(plan.blocks):,} blocks in {folder} may be of an earlier sweep. Its log says why. {mend}"
            )
        destination.holds(out, plan.fingerprint, overwrite)  # Refuses any other result.
        if missing:
            raise InputError(
                f"{out}: {len(missing):,} of {len(plan.blocks):,} blocks are missing or damaged. "
                + _missing_shards(mine, missing)
            )
        destination.check_room(out, plan, len(done))
        lines = [*notices.of(plan.layout.attributes), *"".join(mine.notes()[:1]).splitlines()]
        notices.tell(lines)
        destination.finish(out, plan.with_attributes(notices.attribute(lines)), mine, done, overwrite)

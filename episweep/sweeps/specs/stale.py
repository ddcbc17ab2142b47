"""Whether the model or the data has changed since a result, or a calibration whose draws are used, was made."""

import contextlib
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path

from episweep.io import notices, result
from episweep.io.files import Folder
from episweep.printing import log
from episweep.sweeps.specs import probe
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.probe import Probe, Record

_CALIBRATED = "was calibrated with"  # in every notice about a set of draws


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """What a model says on loading its data, it has said once already."""
    log.addFilter(nothing := lambda record: False)
    try:
        yield
    finally:
        log.removeFilter(nothing)


def _other_model(records: list[Record], now: Probe) -> str | None:
    for old in records:
        try:
            with _quiet():
                new = now.like(old).record()
        except ValueError as error:
            return f"it cannot be run as it was then ({str(error).rstrip('.')})"
        if names := probe.differing(old, new):
            return f"the same parameters now give other values of {', '.join(names)}"
    return None


def _change(path: Path, now: Probe, data: Folder | None) -> str | None:
    """What the file was made with, if that is not what there is now."""
    theirs = tomllib.loads(result.stored_spec(path)).get("data")
    ours = os.path.abspath(data.path) if data else None
    with result.read(path) as file:
        # With no folder, the hash is of what a model holds itself, and a release may work it out differently.
        if (theirs or ours) and result.attribute(file, "data_hash") != now.solver.data.hash:
            if theirs == ours:
                return f"other data: the tables in {ours} have changed since"
            return f"other data: that of {theirs or 'no folder'}, where this run has that of {ours or 'no folder'}"
        try:
            records = probe.of(file.attrs)
        except ValueError:
            return f"a model that cannot be compared with this one, since its {probe.NAME} is damaged"
    how = _other_model(records, now)
    return how and f"the model {now.model.name}, which has changed since: {how}"


def check(design: Design, now: Probe) -> list[str]:
    """The notices for a run."""
    lines = []
    if origin := design.source.result:
        if change := _change(origin, now, design.data):
            lines.append(f"{origin}: it was made with {change}. Do not expect its numbers again.")
        if not design.calibrations:  # Any draws are those that it holds, and are no better than they were.
            with result.read(origin) as file:
                lines += [line for line in notices.of(file.attrs) if _CALIBRATED in line]
    for path in design.calibrations:
        if change := _change(path, now, design.data):
            lines.append(
                f"{path}: it {_CALIBRATED} {change}. Its draws may miss their targets: calibrate again."
            )
    return lines

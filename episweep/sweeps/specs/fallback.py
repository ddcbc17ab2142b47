"""Doing a command's work again with "auto", when its fixed steps fail their check and nothing names them."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from episweep.errors import InputError
from episweep.io import notices, pieces, result
from episweep.printing import log
from episweep.solver.steps import TooCoarse

Task = TypeVar("Task")
Done = TypeVar("Done")
FIXED = {"integrator": "auto"}  # what it adds to the spec
_REPLACES = "fixed_steps_fingerprint"
_SO = ' So integrator = "auto" was used. To keep fixed steps, set integrator = "rk4".'


class Fallback(NamedTuple):
    cause: str
    replaces: str = ""  # the fingerprint of the same work on fixed steps

    @property
    def notice(self) -> str:
        return self.cause + _SO


def attributes(fallback: Fallback | None) -> dict[str, Any]:
    """For a result and for the manifest of its pieces, so that the same command finds its own work."""
    if not fallback or not fallback.replaces:
        return {}
    return {_REPLACES: fallback.replaces, **notices.attribute([fallback.notice])}


def recall(out: Path, fingerprint: str, overwrite: bool) -> None:
    """Raises TooCoarse if what is at `out`, finished or not, already replaces the work with this fingerprint."""
    found = [pieces.read_manifest(pieces.folder_of(out)) or {}]
    if not overwrite and out.is_file():
        with contextlib.suppress(InputError), result.read(out) as file:
            found.append({name: result.attribute(file, name, "") for name in (_REPLACES, notices.NAME)})
    for stored in (each for each in found if each.get(_REPLACES) == fingerprint):
        for line in (each for each in notices.of(stored) if each.endswith(_SO)):
            raise TooCoarse(line.removesuffix(_SO))


@contextlib.contextmanager
def _filtered(is_shown: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    log.addFilter(is_shown)
    try:
        yield
    finally:
        log.removeFilter(is_shown)


def attempt(work: Callable[[Task], Done], task: Task, with_auto: Callable[[str], Task]) -> Done:
    """`with_auto` is given the cause. No warning is logged twice."""
    said = set[str]()

    def noted(record: logging.LogRecord) -> bool:
        said.add(record.getMessage())
        return True

    try:
        with _filtered(noted):
            return work(task)
    except TooCoarse as failed:
        cause = failed.cause
    with _filtered(lambda record: record.levelno < logging.WARNING or record.getMessage() not in said):
        return work(with_auto(cause))

"""Running a sweep, or a shard of one, from wherever it had got to."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from episweep.cluster.runner import Runner
from episweep.cluster.where import Where
from episweep.errors import RESUME, RunError
from episweep.io import notices
from episweep.io.files import check_writable
from episweep.io.pieces import Pieces, clear, folder_of
from episweep.printing import counted, duration, log
from episweep.solver.steps import TooCoarse
from episweep.sweeps.running import destination, review
from episweep.sweeps.running.job import Job
from episweep.sweeps.running.plan import lay_out
from episweep.sweeps.running.progress import Progress
from episweep.sweeps.specs import fallback, probe
from episweep.sweeps.specs.fallback import Fallback
from episweep.sweeps.specs.spec import Spec

_ROUNDS = 3  # of running what is missing or damaged


def _compute(job: Job, todo: Sequence[int], total: int, runner: Runner) -> None:
    blocks = job.plan.blocks
    left = sum(map(blocks.scenarios, todo))

    def finished(block: int, piece: bytes | None) -> None:
        if piece is not None:
            job.pieces.write(block, piece)
        progress.advance(blocks.scenarios(block))

    try:
        with Progress(total, total - left) as progress:
            runner.run(job, todo, left * job.solver.seconds, finished)
    except RunError as error:
        raise RunError(f"{error}\n{RESUME}") from None


def _reviewed(job: Job, blocks: Sequence[int], examined: list[str], shard: int | None) -> list[str]:
    """A shard cannot change what the others run, so it only leaves word for the merge."""
    try:
        lines = review.notices(job, blocks, examined)
    except TooCoarse as failed:
        if shard is None:
            clear(job.pieces.folder)
            raise
        lines = [failed.notice]
    if lines and shard is not None:
        job.pieces.note(shard, "\n".join(lines))
    return lines


def run(
    spec: Spec, out: Path, where: Where, overwrite: bool = False, shard: tuple[int, int] | None = None
) -> None:
    """With `shard` = (K, N), store only every Nth block from the Kth, and leave the merging for later.

    Shard 0 is shard N, so that a job array may count from 0 or from 1.
    """
    fallback.attempt(
        lambda chosen: _run(chosen, out, where, overwrite, shard),
        spec,
        lambda cause: spec.with_auto(Fallback(cause, lay_out(spec).fingerprint)),
    )


def _run(spec: Spec, out: Path, where: Where, overwrite: bool, shard: tuple[int, int] | None) -> None:
    started, plan, examined = time.monotonic(), lay_out(spec), []
    check_writable(out)
    fallback.recall(out, plan.fingerprint, overwrite)
    if overwrite or not destination.is_there(out, plan.fingerprint):
        examined = spec.solver.examine(spec.space)
        if shard:
            spec.solver.foresee(spec.space)
    notices.tell(spec.notices)
    if destination.nothing_to_do(out, plan.fingerprint, overwrite, spec.solver.data.synthetic):
        if shard:  # The merge that follows has nothing to do, and that is no failure.
            with contextlib.suppress(OSError):
                Pieces(folder_of(out), plan.fingerprint).ask()
        return
    first, step = shard or (1, 1)
    wanted = range((first - 1) % step, len(plan.blocks), step)
    total = sum(map(plan.blocks.scenarios, wanted))

    with (
        destination.writing(out),
        destination.hold(out, plan.fingerprint, overwrite, shared=bool(shard)) as pieces,
        Runner(where, pieces.folder, out) as runner,
    ):
        if destination.holds(out, plan.fingerprint, overwrite):  # Another run finished it just now.
            return
        destination.check_room(out, plan, len(pieces.present()))
        notices.tell(examined)
        plan = plan.with_attributes(
            probe.attribute([spec.probe]) | notices.attribute([*spec.notices, *examined])
        )
        manifest = {"blocks": len(plan.blocks), "shards": step if shard else 0} | fallback.attributes(
            spec.fallback
        )
        pieces.claim(manifest | {"processor": destination.processor()}, plan.to_bytes())
        job = Job(spec.solver, spec.space, plan, pieces)
        log.info(f"{spec.model.name}: {counted(total, 'scenario')} in {counted(len(wanted), 'block')}.")
        for attempt in range(_ROUNDS + 1):
            present = pieces.present()
            todo = [block for block in wanted if block not in present or pieces.read(block) is None]
            if damaged := len(present.intersection(todo)):
                log.warning(f"Damaged blocks, to be run again: {damaged:,}.")
            if attempt == 0 and len(todo) < len(wanted):
                log.info(f"Resuming: {len(wanted) - len(todo):,} of {len(wanted):,} blocks are done.")
            if not todo:
                break
            if attempt == _ROUNDS:
                raise RunError(f"{pieces.folder}: blocks do not read back as written. Check that disk.")
            _compute(job, todo, total, runner)
        runner.close()
        notices.tell(reviewed := _reviewed(job, wanted, examined, first if shard else None))
        if shard:
            log.info(f"Shard {first}/{step} is done. When all are, run: episweep merge {out}")
            return
        plan = plan.with_attributes(notices.attribute([*spec.notices, *examined, *reviewed]))
        destination.finish(out, plan, pieces, set(wanted), overwrite)
    log.info(f"Wrote {out} in {duration(time.monotonic() - started)}.")

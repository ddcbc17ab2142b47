"""Checking the steps again once the blocks are done, where the answers themselves give cause."""

from collections.abc import Sequence

import numpy as np

from episweep.solver import steps
from episweep.solver.base import Answer
from episweep.sweeps.running.job import Job

_ENOUGH = 4096  # scenarios, after which no further block is taken


def notices(job: Job, blocks: Sequence[int], earlier: Sequence[str]) -> list[str]:
    """`earlier` has the notices from before the run. Raises TooCoarse."""
    plan, suspects = job.plan, []
    if not job.solver.reviews or any(line.startswith(steps.COARSE) for line in earlier):
        return []
    for block in blocks:
        piece = job.pieces.peek(block)
        failures = plan.view(block, piece)[1].failures
        if job.solver.is_suspect(failures, plan.warned(block, piece)):
            suspects.append((not (failures == 1).any(), block))
    scenarios, answers = [], []
    for _, block in sorted(suspects):
        answer, count = plan.view(block, job.pieces.peek(block))[1], plan.blocks.scenarios(block)
        values = {name: x.reshape(count, *plan.own_shapes[name]) for name, x in answer.values.items()}
        answers.append(Answer(values, answer.failures.reshape(count)))
        index = np.mgrid[plan.blocks.box(block)] if job.space.axes else np.zeros((1, 1), np.int64)
        scenarios.append(np.ravel_multi_index(tuple(index), job.space.shape or (1,)).reshape(count))
        if sum(map(len, scenarios)) >= _ENOUGH:
            break
    return job.solver.review(job.space, np.concatenate(scenarios), Answer.joined(answers)) if answers else []

"""Calibrating a model that draws: how many replicates a point has, and whether they were enough."""

from collections.abc import Sequence

import numpy as np

from episweep.arrays import Floats
from episweep.fitting.series import Series
from episweep.sweeps.specs.grid import Design

USUAL = 200  # replicates
_ENOUGH = 10  # effective replicates, with which a point's likelihood is known to about a third
_MOST_NUMBERS = 100_000_000


def replicates(design: Design, found: Sequence[Series], method: str, asked: int | None) -> int | None:
    """None if no target depends on a draw."""
    outputs, error = design.model.outputs, design.source.error
    if not (drawn := [each.keys.output for each in found if outputs[each.keys.output].drawn]):
        if asked is not None:
            raise error(
                ("replicates",), "no target depends on m.random, so all would be the same. Take it out."
            )
        return None
    if method != "imis":
        raise error(
            ("method",),
            f"{drawn[0]} depends on a random draw, so it has no gradient for {method} to follow. Use "
            'method = "imis" with replicates, or fit a version of the model with means in place of draws.',
        )
    count, each = asked or USUAL, sum(len(series.days) for series in found)
    if count * each > _MOST_NUMBERS:
        raise error(
            ("replicates",),
            f"{count:,} replicates of {each:,} targets pass the limit of {_MOST_NUMBERS:,} values. Use at most "
            f"{_MOST_NUMBERS // each:,}, or pool days with every.",
        )
    return count


def judged(effective: Floats, count: int) -> tuple[dict[str, float], list[str]]:
    """The result's attributes and notices, from the effective replicates at each of the posterior's draws."""
    typical = float(np.median(effective))
    if typical >= _ENOUGH:
        return {"effective_replicates": typical}, []
    doubt = (
        f"It has NOT converged: the likelihood is too noisy. At a typical draw, about {typical:.1f} of the {count:,} "
        f"replicates carry its weight, where {_ENOUGH} are needed, so another seed may give another posterior. Raise "
        "replicates, fit fewer or looser targets, or fit a version of the model with means in place of draws."
    )
    return {"effective_replicates": typical, "converged": 0}, [doubt]

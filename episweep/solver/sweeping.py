"""The solver of one sweep: its values and gradients, and the checks that it makes on a sample."""

import contextlib
import functools
import logging
from collections.abc import Callable

import numpy as np

from episweep.arrays import Ints
from episweep.errors import InputError
from episweep.solver import base, checks, steps
from episweep.solver.approximate import COUNTED, Approximate
from episweep.solver.base import NOT_FINITE, Answer, Failures
from episweep.solver.compiled import Compiled
from episweep.solver.gradients import Gradients
from episweep.solver.space import Columns, Space

log = logging.getLogger("episweep")
_DRAWN_TOGETHER = 384  # scenarios, to fill the tiles of a model that draws
_MOST_SCREENED, _SCREENED_NUMBERS, _WORST = 4096, 1 << 18, 16  # scenarios; their columns' numbers; those kept


class Solver(base.Solver, base.Lazy):
    _new_trial: Callable[..., steps.Trial]  # only where it was made

    def __init__(
        self, compiled: Compiled, gradients: Gradients | None, space: Space, tolerance: float
    ) -> None:
        self.compiled, self.gradients, self.approximate = compiled, gradients, None
        way = Approximate.of(compiled, gradients, space, tolerance) if tolerance else None
        if isinstance(way, str):
            log.info(f"The tolerance is not used, and the result is exact: {way}.")
        elif way:
            self.approximate, gradients = way, way.gradients
        self.seconds = (
            compiled.seconds
            * (gradients.runs if gradients else 1)
            / (self.approximate.gain if self.approximate else 1)
        )
        self.reasons = (NOT_FINITE, *("_".join(reason.split()) for reason in compiled.lowered.reasons))
        self.warnings = tuple(
            checks.template(x, space, not compiled.lowered.tableau) for x in compiled.lowered.watches
        )
        self.reviews = steps.can_be_checked(compiled, space) and space.size > checks.SAMPLE
        self.gaps = frozenset(compiled.lowered.gaps)
        self.fewest = _DRAWN_TOGETHER if compiled.draws else self.fewest
        self.warnings += ("stiff_scenarios",) * (not compiled.lowered.tableau)
        self.warnings += COUNTED * bool(tolerance)
        if gradients:
            self.method = f"{gradients.way} mode, for about {gradients.runs:.3g} plain runs"

    @functools.cached_property
    def _checking(self) -> Compiled:
        """With the states that no output reads, so that one kernel serves every check."""
        with contextlib.suppress(InputError):  # What no output reads cannot stop a sweep.
            if self.compiled.lowered.unwatched:
                return self.compiled.remade(every_state=True)
        return self.compiled

    def _trial(self, space: Space, rows: Ints) -> steps.Trial:
        columns = space.at(rows)

        def run(variant: steps.Variant, more: Columns) -> Answer:
            return variant(self._checking).values({**columns, **more}, len(rows))

        return self._new_trial([self._checking], run, space, columns, len(rows))

    def _with_worst(self, space: Space, candidates: Ints) -> Ints:
        """The usual sample, and those candidates that twice the steps change most."""
        sample = checks.sample(space)
        if len(candidates) > _WORST:
            screened = np.union1d(sample, candidates)
            candidates = screened[np.argsort(-self._trial(space, screened).suspicion(), kind="stable")]
        return np.union1d(sample, candidates[:_WORST])

    def _screened(self, space: Space) -> int:
        """How many more scenarios can be run twice in next to no time."""
        varied = sum(len(axis.columns) for axis in space.axes) + self.compiled.numbers(self.request.outputs)
        affordable = int(steps.SPARE_SECONDS / (3 * self.compiled.seconds))
        return min(affordable, _MOST_SCREENED, _SCREENED_NUMBERS // max(varied, 1))

    def examine(self, space: Space) -> list[str]:
        rows, count = checks.sample(space), self._screened(space)
        if steps.can_be_checked(self.compiled, space) and min(space.size, count) > checks.SAMPLE:
            drawn = np.random.RandomState(0).randint(space.size, size=count)  # Its stream is frozen.
            rows = self._with_worst(space, drawn if count < space.size else np.arange(space.size))
        notices = self._trial(space, rows).notices() if self.compiled.lowered.equations.has_rates else []
        is_watching = self._checking is not self.compiled
        return (checks.unwatched_states(self._checking, space) if is_watching else []) + notices

    @property
    def _negative(self) -> list[int]:
        """The bits of the flags for a state below zero."""
        return [bit for bit, x in enumerate(self.compiled.lowered.watches) if x.kind == "negative"]

    def is_suspect(self, failures: Failures, warned: Ints) -> bool:
        return bool((failures == 1).any() or warned[self._negative].any())

    def review(self, space: Space, scenarios: Ints, answer: Answer) -> list[str]:
        if not (is_suspect := answer.failures == 1).any():  # A piece keeps no flags, only their counts.
            again = self.evaluate(space.at(scenarios), len(scenarios))
            assert again.flags is not None
            is_suspect = (again.failures == 1) | (again.flags & sum(1 << bit for bit in self._negative) != 0)
        suspects = checks.thinned(scenarios[is_suspect], max(self._screened(space), _WORST))
        return self._trial(space, self._with_worst(space, suspects)).of_steps()

    def shares(self, parameter: str) -> int:
        return self.compiled.shares(parameter)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        way = self.approximate or self.gradients
        return way.evaluate(columns, count) if way else self.compiled.values(columns, count)

"""Warnings that show only in a result's numbers, counted as it is assembled."""

from collections import Counter
from typing import Any

import numpy as np

from episweep.arrays import Ints
from episweep.io import notices
from episweep.io.result import CONVERGED, INFEASIBLE, NOT_CONVERGED
from episweep.solver import checks
from episweep.solver.base import MOST_STEPS, Answer
from episweep.sweeps.running.plan import Plan


class WarningCounts:
    def __init__(self, plan: Plan) -> None:
        layout, self.of_solver = plan.layout, plan.warnings
        self.layout, self.counts, self.scenarios = layout, Counter[str](), 0
        self.gradients = [v.name for v in layout.variables if v.dims[-1:] == ("wrt",)]
        self.optimised = "objective" in layout.attributes
        self.flagged = any(v.is_verdict for v in layout.variables)

    def add(self, answer: Answer, warned: Ints) -> None:
        """`warned` counts the scenarios of each of the solver's own warnings."""
        counts = dict(zip(self.of_solver, warned.tolist(), strict=True))
        self.counts[MOST_STEPS] = max(self.counts[MOST_STEPS], counts.pop(MOST_STEPS, 0))
        self.counts.update(counts)
        self.scenarios += answer.failures.size
        for name in self.gradients:
            if not (finite := np.isfinite(answer.values[name])).all():
                lost = ~finite.all(axis=-1) & np.isfinite(answer.values[name.removesuffix("_gradient")])
                self.counts[name] += int(lost.reshape(answer.failures.size, -1).any(axis=1).sum())
        for code, reason in enumerate(self.layout.reasons if answer.failures.any() else (), 1):
            self.counts[reason] += int(np.count_nonzero(answer.failures == code))
        if self.flagged:
            self.counts[CONVERGED] += int(
                np.count_nonzero((answer.values[CONVERGED] == 0) & (answer.failures == 0))
            )

    @property
    def notices(self) -> list[str]:
        def among(key: str, things: str) -> str:
            return f"{self.counts[key]:,} of {self.scenarios:,} {things}"

        said = {
            name: f"{name} is not finite in {among(name, 'scenarios')} whose value is. The model has no "
            "derivative there, or it overflowed: move off that point, or use slopes."
            for name in self.gradients
        }
        said |= {text: text.format(among(text, "scenarios")) for text in self.of_solver if "{}" in text}
        for reason in self.layout.reasons if "integrator" in self.layout.attributes else ():
            if mend := checks.mend(words := reason.replace("_", " ")):
                said[reason] = f"In {among(reason, 'scenarios')}, {words}, so they are NaN. {mend}"
        said[INFEASIBLE] = (
            f"INFEASIBLE at {among(INFEASIBLE, 'points')}: no controls were found that meet every constraint, so "
            "they are NaN. Loosen a constraint, or widen the controls."
        )
        for key, kept in (
            (CONVERGED, "Where `converged` is 0, they are only the best seen"),
            (NOT_CONVERGED, "They are NaN"),
        ):
            said[key] = (
                f"NOT CONVERGED at {among(key, 'points')}: the controls are no optimum. {kept}. A kink or a jump "
                "in the model can cause this: smooth it, narrow the controls or raise `starts`."
            )
        # A model may have such reasons of its own.
        idle = () if self.optimised else (INFEASIBLE, NOT_CONVERGED)
        return [text for key, text in said.items() if self.counts[key] and key not in idle]

    @property
    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = notices.attribute([*notices.of(self.layout.attributes), *self.notices])
        attributes |= {name: self.counts[name] for name in self.of_solver if name.isidentifier()}
        if self.optimised:
            attributes |= {
                INFEASIBLE: self.counts[INFEASIBLE],
                NOT_CONVERGED: self.counts[CONVERGED] + self.counts[NOT_CONVERGED],
            }
        return attributes

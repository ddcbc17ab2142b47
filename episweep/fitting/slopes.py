"""Minus the log posterior, and its gradient: one reverse pass of one run, however many the targets and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episweep.arrays import Bools, Floats
from episweep.fitting import priors as laws
from episweep.fitting.fitter import Fitter, Group
from episweep.fitting.problem import Problem
from episweep.solver import backward
from episweep.solver.compiled import Compiled
from episweep.solver.elements import TABLES
from episweep.solver.forward import Wrt


@dataclass(frozen=True)
class Slopes:
    free: Bools  # the coordinates that are continuous. The prior of the others is left to the caller.
    wrt: dict[int, Wrt]  # those of them that are the model's
    compiled: list[Compiled]  # for each of the fitter's groups

    @classmethod
    def of(cls, problem: Problem) -> "Slopes":
        parameters, priors, wrt = problem.model.parameters, problem.fitter.priors, {}
        for k, (name, prior) in enumerate(priors.items()):
            if not prior.whole and name not in problem.others:
                _, array, place = parameters.locate(name) or (name, name, 0)
                wrt[k] = Wrt(name, array, parameters.shape(array), place)
        moved, found = frozenset(each.parameter for each in wrt.values()), []
        for run in problem.runs if wrt else ():
            found.append(compiled := run.view.compiled(run.space, run.solver.request.outputs, moved))
            compiled.read_by_run(moved)
        return cls(np.array([not each.whole for each in priors.values()]), wrt, found)

    def _prior(self, points: Floats) -> Floats:
        return (points[:, self.free] ** 2).sum(axis=1) / 2  # type: ignore[no-any-return]

    def cost(self, fitter: Fitter, points: Floats) -> Floats:
        return self._prior(points) - fitter.log_likelihood(points)

    def _back(
        self, group: Group, compiled: Compiled, own: Mapping[str, Floats], by_cell: Floats, wanted: Bools
    ) -> Floats:
        """`[point, wrt]`. A point's dates are one run. Two points never are, even if they are alike."""
        count, wrt, dates = len(by_cell), list(self.wrt.values()), group.dates
        columns, reader = dict(group.scenarios(own, count)), group.solver.compiled.reader  # type: ignore[attr-defined]
        tables = {
            name: reader.values(name, columns, reader.shapes[name])[::dates]
            for name in {each.parameter for each in wrt}
        }
        columns |= dict.fromkeys(tables, np.repeat(np.arange(count) * 1.0, dates)) | {TABLES: tables}  # type: ignore[arg-type]
        weights, found = group.weights(by_cell), np.full((count, len(wrt)), np.nan)
        for nan_safe in (False, True):
            if (wrong := wanted & ~np.isfinite(found).all(axis=1)).any():
                answer = backward.weighted(compiled, columns, count * dates, wrt, weights, nan_safe, True)
                rows = answer.values["gradient"].reshape(count, dates, -1)
                found[wrong] = rows[wrong, 0]
        return found

    def measure(self, fitter: Fitter, points: Floats) -> Floats:
        """`[point, 1 + coordinate]`: the cost, and then its gradient."""
        values, by_score = fitter.priors.at(points)
        columns = fitter.priors.named(values)
        score, by_value = fitter.likelihood.score(fitter.cells(columns), columns), np.zeros_like(points)
        own, possible = laws.without(columns, fitter.others), np.isfinite(score.value)
        with np.errstate(all="ignore"):
            for group, compiled in zip(fitter.groups, self.compiled, strict=False):
                by_value[:, list(self.wrt)] += self._back(group, compiled, own, score.by_cell, possible)
            for name, slope in score.by_name.items():
                by_value[:, list(columns).index(name)] += slope
            gradient = np.where(self.free, points - by_value * by_score, 0)
        return np.column_stack([self._prior(points) - score.value, gradient])

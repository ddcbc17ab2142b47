"""Reduced coupling: products through a few pivots, checked against the exact kernel.

All that is chosen here follows from the spec and from a block's own scenarios, never from a timing or from
what else a worker has run. So results do not depend on workers or interruptions.
"""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from episweep.arrays import Floats
from episweep.language.passes import coupling
from episweep.language.passes import forward as tangents
from episweep.language.passes.coupling import Site
from episweep.language.program import Program
from episweep.solver import forward, sampling
from episweep.solver.base import Answer, Lazy
from episweep.solver.compiled import Compiled
from episweep.solver.gradients import Gradients
from episweep.solver.interpolation import Interpolation
from episweep.solver.space import Columns, Space, distinct, take

if TYPE_CHECKING:
    from episweep.kernels.kernel import Given
    from episweep.solver.runner import Runner

GAIN = 5  # roughly
_TRAINING, _HELD_OUT, _CHECKED = 192, 96, 48  # scenarios
_WORTH_IT = 4000  # scenarios with one start; the set-up takes about as long as half as many exact ones
_RESIDUALS = 10.0 ** np.arange(2, -3.1, -0.5)  # to try, as multiples of the tolerance
_AIM, _ENOUGH = 0.02, 0.2  # errors on held-out scenarios, as shares of the tolerance
_FLAT = 1e-3  # A derivative below this share of its value is mostly rounding, and is measured against that.
_SNAPSHOT_BYTES, _KEPT_BYTES = 512 << 20, 256 << 20
Coupling = Mapping[Hashable, "Given"]  # what the reduced kernel is given


def worst_error(found: Answer, exact: Answer) -> float:
    """Relative, over every value and derivative. It is infinite if only one of a pair is a number."""
    worst = 0.0 if np.array_equal(found.failures, exact.failures) else np.inf
    for name, b in exact.values.items():
        a, of = found.values[name], name.removesuffix("_gradient")
        scale = abs(b) if of == name else np.fmax(abs(b), _FLAT * abs(exact.values[of][..., None]))
        with np.errstate(all="ignore"):
            errors = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, abs(a - b) / scale)
        worst = max(worst, float(np.nan_to_num(errors, nan=np.inf).max()))
    return worst


def checked(
    found: Answer, exact: Callable[[Columns, int], Answer], columns: Columns, tolerance: float
) -> Answer:
    """An approximate answer if a sample of it is within the tolerance, and otherwise the exact one."""
    count = len(found.failures)
    # The two ends, and golden-ratio steps, which fall in with no period of a grid.
    rows = np.append((np.arange(_CHECKED - 1) * 0.6180339887498949 % 1 * count).astype(int), count - 1)
    error = worst_error(found.rows(rows), exact(take(columns, rows), _CHECKED))
    return (
        found._replace(error=error)
        if error <= tolerance and not found.failures.any()
        else exact(columns, count)
    )


@dataclass(eq=False)
class Reduced(Lazy):
    compiled: Compiled
    gradients: Gradients | None
    space: Space
    tolerance: float
    agreed: list[str]  # the columns on which the scenarios of one coupling agree

    @classmethod
    def of(
        cls, compiled: Compiled, gradients: Gradients | None, space: Space, tolerance: float
    ) -> "Reduced | str":
        """Or else why it would gain nothing."""
        agreed = [
            x
            for x in compiled.reader.columns(compiled.uniform)
            if any(x in axis.columns for axis in space.axes)
        ]
        found = cls(compiled, gradients and gradients.forwards(), space, tolerance, agreed)
        if not (sites := found.sites(True)):
            return "no table has enough links to gain"
        days = (
            space.values("days")[-1] + (0 if compiled.share_history else compiled.history_days)
            if "days" in compiled.reader.shapes
            else compiled.days
        )
        numbers = sum(site.node.args[0].size for site in sites) * days * _TRAINING * found.parts
        obstacles = {
            f"a start needs {_WORTH_IT:,} scenarios to gain": space.size
            < _WORTH_IT * space.only(agreed).size,
            "there are too many places and days to train on": 8 * numbers > _SNAPSHOT_BYTES,
            "derivatives in reverse mode are always exact": gradients
            and found.gradients
            and found.gradients.runs > GAIN * gradients.runs,
        }
        return next((text for text, holds in obstacles.items() if holds), found)

    @property
    def parts(self) -> int:
        return 1 + (len(self.gradients.wrt) if self.gradients else 0)

    def sites(self, one_step: bool) -> list[Site]:
        loops = ("days",) if self.compiled.share_history else ("history", "days")
        return coupling.sites(self.compiled.program(one_step), loops)

    def _exact(self, columns: Columns, count: int) -> Answer:
        return (
            self.gradients.evaluate(columns, count)
            if self.gradients
            else self.compiled.values(columns, count)
        )

    def _runner(self, one_step: bool) -> "Runner":
        whole = coupling.reduced(self.compiled.program(one_step), self.sites(one_step))
        if self.gradients:
            return forward.runner(self.compiled, whole, self.gradients.wrt, self.gradients.outputs, False)
        return self.compiled.runner(whole, self.compiled.settled.results)

    def _through(self, given: Coupling, columns: Columns, count: int) -> Answer:
        def solve(columns: Columns, count: int, one_step: bool, rows: object) -> Answer:
            runner = self.compiled.once(("reduced", one_step), lambda: self._runner(one_step))
            if not self.gradients:
                return self.compiled.answer(runner.run(columns, count, given))
            return forward.solve(
                self.compiled, runner, columns, count, self.gradients.wrt, self.gradients.outputs, given
            )

        def values(columns: Columns, count: int) -> Answer:
            return self.compiled.by_steps(columns, count, solve)

        if not self.gradients:
            return values(columns, count)
        return self.gradients.trusted(
            columns, count, lambda x, n, careful: (self._exact if careful else values)(x, n), values
        )

    def _watcher(self, one_step: bool) -> "Runner":
        sites = self.sites(one_step)
        whole: Program = coupling.watched(self.compiled.program(one_step), sites)
        results = [x for site in sites for x in (site.snapshots, site.matrix)]
        if self.gradients:
            whole = tangents.differentiate(whole, forward.seeds(self.gradients.wrt), False)
            results += [tangents.tangent(site.snapshots, k) for site in sites for k in range(self.parts - 1)]
        return self.compiled.runner(whole, results, share_history=False)

    def _interpolations(self, columns: Columns, one_step: bool) -> dict[Site, dict[int, Interpolation]]:
        """For each site and day, from the operands of the training scenarios and their derivatives."""
        compiled, sites = self.compiled, self.sites(one_step)
        runner, longest = (
            compiled.once(("watched", one_step), lambda: self._watcher(one_step)),
            compiled.last_day,
        )
        columns = {**columns, "days": longest or float(self.space.values("days")[-1])}
        start = (
            int(np.max(columns["start"]) - compiled.reader.first_day)
            if compiled.settled.equations.has_history
            else 0
        )
        days = {"history": range(start), "days": range(start, start + int(columns["days"]))}
        seen, matrices, lanes = {site: list[Floats]() for site in sites}, {}, runner.kernel.tile.lanes
        for first in range(0, _TRAINING, lanes):
            found = runner.trace(take(columns, slice(first, first + lanes)), days["days"].stop)
            for site in sites:
                matrices[site], span = found[site.matrix][:, 0], days[site.loop]
                parts = [
                    site.snapshots,
                    *(tangents.tangent(site.snapshots, k) for k in range(self.parts - 1)),
                ]
                seen[site] += [np.array(found[x][span.start : span.stop]) for x in parts]
        made: dict[Site, dict[int, Interpolation]] = {site: {} for site in sites}
        for site in sites:
            for k, day in enumerate(days[site.loop]):
                snapshots = np.moveaxis(np.concatenate([each[k] for each in seen[site]]), 1, 0)
                snapshots = np.nan_to_num(snapshots.reshape(len(snapshots), -1), posinf=0, neginf=0)
                table, finest = (
                    site.node.data.matrices[int(matrices[site][day])],
                    max(self.tolerance * _RESIDUALS[-1], 1e-14),
                )
                made[site][day] = Interpolation(snapshots, table.T, finest, site.rank)
        return made

    def _coupling(self, made: Mapping[Site, Mapping[int, Interpolation]], residual: float) -> Coupling:
        from episweep.kernels import packing
        from episweep.kernels.kernel import Given

        found: dict[Hashable, Given] = {}
        for site, by_day in made.items():
            pivots, rows = np.zeros((max(by_day, default=0) + 1, site.rank)), math.prod(site.node.data.rows)
            small: list[Any] = [np.empty((0, rows))] * len(pivots)
            for day, each in by_day.items():
                chosen, small[day] = each.at(residual)
                pivots[day, : len(chosen)] = chosen
            found[site.pivots] = Given(pivots)
            found |= {(site.stand_in, field): Given(x) for field, x in packing.dense(small)._asdict().items()}
        return found

    def _train(self, holding: Mapping[str, float]) -> Coupling | None:
        """The coarsest coupling that holds on other scenarios than it was made from, if any does."""
        training, held_out = (
            self.space.at(sampling.scenarios(self.space, count, seed, holding))
            for seed, count in enumerate([_TRAINING, _HELD_OUT])
        )
        made = self._interpolations(training, bool(np.max(training.get("steps_per_day", 1)) == 1))
        expected, best = self._exact(held_out, _HELD_OUT), None
        for residual in self.tolerance * _RESIDUALS:
            given = self._coupling(made, residual)
            error = worst_error(self._through(given, held_out, _HELD_OUT), expected) / self.tolerance
            if error <= _AIM:
                return given
            best = best or (given if error <= _ENOUGH else None)
        return best

    @functools.cached_property
    def _trained(self) -> tuple[threading.Lock, dict[tuple[float, ...], Coupling | None]]:
        return threading.Lock(), {}

    def _agreeing(self, columns: Columns, count: int) -> Answer:
        if count <= 4 * _CHECKED:
            return self._exact(columns, count)
        (lock, kept), key = self._trained, tuple(float(np.ravel(columns[name])[0]) for name in self.agreed)
        with lock:
            if key not in kept:
                while (
                    sum(x.rows.nbytes for given in kept.values() if given for x in given.values())
                    > _KEPT_BYTES
                ):
                    kept.popitem()
                kept[key] = self._train(dict(zip(self.agreed, key, strict=True)))
            given = kept[key]
        if given is None:
            return self._exact(columns, count)
        return checked(self._through(given, columns, count), self._exact, columns, self.tolerance)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        first, group = distinct([columns[name] for name in self.agreed], count)
        if len(first) == 1:
            return self._agreeing(columns, count)
        order = np.argsort(group, kind="stable")
        answers = [
            self._agreeing(take(columns, rows), len(rows))
            for rows in np.split(order, np.cumsum(np.bincount(group))[:-1])
        ]
        return Answer.joined(answers).rows(np.argsort(order))

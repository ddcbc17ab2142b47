"""A sweep under a tolerance: reduced coupling, float32 or both, checked against the exact kernel.

All that is chosen here follows from the spec and from a block's own scenarios, never from a timing or from
what else a worker has run. So results do not depend on workers or interruptions.
"""

import functools
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from episweep.ir import graph, ops
from episweep.solver import forward, sampling
from episweep.solver.base import Answer, Lazy
from episweep.solver.compiled import Compiled
from episweep.solver.gradients import Gradients
from episweep.solver.reduced import Coupling, Reduction
from episweep.solver.space import Columns, Space, distinct, take
from episweep.transforms import coupling, driver
from episweep.transforms.lowered import Form

if TYPE_CHECKING:
    from episweep.kernels.kernel import Single
    from episweep.solver.runner import Runner

COUNTED = ("reduced_scenarios", "float32_scenarios")  # attributes of the result
_REDUCED_GAIN, _SINGLE_GAIN = 5, 1.8  # roughly
_HELD_OUT, _CHECKED = 96, 48  # scenarios
_WORTH_IT = 4000  # scenarios with one start; the set-up takes about as long as half as many exact ones
_RESIDUALS = 10.0 ** np.arange(2, -3.1, -0.5)  # to try, as multiples of the tolerance
_AIM, _ENOUGH = 0.02, 0.2  # errors on held-out scenarios, as shares of the tolerance
_FINEST: "dict[Single, float]" = {
    "all": 1e-5,
    "products": 1e-7,
}  # A smaller tolerance leaves float32 no room.
_LEAST_LINKS = 16  # multiply-adds for each number of a product, below which the rest of the day outweighs it
_FLAT = 1e-3  # A derivative below this share of its value is mostly rounding, and is measured against that.
_KEPT_BYTES = 256 << 20


def worst_error(answer: Answer, exact: Answer) -> float:
    """Relative, over every value and derivative. It is infinite if only one of a pair is a number."""
    worst = 0.0 if np.array_equal(answer.failures, exact.failures) else np.inf
    for name, b in exact.values.items():
        a, of = answer.values[name], name.removesuffix("_gradient")
        scale = abs(b) if of == name else np.fmax(abs(b), _FLAT * abs(exact.values[of][..., None]))
        with np.errstate(all="ignore"):
            errors = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, abs(a - b) / scale)
        worst = max(worst, float(np.nan_to_num(errors, nan=np.inf).max()))
    return worst


def _links(compiled: Compiled) -> float:
    """The most multiply-adds that any product spends on a number."""
    products = (x.data for x in graph.order(compiled.lowered.equations.nodes.values()) if x.op is ops.MATVEC)
    return max((x.matrices[0].nnz / x.matrices[0].shape[0] for x in products), default=0)


class _Way(NamedTuple):
    coupling: Coupling  # empty if products are exact
    single: "Single"


@dataclass(eq=False)
class Approximate(Lazy):
    compiled: Compiled
    gradients: Gradients | None
    space: Space
    tolerance: float
    agreed: list[str]  # the columns on which the scenarios of one coupling agree
    reduction: Reduction | None

    @classmethod
    def of(
        cls, compiled: Compiled, gradients: Gradients | None, space: Space, tolerance: float
    ) -> "Approximate | str":
        """Or else why it would gain nothing."""
        if compiled.draws:
            return "in a model that draws, the least rounding can change a whole epidemic"
        if not compiled.lowered.tableau:
            return "under error control, rtol sets the accuracy"
        if compiled.lowered.lagged:
            return "m.lagged needs all the digits of its times"
        agreed = [
            x
            for x in compiled.reader.columns(compiled.uniform)
            if any(x in axis.columns for axis in space.axes)
        ]
        ahead = gradients and gradients.forwards()
        reduction = Reduction(
            compiled, ahead.wrt if ahead else (), space, max(tolerance * _RESIDUALS[-1], 1e-14)
        )
        too_few = f"a start needs {_WORTH_IT:,} scenarios to gain"
        obstacle = reduction.obstacle() or (
            too_few if space.size < _WORTH_IT * space.only(agreed).size else None
        )
        finest = _FINEST["products" if _links(compiled) >= _LEAST_LINKS else "all"]
        if obstacle and (tolerance < finest or space.size < _WORTH_IT):
            return f"{obstacle}, and float32 needs {_WORTH_IT:,} scenarios and a tolerance of {finest:g}"
        approximate = cls(
            compiled, ahead, space, tolerance, [] if obstacle else agreed, None if obstacle else reduction
        )
        if gradients and ahead and ahead.runs > approximate.gain * gradients.runs:
            return "reverse mode, which is always exact, costs less"
        return approximate

    @property
    def gain(self) -> float:
        return _REDUCED_GAIN if self.reduction else _SINGLE_GAIN

    def _exact(self, columns: Columns, count: int) -> Answer:
        return (
            self.gradients.evaluate(columns, count)
            if self.gradients
            else self.compiled.values(columns, count)
        )

    def _runner(self, way: _Way, form: Form) -> "Runner":
        whole = self.compiled.program(form)
        if self.reduction and way.coupling:
            whole = driver.apply("coupling", coupling.reduced, whole, self.reduction.sites(form.one_step))
        if self.gradients:
            made = forward.runner(self.compiled, whole, self.gradients.wrt, self.gradients.outputs, False)
        else:
            made = self.compiled.runner(whole, self.compiled.lowered.results)
        return replace(made, single=way.single)

    def _through(self, way: _Way, columns: Columns, count: int) -> Answer:
        compiled, gradients = self.compiled, self.gradients

        def solve(columns: Columns, count: int, form: Form, rows: object) -> Answer:
            runner = compiled.once(
                ("approximate", bool(way.coupling), way.single, form), lambda: self._runner(way, form)
            )
            if not gradients:
                return compiled.answer(runner.run(columns, count, way.coupling))
            return forward.solve(
                compiled, runner, columns, count, gradients.wrt, gradients.outputs, way.coupling
            )

        def values(columns: Columns, count: int, nan_safe: bool = False) -> Answer:
            return self._exact(columns, count) if nan_safe else compiled.by_form(columns, count, solve)

        return gradients.trusted(columns, count, values, values) if gradients else values(columns, count)

    def _choose(self, holding: Mapping[str, float]) -> _Way:
        """The coarsest way that holds, with room to spare, on other scenarios than it was made from."""
        held_out = self.space.at(sampling.scenarios(self.space, _HELD_OUT, 1, holding))
        expected, best = self._exact(held_out, _HELD_OUT), _Way({}, "")

        def error(way: _Way) -> float:
            return worst_error(self._through(way, held_out, _HELD_OUT), expected) / self.tolerance

        trained = self.reduction.train(holding) if self.reduction else {}
        for residual in self.tolerance * _RESIDUALS if self.reduction else ():
            share = error(way := _Way(Reduction.coupling(trained, residual), ""))
            best = way if share <= _AIM or (share <= _ENOUGH and not best.coupling) else best
            if share <= _AIM:
                break
        links = Reduction.rank(best.coupling) if best.coupling else _links(self.compiled)
        for single, finest in _FINEST.items():
            may_gain = self.tolerance >= finest and (single == "all" or links >= _LEAST_LINKS)
            if may_gain and error(way := _Way(Reduction.in_float32(best.coupling), single)) <= _ENOUGH:
                return way
        return best

    @functools.cached_property
    def _chosen(self) -> tuple[threading.Lock, dict[tuple[float, ...], _Way]]:
        return threading.Lock(), {}

    def _way(self, columns: Columns) -> _Way:
        (lock, kept), key = self._chosen, tuple(float(np.ravel(columns[name])[0]) for name in self.agreed)
        with lock:
            if key not in kept:
                while (
                    sum(x.rows.nbytes for way in kept.values() for x in way.coupling.values()) > _KEPT_BYTES
                ):
                    kept.popitem()
                kept[key] = self._choose(dict(zip(self.agreed, key, strict=True)))
            return kept[key]

    def _agreeing(self, columns: Columns, count: int) -> Answer:
        """An approximate answer if a sample of it is within the tolerance, and otherwise the exact one."""
        if count <= 4 * _CHECKED or not any(way := self._way(columns)):
            return self._exact(columns, count)
        answer, watches = self._through(way, columns, count), self.compiled.lowered.watches
        # The two ends, and golden-ratio steps, which fall in with no period of a grid.
        rows = np.append((np.arange(_CHECKED - 1) * 0.6180339887498949 % 1 * count).astype(int), count - 1)
        error = worst_error(answer.rows(rows), self._exact(take(columns, rows), _CHECKED))
        assert answer.flags is not None
        below_zero = answer.flags & sum(1 << k for k, watch in enumerate(watches) if watch.kind == "negative")
        if (
            error > self.tolerance or answer.failures.any() or below_zero.any()
        ):  # The approximation may be the cause.
            return self._exact(columns, count)
        return answer._replace(
            error=error, flags=answer.flags | (bool(way.coupling) + 2 * bool(way.single)) << len(watches)
        )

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

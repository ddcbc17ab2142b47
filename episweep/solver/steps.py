"""The check of fixed steps, which every command shares: a few scenarios are run again, and compared.

The steps are doubled until the values settle, in the kernel that is already there. Error control needs a kernel of its
own, so it is asked only where doubling cannot tell, and before it is trusted to take over.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from episweep.arrays import Floats
from episweep.errors import InputError
from episweep.ir import graph, ops
from episweep.language import limits
from episweep.language.equations import Equations
from episweep.solver import delays
from episweep.solver.base import Answer
from episweep.solver.compiled import Compiled
from episweep.solver.space import Columns, Space
from episweep.transforms import fixed_steps
from episweep.transforms.flow import reads

Variant = Callable[[Compiled], Compiled]
COARSE = "The steps are too coarse"  # how each notice of a failed check begins
SPARE_SECONDS = 5e-3  # by formula: what may be spent on looking further than the check must
_FINEST = 64  # times as many steps
_TOO_COARSE, _SETTLED, _PEAK_GAP, _UNSTABLE = 5e-3, 1e-3, 5e-2, 9  # relative errors


class TooCoarse(Exception):
    """The check failed, nothing names the steps, and "auto" can do the work."""

    def __init__(self, cause: str, notice: str = "") -> None:
        """`notice` is for whoever cannot do the work again."""
        super().__init__(cause)
        self.cause, self.notice = cause, notice


def _itself(compiled: Compiled) -> Compiled:
    return compiled


def _draws_by_state(equations: Equations) -> bool:
    draws = [node for node in graph.order(equations.nodes.values()) if node.op is ops.DRAW]
    return reads(draws, ops.STATE, ops.MORNING, ops.DELAYED)


def can_be_checked(compiled: Compiled, space: Space) -> bool:
    """Whoever sweeps the steps sees for themselves. The least change to a state can change a draw that reads it."""
    lowered = compiled.lowered
    has_steps = bool(lowered.tableau) and lowered.equations.has_rates and "steps_per_day" in space.fixed
    return has_steps and not _draws_by_state(lowered.equations)


def share_kernel(compiled: Compiled, space: Space) -> None:
    """Let the check's kernel give the values for one step a day too, if no bit can change by that.

    In a loop of steps, what holds through the day is worked out apart, and so may fuse with other operations.
    """
    equations = compiled.lowered.equations
    rates = [x for key, x in equations.nodes.items() if key.part == "rates"]
    totals = [x for name, x in equations.part("outputs").items() if equations.kinds[name] == "total"]
    daily = (ops.DAY, ops.MORNING, ops.DELAYED, ops.COUNTED, ops.DRAW, ops.DT)
    has_update = any(key.part in ("update", "summed") for key in equations.nodes)
    if can_be_checked(compiled, space) and not (has_update or reads([*rates, *totals], *daily)):
        compiled.any_steps = True


def _worst(errors: Mapping[str, Floats]) -> float:
    return max((float(x.max()) for x in errors.values()), default=0)


def _largest(errors: Mapping[str, Floats]) -> tuple[str, str]:
    """The name with the worst error, and that error."""
    return max(errors, key=lambda name: errors[name].max()), f"{100 * _worst(errors):,.3g}%"


@dataclass(frozen=True)
class Trial:
    """Some scenarios of a command, and what it gives for them."""

    compiled: Sequence[Compiled]  # all that `run` uses
    run: Callable[
        [Variant, Columns], Answer
    ]  # with each of those in this variant, and with these columns too
    count: int
    space: Space  # of the command
    is_named: bool  # whether the model or the spec names the integrator or its steps
    switches: bool  # whether the rates jump with m.t
    has_delays: bool  # whether they read m.delayed themselves
    noise: float  # a gap that is only rounding
    stepped: Set[str] = frozenset()  # the values that move in steps
    curves: Set[str] = frozenset()  # those that are `[scenario, time, ...]`, and go by their largest
    place: str = "in {} of the {} scenarios that were run again"
    _runs: dict[int, Answer] = field(default_factory=dict, init=False)

    @property
    def _first(self) -> int:
        return int(self.space.fixed["steps_per_day"])

    def _with(self, steps: int) -> Answer:
        if steps not in self._runs:
            self._runs[steps] = self.run(_itself, {"steps_per_day": float(steps)})
        return self._runs[steps]

    @np.errstate(all="ignore")
    def _errors(self, coarse: Answer, finer: Answer) -> dict[str, Floats]:
        """Each scenario's, for each value. One that is next to nothing goes by the largest of its name."""
        errors, is_cured = {}, (coarse.failures != 0) & (finer.failures == 0)
        for name, right in finer.values.items():
            sizes = np.nan_to_num(abs(right), posinf=0)
            sizes[finer.failures != 0] = 0
            if name in self.curves:
                sizes = sizes.max(axis=1, keepdims=True)
            else:
                sizes = np.maximum(sizes, sizes.max(initial=0) * 1e-3)
            scale, gap = sizes.clip(1e-6), abs(coarse.values[name] - right)
            gap = np.where(gap > self.noise, np.nan_to_num(gap), 0)
            if name in self.stepped:
                gap = (gap - 1 - 0.05 * scale).clip(0)
            error = (gap / scale).reshape(self.count, -1).max(axis=1, initial=0)
            errors[name] = np.where(is_cured, np.inf, np.where(finer.failures, 0, error))
        return errors

    def suspicion(self) -> Floats:
        """For each scenario: how much twice the steps change it. It is infinite where a number overflows."""
        coarse, finer = self._with(self._first), self._with(2 * self._first)
        errors = [*self._errors(coarse, finer).values(), np.where(coarse.failures == 1, np.inf, 0)]
        return np.max(errors, axis=0)  # type: ignore[no-any-return]

    @functools.cached_property
    def _has_peaks(self) -> bool:
        return any(each.lowered.equations.of_instants("peak") for each in self.compiled)

    @functools.cached_property
    def _last(self) -> int:
        """The steps at which the values settled, or else the most that were tried."""
        nodes = (x for each in self.compiled for x in each.lowered.equations.nodes.values())
        # Two coarse grids can both miss what is brief, so a cheap model that may have such a thing goes further.
        spare = SPARE_SECONDS / (4 * self.count * sum(each.seconds for each in self.compiled))
        least = self._first * spare if self._has_peaks or reads(nodes, ops.TIME) else 0
        steps = self._first
        while 2 * steps <= min(self._first * _FINEST, 2 * limits.STEPS_A_DAY):
            steps *= 2
            has_settled = _worst(self._errors(self._with(steps // 2), self._with(steps))) < _SETTLED
            if has_settled and steps >= least and not (self._with(steps).failures == 1).any():
                break
        return steps

    @functools.cached_property
    def _within_days(self) -> Answer:
        """The finest run, with peaks that look at every step."""
        if not self._has_peaks:
            return self._with(self._last)
        return self.run(_itself, {"steps_per_day": float(self._last), fixed_steps.WITHIN.data.name: 1.0})

    @functools.cached_property
    def _auto(self) -> Answer | str:
        """Or else why it fails where fixed steps give numbers."""
        variant = functools.cache(lambda compiled: compiled.remade(integrator="auto"))
        try:
            answer = self.run(variant, {})
        except InputError as error:
            return str(error).rstrip(".")
        has_numbers = (self._with(self._first).failures == 0) & (self._with(self._last).failures == 0)
        if not (code := answer.failures[has_numbers].max(initial=0)):
            return answer
        return ("it gives no value", *variant(self.compiled[0]).lowered.reasons)[code - 1]  # type: ignore[no-any-return]

    @np.errstate(all="ignore")
    def _reference(self) -> Answer:
        """The best values to be had, with peaks that are of the evenings."""
        finest = self._with(self._last)
        if not (self.switches or (finest.failures == 1).any()) or isinstance(self._auto, str):
            return finest
        gaps = {x: np.nan_to_num(self._within_days.values[x] - own) for x, own in finest.values.items()}
        return self._auto._replace(values={x: own - gaps[x] for x, own in self._auto.values.items()})

    def _among(self, errors: Mapping[str, Floats], threshold: float) -> str:
        if self.count == 1 and "{}" in self.place:
            return "in the one scenario that was run again"
        return self.place.format(np.sum(np.max(list(errors.values()), axis=0) > threshold), self.count)

    def _fault(self) -> tuple[str, str] | None:
        """What was seen, and a mend that keeps to fixed steps."""
        reference = self._reference()
        errors = self._errors(self._with(self._first), reference)
        if _worst(errors) > _TOO_COARSE:
            seen = "{} is off by up to {}".format(*_largest(errors))
            if np.isinf(_worst(errors)):
                seen = "a number overflows, as it does where a model is stiff"
            elif _worst(errors) > _UNSTABLE:
                seen = f"{_largest(errors)[0]} is off many times over, as it can be where a model is stiff"
            elif self.switches:
                seen += ", and a step can move a switch on m.t, or miss a pulse"
            return f"{self._among(errors, _TOO_COARSE)}: {seen}.", self._more_steps(reference)
        gaps = self._errors(self._with(self._last), self._within_days)
        if _worst(gaps) > _PEAK_GAP:
            seen = "{} misses up to {} of a peak that lies between two evenings".format(*_largest(gaps))
            return (
                f"{self._among(gaps, _PEAK_GAP)}: {seen}.",
                "Fixed steps look only at evenings, however many.",
            )
        return None

    def _more_steps(self, reference: Answer) -> str:
        mend = f"even {self._last} steps a day had not settled"
        for steps in sorted(self._runs, reverse=True):
            if _worst(self._errors(self._runs[steps], reference)) >= _SETTLED:
                break
            if self._runs[steps] is not reference and steps <= limits.STEPS_A_DAY:
                mend = f"steps_per_day = {steps} would bring it within 0.1%"
        return f"Raise steps_per_day, now {self._first}: {mend}."

    def of_steps(self) -> list[str]:
        """Raises TooCoarse."""
        is_checked = all(can_be_checked(each, self.space) for each in self.compiled)
        if not is_checked or not (fault := self._fault()):
            return []
        cause, mend = f"{COARSE} {fault[0]}", fault[1]
        notice = f'{cause} {mend} With integrator = "auto", the steps are chosen for you.'
        if self.is_named and not self.switches:
            return [notice]
        if isinstance(self._auto, str):
            return [f'{cause} They were kept, since integrator = "auto" fails there: {self._auto}. {mend}']
        if self.is_named:
            return [notice]
        raise TooCoarse(cause, notice)

    def of_delays(self) -> list[str]:
        if not self.has_delays or any(_draws_by_state(each.lowered.equations) for each in self.compiled):
            return []
        errors: dict[str, Floats] = {}
        with contextlib.suppress(InputError):  # The past of a large model may not fit.
            lagged = self.run(lambda compiled: compiled.remade(change=delays.as_lags), {})
            errors = self._errors(self.run(_itself, {}), lagged)
        if not _TOO_COARSE < _worst(errors) < np.inf:
            return []
        return [
            "m.delayed in the rates holds a morning's value through the day, which adds about half a day to the "
            "delay. That changes {} by up to {}".format(*_largest(errors))
            + f" {self._among(errors, _TOO_COARSE)}. For a delay equation, use m.lagged. If the morning's value "
            "is meant, read it in inputs."
        ]

    def notices(self) -> list[str]:
        """Raises TooCoarse."""
        return self.of_steps() + self.of_delays()

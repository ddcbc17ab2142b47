"""A day of fixed steps. With one step a day, the whole day is one assignment, so its loops fuse."""

from collections.abc import Mapping

from episweep.integrators import dense, runge_kutta
from episweep.integrators.runge_kutta import Values
from episweep.ir import graph, program
from episweep.ir.graph import Node, where
from episweep.ir.program import For, Over, Program, Role, assign, variable
from episweep.transforms import lags
from episweep.transforms.days import Calendar
from episweep.transforms.instants import DAY, REASON, STEP, STEPS, paired, variables
from episweep.transforms.lowered import Form, Lowered

CROWD = variable(Role.PARAMETER, "_crowd")  # a uniform column: the most stops that lie within one day
WITHIN = variable(Role.PARAMETER, "_within")  # another: 1 if peaks look at every step, for the check


class FixedSteps(Calendar):
    def __init__(self, lowered: Lowered, form: Form) -> None:
        super().__init__(lowered, form, degree=3)

    def _step(self, time: Node, length: Node, started: bool) -> tuple[Values, list[Values]]:
        """The states and the integrals after it, and their slopes at each stage."""
        rates = paired(self.states, self.equations.part("rates", started))
        rates |= paired(self.tallies.so_far, self.tallies.integrals if started else {})

        def slopes(values: Mapping[Node, Node], now: Node) -> dict[Node, Node]:
            at = self.at.within_day(self.after(values), now)
            return {x: at(rate) for x, rate in rates.items()}

        assert self.lowered.tableau
        return runge_kutta.step(self.lowered.tableau, slopes, {x: x for x in rates}, time, length)

    def _integrated(self, time: Node, started: bool) -> dict[Node, Node]:
        """The writes of one step. A lagged state's past gains the cubic through that step's ends."""
        ends, slopes = self._step(time, self.at.step, started)
        if not self.past:
            return dict(ends)
        terms = {name: [self.states[name]] for name in self.past.states}
        for name, (x,) in terms.items():
            terms[name] = (
                dense.hermite(x, ends[x], slopes[0][x], slopes[-1][x], self.at.step) if x in ends else [x]
            )
        is_lost = self.past.is_too_short(self.at.within_day(self.states, time)) & ~REASON
        reason = where(is_lost, self.lowered.codes[lags.TOO_LONG], REASON)
        return {**ends, REASON: reason} | self.past.kept(graph.constant(1), time, self.at.step, terms)

    def _stops_within(self, time: Node, started: bool) -> Program:
        """Each is reached by a shorter step of its own, so it has the method's order, and changes nothing."""
        if not self.stops_between(started):
            return ()
        stop = self.since_first_day(self.next_stop)
        written = self.stop_between(started, self._step(time, stop - time, started)[0])
        return (For(CROWD, (program.when(stop < DAY + (STEP + 1) / STEPS, written),), Over.STOPS),)

    def _peaks_within(self, time: Node, started: bool) -> Program:
        at = self.at.within_day(self.states, time)
        is_watched = started and self.form.within and self.equations.has_rates
        own = self.equations.of_instants("peak") if is_watched else {}
        highest = {self.tallies.peaks[name]: at(x) for name, x in own.items()}
        raised = assign({peak: graph.maximum(peak, value) for peak, value in highest.items()})
        return (program.when(WITHIN, raised),) if own else ()

    def day(self, started: bool) -> Program:
        tomorrow, mornings = DAY + 1, paired(self.at.mornings, self.states)
        if self.at.one_step:
            writes, flows = self.updated(self._integrated(DAY, started), tomorrow, started)
            writes |= mornings if self.stops_in(started) else {}
            return *self.evening(writes, flows, started), *self.night_stop(started)
        sums = variables("sum" if started else "sum in the history", self.equations.part("summed", started))
        time = DAY + STEP * self.at.step
        writes = self._integrated(time, started)
        if self.equations.has_rates:
            evening = self.evening(*self.updated({}, tomorrow, started), started)
        else:
            writes, flows = self.updated(writes, DAY + (STEP + 1) / STEPS, started)
            writes |= {sums[name]: sums[name] + flow for name, flow in flows.items()}
            evening = self.evening({}, sums, started)
        morning = assign({**mornings, STEP: 0, **dict.fromkeys(sums.values(), 0)})
        looks = *self._peaks_within(time, started), *self._stops_within(time, started)
        step = *looks, assign(writes | {STEP: STEP + 1})
        return morning, For(STEPS, step, Over.STEPS), *evening, *self.night_stop(started)

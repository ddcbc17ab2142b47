"""Explicit embedded Runge–Kutta pairs, with dense output.

Both are Dormand and Prince's, as in Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I,
sections II.5, II.6 and II.10. Their tableaux are SciPy's.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from episweep.integrators import dense
from episweep.integrators.controller import Norm, Rates, Trial, squares
from episweep.integrators.runge_kutta import Values
from episweep.ir import graph
from episweep.ir.graph import Node
from episweep.ir.program import assign, beside

Rows: TypeAlias = Sequence[Sequence[float]]  # of weights on the stages' slopes
# Where a fast rate limits the steps, the pair of order 8 is a hundred times further off within a step than at its end.
# Its polynomial's last term, times this, bounds that error. The factor was found by trial on a seasonal epidemic.
_LAST_TERM = 1e-3


@dataclass(frozen=True)
class Pair:
    rows: Rows  # of the stages after the first
    times: Sequence[float]  # of those, as shares of the step
    last: int  # the stage that is the step's end, whose slope the next step begins with. Any more are for dense output.
    errors: Rows  # an estimate, and perhaps one of lower order that corrects it
    terms: Rows  # of dense output, after those of Hermite's cubic
    order: int
    stable: float  # the length times the fastest rate, from which stability is taken to limit a step

    @property
    def degree(self) -> int:
        return 3 + len(self.terms)

    def trial(self, rates: Rates, slopes: Values, time: Node, length: Node) -> Trial:
        """A stage's assignment also makes the next one's values, so that reverse mode need tape nothing else."""
        stage, ends, before_end = (
            {x: beside(x, name) for x in slopes} for name in ("stage", "end", "near end")
        )
        kept = [slopes, *({x: beside(x, f"slope {k}") for x in slopes} for k in range(len(self.rows)))]

        def change(row: Sequence[float], x: Node, known: Sequence[Values] = kept) -> Node:
            return length * dense.combined(row, (each[x] for each in known))

        statements, known, writes = [], kept[:1], dict[Node, Node]()
        for k, row in enumerate(self.rows, 1):
            point = {self.last: ends, self.last - 1: before_end}.get(k, stage)
            statements.append(assign(writes | {point[x]: x + change(row, x, known) for x in slopes}))
            known = [*kept[:k], rates(point, time + length * self.times[k - 1])]
            writes = {kept[k][x]: known[k][x] for x in slopes}
        statements.append(assign(writes))

        cubics = {x: dense.hermite(x, ends[x], slopes[x], kept[self.last][x], length) for x in slopes}
        terms = {x: [*cubic, *(change(row, x) for row in self.terms)] for x, cubic in cubics.items()}

        def error(norm: Norm) -> Node:
            high, *lower = (norm({x: change(row, x) for x in slopes}) for row in self.errors)
            if not lower:
                return high
            within = norm({x: each[-1] for x, each in terms.items()}) * _LAST_TERM**2
            return high * high / (high + 0.01 * lower[0] + 1e-300) + within

        # The end and the stage before it are at one time, so they give the fastest rate.
        read = set(graph.order(rates(stage, time).values()))
        fed_back = [x for x in slopes if stage[x] in read]
        rise = squares({x: kept[self.last][x] - kept[self.last - 1][x] for x in fed_back})
        gap = squares({x: ends[x] - before_end[x] for x in fed_back})
        is_stiff = rise * length * length > gap * self.stable**2
        return Trial(tuple(statements), ends, kept[self.last], error, terms, is_stiff)


@functools.cache
def of_order(order: int) -> Pair:
    """5 or 8."""
    from scipy.integrate import DOP853, RK45

    method = RK45 if order == 5 else DOP853
    rows, times = [*method.A[1:], method.B], [*method.C[1:].tolist(), 1.0]
    if order == 5:
        return Pair(rows, times, len(rows), [RK45.E], [RK45.P[:, -1]], order, stable=2.5)
    every, times = [*rows, *DOP853.A_EXTRA], times + DOP853.C_EXTRA.tolist()
    return Pair(every, times, len(rows), [DOP853.E5, DOP853.E3], list(DOP853.D), order, stable=3)

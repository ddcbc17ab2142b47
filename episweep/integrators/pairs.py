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
from episweep.ir.program import Assign, assign, beside

Rows: TypeAlias = Sequence[Sequence[float]]  # of weights on the stages' slopes


@dataclass(frozen=True)
class Pair:
    rows: Rows  # of the stages after the first. The last is the step's end, whose slope the next step begins with.
    further: Rows  # of the stages that only dense output needs
    times: Sequence[float]  # of all of those, as shares of the step
    errors: Rows  # an estimate, and perhaps one of lower order that corrects it
    terms: Rows  # of dense output, after those of Hermite's cubic
    order: int
    stable: float  # the length times the fastest rate, from which stability is taken to limit a step

    @property
    def degree(self) -> int:
        return 3 + len(self.terms)

    def trial(self, rates: Rates, slopes: Values, time: Node, length: Node) -> Trial:
        """A stage's assignment also makes the next one's values, so that reverse mode need tape nothing else."""
        stage, ends = ({x: beside(x, name) for x in slopes} for name in ("stage", "end"))
        kept = [slopes, *({x: beside(x, f"slope {k}") for x in slopes} for k in range(len(self.times)))]
        last = len(self.rows)

        def change(row: Sequence[float], x: Node, known: Sequence[Values] = kept) -> Node:
            return length * dense.combined(row, (each[x] for each in known))

        def run(rows: Rows, first: int) -> tuple[Assign, ...]:
            points = [ends if first + k == last else stage for k in range(len(rows))]
            statements = []
            writes: dict[Node, Node] = {}
            known = kept[:first]
            for k, (row, point) in enumerate(zip(rows, points, strict=True), first):
                statements.append(assign(writes | {point[x]: x + change(row, x, known) for x in slopes}))
                known = [*kept[:k], rates(point, time + length * self.times[k - 1])]
                writes = {kept[k][x]: known[k][x] for x in slopes}
            return *statements, assign(writes)

        def error(norm: Norm) -> Node:
            high, *lower = (norm({x: change(row, x) for x in slopes}) for row in self.errors)
            return high * high / (high + 0.01 * lower[0] + 1e-300) if lower else high

        # The last two stages are at one time, so they give the fastest rate.
        read = set(graph.order(rates(stage, time).values()))
        fed_back = [x for x in slopes if stage[x] in read]
        rise = squares({x: kept[last][x] - kept[last - 1][x] for x in fed_back})
        gap = squares({x: ends[x] - stage[x] for x in fed_back})
        terms = {
            x: [
                *dense.hermite(x, ends[x], slopes[x], kept[last][x], length),
                *(change(y, x) for y in self.terms),
            ]
            for x in slopes
        }
        is_stiff = rise * length * length > gap * self.stable**2
        return Trial(run(self.rows, 1), ends, kept[last], error, run(self.further, last + 1), terms, is_stiff)


@functools.cache
def of_order(order: int) -> Pair:
    """5 or 8."""
    from scipy.integrate import DOP853, RK45

    method = RK45 if order == 5 else DOP853
    rows, times = [*method.A[1:], method.B], [*method.C[1:].tolist(), 1.0]
    if order == 5:
        return Pair(rows, [], times, [RK45.E], [RK45.P[:, -1]], order, 2.5)
    times += DOP853.C_EXTRA.tolist()
    return Pair(rows, list(DOP853.A_EXTRA), times, [DOP853.E5, DOP853.E3], list(DOP853.D), order, 4.5)

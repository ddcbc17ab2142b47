"""A linearly implicit method for stiff equations: Rodas5P, of order 5, with dense output of order 4.

The coefficients are from Steinebach (2023), Construction of Rosenbrock–Wanner method Rodas5P and numerical benchmarks
within the Julia Differential Equations package, BIT Numerical Mathematics 63, 27, as OrdinaryDiffEq.jl lists them.
Each stage solves (1 / (γ h) − J) k = f(t + c h, y + Σ a k) + Σ C k / h + d h ∂f/∂t.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from episweep.integrators import dense
from episweep.integrators.controller import Rates, Trial
from episweep.integrators.jacobian import Shifted, finite
from episweep.integrators.pairs import Rows
from episweep.integrators.runge_kutta import Values
from episweep.ir import derivatives, graph
from episweep.ir.graph import Node
from episweep.ir.program import Statement, assign, beside

# A fast state may end a long step well, and yet be far from the polynomial within it. So that is tested too, here.
_WITHIN = 0.4


@dataclass(frozen=True)
class Rosenbrock:
    """It is stiffly accurate: the step ends at its last stage's values plus that stage, which is also its error."""

    gamma: float
    rows: Rows  # a
    feedback: Rows  # C
    times: Sequence[float]  # c
    drift: Sequence[float]  # d
    terms: Rows  # of dense output, as (1 − θ) y0 + θ (y1 + (1 − θ) (first + θ (second + θ third)))
    order: int
    degree: int = 4

    @property
    def _terms(self) -> np.ndarray:
        """The weights on the stages of each term of `dense.value` after its first."""
        first, second, third = np.array(self.terms)
        return np.array([[*self.rows[-1], 1], first, second + third, -third])

    def _point(self, k: int, x: Node, before: Node, stages: Sequence[Node]) -> Node:
        """The values at a stage. The last few only add one stage to the values before."""
        if k and tuple(self.rows[k]) == (*self.rows[k - 1], 1):
            return before + stages[-1]
        return x + dense.combined(self.rows[k], stages)

    def trial(self, rates: Rates, slopes: Values, time: Node, length: Node) -> Trial:
        def variables(name: str) -> dict[Node, Node]:
            return {x: beside(x, name) for x in slopes}

        at_start = rates({x: x for x in slopes}, time)
        matrix = Shifted(at_start, 1 / (length * self.gamma))
        by_time = derivatives.jvp(at_start.values(), {time: graph.constant(1)})
        drifts = {x: beside(x, "drift") for x, rate in at_start.items() if rate in by_time}
        point, ends, last_slopes, missed = map(variables, ("stage", "end", "last slope", "missed"))
        stages = [variables(f"stage {k}") for k in range(len(self.times))]
        statements: list[Statement] = [*matrix.factoring]
        statements.append(
            assign({drift: finite(by_time[at_start[x]]) * length for x, drift in drifts.items()})
        )
        for k, stage in enumerate(stages):
            earlier = {x: [each[x] for each in stages[:k]] for x in slopes}
            statements.append(assign({point[x]: self._point(k, x, point[x], earlier[x]) for x in slopes}))
            right = dict(rates(point, time + length * self.times[k]) if k else slopes)
            for x in slopes:
                right[x] += dense.combined(self.feedback[k], earlier[x]) * (1 / length) if k else 0
                right[x] += dense.combined([self.drift[k]], [drifts[x]]) if x in drifts else 0
            statements += matrix.solve(right, stage)
        statements.append(assign({ends[x]: point[x] + stages[-1][x] for x in slopes}))
        statements.append(assign({last_slopes[x]: rate for x, rate in rates(ends, time + length).items()}))

        def combined(weights: Iterable[float], x: Node) -> Node:
            return dense.combined(weights, (each[x] for each in stages))

        terms = {x: [x, ends[x] - x, *(combined(row, x) for row in self._terms[1:])] for x in slopes}
        to_value, to_slope = (weights[1:] @ self._terms for weights in dense.weights(self.degree, _WITHIN))
        within = rates({x: x + combined(to_value, x) for x in slopes}, time + length * _WITHIN)
        residuals = {x: combined(to_slope, x) * (1 / length) - rate for x, rate in within.items()}
        statements += matrix.solve(residuals, missed)
        return Trial(
            tuple(statements),
            ends,
            last_slopes,
            lambda norm: norm(stages[-1]) + norm(missed),
            terms,
            graph.constant(0),
        )


# fmt: off
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
RODAS5P = Rosenbrock(
    gamma=0.21193756319429014,
    rows=(
        (),
        (3.0,),
        (2.849394379747939, 0.45842242204463923),
        (-6.954028509809101, 2.489845061869568, -10.358996098473584),
        (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
        _SIXTH,
        (*_SIXTH, 1),
        (*_SIXTH, 1, 1),
    ),
    feedback=(
        (),
        (-14.155112264123755,),
        (-17.97296035885952, -2.859693295451294),
        (147.12150275711716, -1.41221402718213, 71.68940251302358),
        (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
        (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
        (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
         -28.087943162872662),
        (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
         -54.66780262877968, -9.48861652309627),
    ),
    times=(0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1),
    drift=(0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069,
           0, 0, 0),
    terms=(
        (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
         1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
        (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
         15.98066361424651, -6.789040303419874, -6.710236069923372),
        (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
         -59.78993625266729, -0.15582684282751913, 4.883087185713722),
    ),
    order=5,
)
# fmt: on

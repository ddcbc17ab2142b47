"""The Butcher tableau of each fixed-step method, by the name that `integrator` takes."""

from fractions import Fraction
from typing import NamedTuple


class Tableau(NamedTuple):
    """An explicit Runge–Kutta method. The time of a stage is the sum of its row."""

    rows: tuple[
        tuple[Fraction, ...], ...
    ]  # of the stages after the first: the weights of the slopes before it
    weights: tuple[Fraction, ...]
    order: int

    @classmethod
    def of(cls, *rows: str, weights: str, order: int) -> "Tableau":
        *stages, last = (tuple(map(Fraction, row.split())) for row in (*rows, weights))
        return cls(tuple(stages), last, order)

    @property
    def stages(self) -> int:
        return len(self.weights)


CONTROLLED = ("adaptive", "stiff", "auto")  # the other values of `integrator`, which choose their own steps
TABLEAUX = {
    "euler": Tableau.of(weights="1", order=1),
    "rk4": Tableau.of("1/2", "0 1/2", "0 0 1", weights="1/6 1/3 1/3 1/6", order=4),
}

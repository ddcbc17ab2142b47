"""What is to be least or greatest, and the constraints."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episweep.arrays import Floats

EQUAL = 1e-6  # of a limit's size: how near `==` must come


@dataclass(frozen=True)
class Quantity:
    """An output or a control, or one element of it."""

    name: str
    written: str
    place: int | None = None

    def of(self, values: Mapping[str, Floats]) -> Floats:
        """A view, from flat arrays."""
        return values[self.name][slice(None) if self.place is None else slice(self.place, self.place + 1)]


@dataclass(frozen=True)
class Constraint:
    """On each element of a quantity."""

    quantity: Quantity
    test: str  # <=, <, >=, > or ==
    limit: float

    @property
    def sign(self) -> int:
        return -1 if self.test[0] == ">" else 1

    def excess(self, values: Mapping[str, Floats]) -> Floats:
        return self.sign * (self.quantity.of(values) - self.limit)

    def holds(self, values: Mapping[str, Floats], size: float) -> bool:
        excess = self.excess(values)
        if self.test == "==":
            return bool(np.all(abs(excess) <= EQUAL * size))
        return bool(np.all(excess <= 0 if "=" in self.test else excess < 0))


@dataclass(frozen=True)
class Goal:
    quantity: Quantity
    sign: int  # -1 to maximise
    constraints: tuple[Constraint, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.quantity.name, *(each.quantity.name for each in self.constraints)]))

    def loss(self, values: Mapping[str, Floats]) -> float:
        return self.sign * float(self.quantity.of(values).item())

"""What is to be least or greatest, and the constraints."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episweep.arrays import Floats

EQUAL = 1e-6  # of a limit's size: how near `==` must come


@dataclass(frozen=True)
class Constraint:
    """On each element of an output."""

    name: str
    test: str  # <=, <, >=, > or ==
    limit: float

    @property
    def sign(self) -> int:
        return -1 if self.test[0] == ">" else 1

    def holds(self, values: Floats, size: float) -> bool:
        excess = self.sign * (values - self.limit)
        if self.test == "==":
            return bool(np.all(abs(excess) <= EQUAL * size))
        return bool(np.all(excess <= 0 if "=" in self.test else excess < 0))


@dataclass(frozen=True)
class Goal:
    name: str
    sign: int  # -1 to maximise
    constraints: tuple[Constraint, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.name, *(each.name for each in self.constraints)]))

    def loss(self, values: Mapping[str, Floats]) -> float:
        return self.sign * float(values[self.name].item())

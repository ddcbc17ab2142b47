"""What the engine needs of a model. Nothing outside `models/` and `kernels/` knows more than this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.arrays import Floats, Ints
from episweep.io.result import Coordinate, Variable
from episweep.solver.elements import Parameters
from episweep.solver.space import Columns, Space

Failures = NDArray[np.int8]  # for each scenario, 0 or 1 + the index of its reason
NOT_FINITE = "a_number_overflowed_or_was_undefined"
MOST_STEPS = "most_steps"  # a result's attribute


@dataclass(frozen=True)
class Output:
    unit: str
    about: str
    dims: tuple[str, ...] = ()  # its own, after the grid's
    summary: bool = True  # written unless the spec names its outputs
    # When it has an exact derivative: always, only with the parameter `smoothed_by` above 0, or never.
    smooth: Literal["always", "smoothing", "never"] = "always"
    derivative_of: str = ""  # another output; such a one gets neither gradients nor slopes
    smoothed_by: str = "smoothing"
    drawn: bool = False  # whether it depends on a draw of `m.random`, and so differs between replicates


@dataclass(frozen=True)
class Request:
    outputs: tuple[str, ...]
    wrt: tuple[str, ...] = ()
    differentiated: tuple[str, ...] = ()  # the outputs whose gradients are wanted
    tolerance: float = 0.0


class Answer(NamedTuple):
    values: dict[str, Floats]  # [scenario, *own dimensions]
    failures: Failures
    error: float = 0.0  # the worst relative error seen in checks of an approximation
    flags: Ints | None = None  # for each scenario, a bit for each of the solver's `warnings`
    steps: int = 0  # the most that error control tried in any scenario

    def with_rows(self, rows: Ints, new: "Answer") -> "Answer":
        """With other answers in these scenarios."""
        order = np.arange(len(self.failures))
        order[rows] = len(order) + np.arange(len(rows))
        return Answer.joined([self, new]).rows(order)

    def rows(self, rows: Ints) -> "Answer":
        values, flags = {name: x[rows] for name, x in self.values.items()}, self.flags
        return Answer(
            values, self.failures[rows], self.error, None if flags is None else flags[rows], self.steps
        )

    @staticmethod
    def joined(answers: "list[Answer]") -> "Answer":
        values = {name: np.concatenate([each.values[name] for each in answers]) for name in answers[0].values}
        flags = [each.flags for each in answers if each.flags is not None]
        failures, error = np.concatenate([x.failures for x in answers]), max(x.error for x in answers)
        steps = max(each.steps for each in answers)
        return Answer(values, failures, error, np.concatenate(flags) if flags else None, steps)


class Data(NamedTuple):
    """What a result records of its input data."""

    hash: str
    synthetic: bool = False
    coordinates: tuple[Coordinate, ...] = ()


class Solver(ABC):
    """A model with its data, ready for the scenarios of one space.

    It is pickled to workers, so it holds no path, and nothing made for one processor. Threads share it.
    The same columns always give the same bits.
    """

    data: Data
    request: Request
    outputs: Mapping[str, Output]
    # Roughly what a scenario takes on one core. It sizes blocks, so it is a formula and never a timing.
    seconds: float
    code: str = ""  # a hash of any code that is not episweep's own
    unused: frozenset[str] = frozenset()  # parameters whose defaults do not apply with this data
    gaps: frozenset[str] = frozenset()  # the outputs of which NaN is an answer
    reasons: tuple[str, ...] = (NOT_FINITE,)
    notices: tuple[str, ...] = ()  # reasons to doubt its numbers, which the result keeps
    # What single scenarios may be flagged for: a notice with {} for how many, or an attribute to count them in.
    warnings: tuple[str, ...] = ()
    method: str = ""  # how gradients are taken, and what that costs
    fewest: int = 24  # scenarios in a block, to fill the widest tile of lanes
    attributes: Mapping[str, Any] = {}  # for the result
    reviews: bool = False  # whether its answers can give cause to check the steps again

    @abstractmethod
    def evaluate(self, columns: Columns, count: int) -> Answer:
        """A value for each of `variables`. Failed scenarios may hold anything."""

    def warm(self, columns: Columns) -> None:
        """Compile the kernels, given one scenario."""
        self.evaluate(columns, 1)

    def examine(self, space: Space) -> list[str]:
        """Notices from trying a sample of the scenarios. This and the other checks may raise TooCoarse."""
        return []

    def foresee(self, space: Space) -> None:
        """Check now what `review` would, as far as can be, for a command that will not see every answer."""
        return

    def is_suspect(self, failures: Failures, warned: Ints) -> bool:
        """Whether a block is worth a review. `warned` counts its scenarios for each of `warnings`."""
        return False

    def review(self, space: Space, scenarios: Ints, answer: Answer) -> list[str]:
        """Notices from the answers that a run gave for these scenarios."""
        return []

    def shares(self, parameter: str) -> int:
        """How much work scenarios share by agreeing on this parameter. Blocks are cut across the highest."""
        return 0

    @property
    def variables(self) -> list[Variable]:
        variables = []
        for name in self.request.outputs:
            output = self.outputs[name]
            variables.append(Variable(name, output.dims, output.unit, output.about, not output.derivative_of))
            if name in self.request.differentiated:
                about = f"exact derivative of {name}"
                unit = f"{output.unit} per unit of wrt"
                variables.append(Variable(f"{name}_gradient", (*output.dims, "wrt"), unit, about))
        return variables


@dataclass(eq=False, repr=False)
class Model(ABC):
    name: str
    about: str
    parameters: "Parameters"
    outputs: dict[str, Output]
    aliases: Mapping[str, str] = field(default_factory=dict)  # other spellings of parameters

    @property
    def draws(self) -> bool:
        """Whether it uses `m.random`."""
        return any(output.drawn for output in self.outputs.values())

    @property
    def names(self) -> set[str]:
        """Those, besides its parameters' and its outputs', that a result or a simulation may hold."""
        return {dim for output in self.outputs.values() for dim in output.dims}

    def labels(self, dim: str) -> NDArray[Any]:
        """Of a dimension along which a parameter lies."""
        return np.array(list(self.parameters.places[dim]))

    def steps_with(self, output: str) -> tuple[set[str], set[str]]:
        """The parameters that act on an output only through a condition, and those that do so in part."""
        return set(), set()

    @abstractmethod
    def unread(self, space: Space, outputs: tuple[str, ...]) -> list[str]:
        """Notices of swept parameters that these outputs do not depend on."""

    @abstractmethod
    def solver(self, space: Space, request: Request) -> Solver:
        """Refuse what cannot be run. Raises ParameterError or InputError."""


class Lazy:
    """A mixin for objects whose cached properties, named with an underscore, are rebuilt after pickling."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

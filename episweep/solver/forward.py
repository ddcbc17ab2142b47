"""Derivatives forwards: a few parameters a pass, and every output at once."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from episweep.arrays import Floats
from episweep.ir import numbers, program
from episweep.ir.graph import Node
from episweep.ir.picks import Shape
from episweep.ir.program import Program, Role
from episweep.solver.base import Answer
from episweep.solver.compiled import Compiled
from episweep.solver.space import Columns
from episweep.transforms import driver, forward
from episweep.transforms.lowered import Form

if TYPE_CHECKING:
    from episweep.kernels.kernel import Given
    from episweep.solver.runner import Runner

_IN_ONE_PASS, _A_PASS = 6, 4  # directions


class Wrt(NamedTuple):
    """A parameter, or an element of one, to differentiate by."""

    column: str
    parameter: str
    shape: Shape
    place: int  # in C order

    @property
    def variable(self) -> Node:
        return program.variable(Role.PARAMETER, self.parameter, self.shape)

    @property
    def unit(self) -> Floats:
        return np.eye(1, math.prod(self.shape), self.place).reshape(self.shape)


def directions(count: int) -> int:
    return count if count <= _IN_ONE_PASS else math.ceil(count / math.ceil(count / _A_PASS))


def _seed(variable: Node, direction: int) -> Node:
    return program.variable(Role.INPUT, f"direction {direction} of {variable.data.name}", variable.shape)


def seeds(wrt: Sequence[Wrt]) -> list[dict[Node, Node]]:
    return [{each.variable: numbers.literal(each.unit)} for each in wrt]


def runs(count: int) -> float:
    """What so many derivatives cost, in plain runs."""
    return math.ceil(count / directions(count)) + 1.25 * count


def runner(
    compiled: Compiled, whole: Program, wrt: Sequence[Wrt], outputs: Sequence[str], nan_safe: bool
) -> "Runner":
    """In a single pass, nothing is worked out for a parameter that cannot reach it. Several passes share a kernel."""
    size = directions(len(wrt))
    given = [{each.variable: _seed(each.variable, k) for each in wrt} for k in range(size)]
    whole = driver.apply(
        "forward", forward.differentiate, whole, seeds(wrt) if size == len(wrt) else given, nan_safe
    )
    tangents = (forward.tangent(compiled.result(name), k) for name in outputs for k in range(size))
    written = program.assigned(whole)
    return compiled.runner(whole, [*compiled.lowered.results, *(x for x in tangents if x in written)])


def solve(
    compiled: Compiled,
    made: "Runner",
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    outputs: Sequence[str],
    more: Mapping[Any, "Given"] | None = None,
) -> Answer:
    from episweep.kernels.kernel import Given

    size, variables = directions(len(wrt)), {each.variable for each in wrt}
    gradients = {name: np.zeros((count, *compiled.result(name).shape[1:], len(wrt))) for name in outputs}
    for first in range(0, len(wrt), size):
        some = list(enumerate(wrt[first : first + size]))
        given = {_seed(x, k): Given(np.zeros((1, *x.shape))) for x in variables for k in range(size)}
        given |= {_seed(each.variable, k): Given(each.unit[None]) for k, each in some}
        results = made.run(columns, count, {**given, **(more or {})})
        for name, gradient in gradients.items():
            for k, _ in some:
                gradient[..., first + k] = results.get(forward.tangent(compiled.result(name), k), 0)
    answer = compiled.answer(results)
    return answer._replace(
        values=answer.values | {f"{name}_gradient": each for name, each in gradients.items()}
    )


def evaluate(
    compiled: Compiled,
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    outputs: Sequence[str],
    nan_safe: bool,
) -> Answer:
    def some(columns: Columns, count: int, form: Form, rows: object) -> Answer:
        made = compiled.once(
            ("forward", form, nan_safe),
            lambda: runner(compiled, compiled.program(form), wrt, outputs, nan_safe),
        )
        return solve(compiled, made, columns, count, wrt, outputs)

    return compiled.by_form(columns, count, some)

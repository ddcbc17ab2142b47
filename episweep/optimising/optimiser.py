"""The solver whose answer for a scenario is its best controls, and the outputs there."""

from dataclasses import dataclass

import numpy as np

from episweep import storage
from episweep.arrays import Floats
from episweep.io.result import CONVERGED, INFEASIBLE, NOT_CONVERGED, Coordinate, Variable
from episweep.optimising.controls import Controls
from episweep.optimising.goals import Goal
from episweep.optimising.point import Point
from episweep.solver.base import Answer, Solver
from episweep.solver.peaks import OpenPeaks
from episweep.solver.space import Axis, Columns, Space, take

_STEPS, _RUNS_A_STEP, _PYTHON = 2000, 6, 1e-3  # of a usual search; and seconds a step


@dataclass(eq=False)
class Optimiser(Solver):
    plain: Solver  # of the outputs, at the controls that are found
    model: OpenPeaks
    controls: Controls
    goal: Goal
    starts: int
    space: Space  # with the controls on its first axis
    draws: Axis | None
    chosen: list[Variable]  # the controls, as the result has them
    labels: list[Coordinate]  # of their dimensions
    # False if the model has taken the name `converged`, so that not converging has to be a failure.
    flagged: bool

    fewest = 1

    def __post_init__(self) -> None:
        plain = self.plain
        self.request, self.outputs, self.unused = plain.request, plain.outputs, plain.unused
        self.reasons = (*plain.reasons, INFEASIBLE, *[NOT_CONVERGED] * (not self.flagged))
        self.seconds = _STEPS * (_PYTHON + _RUNS_A_STEP * self.starts * plain.seconds)
        self.code = storage.digest(plain.code, storage.source_digest("optimising"))
        coordinates = {each.name: each for each in (*self.labels, *plain.data.coordinates)}
        self.data = plain.data._replace(coordinates=tuple(coordinates.values()))

    @property
    def variables(self) -> list[Variable]:
        flag = Variable(CONVERGED, (), "1", "1 at an optimum, and 0 where none was reached", is_verdict=True)
        return [*self.plain.variables, *self.chosen, *[flag] * self.flagged]

    def _with(self, columns: Columns, shares: Floats) -> dict[str, float | Floats]:
        return {**columns, **dict(zip(self.controls.columns, self.controls.at(shares).tolist(), strict=True))}

    def _point(self, columns: Columns) -> Point:
        drawn = self._with(columns, self.controls.usual) | dict(self.draws.columns if self.draws else {})
        return Point(self.model, self.controls, self.goal, self.space.follow(drawn), len(self.draws or [0]))

    def warm(self, columns: Columns) -> None:
        self._point(self._one(columns, 0)).warm()

    @staticmethod
    def _one(columns: Columns, row: int) -> Columns:
        return {name: float(np.ravel(x)[0]) for name, x in take(columns, slice(row, row + 1)).items()}

    def _optimum(self, columns: Columns) -> Answer:
        point = self._point(columns)
        search = point.best(self.starts)
        shares = self.controls.usual if isinstance(search, int) or search.best is None else search.best
        columns = self._with(columns, shares)
        answer = self.plain.evaluate(columns if self.draws else self.space.follow(columns), 1)
        runs, reader = point.runs(shares[None]), self.model.objective.compiled.reader
        values = answer.values | {
            x.name: reader.values(x.name, runs, reader.shapes[x.name])[:1] for x in self.chosen
        }
        if isinstance(search, int):
            failure = search
        elif search.best is None:
            failure = 1 + self.reasons.index(INFEASIBLE)
        else:
            failure = int(answer.failures[0]) or len(self.reasons) * (not (search.converged or self.flagged))
        if self.flagged:
            is_optimum = not (isinstance(search, int) or failure) and search.converged
            values[CONVERGED] = np.array([float(is_optimum)])
        return Answer(values, np.array([failure], np.int8))

    def evaluate(self, columns: Columns, count: int) -> Answer:
        return Answer.joined([self._optimum(self._one(columns, row)) for row in range(count)])

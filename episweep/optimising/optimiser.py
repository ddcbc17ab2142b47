"""The solver whose answer for a scenario is its best controls, and the outputs there."""

from dataclasses import dataclass, replace

import numpy as np

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.io.result import CONVERGED, INFEASIBLE, NOT_CONVERGED, Coordinate, Variable
from episweep.optimising.controls import Controls
from episweep.optimising.goals import Goal
from episweep.optimising.point import Point
from episweep.optimising.search import Search
from episweep.solver.base import Answer, Failures, Solver
from episweep.solver.peaks import OpenPeaks
from episweep.solver.space import Axis, Columns, Space, take
from episweep.sweeps.specs.draws import OverDraws

_STEPS, _RUNS_A_STEP, _PYTHON = 2000, 6, 1e-3  # of a usual search; and seconds a step
_CORRECTIONS = 3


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

    fewest, reviews = 1, True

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

    def _at(self, columns: Columns, shares: Floats) -> Answer:
        columns = self._with(columns, shares)
        return self.plain.evaluate(columns if self.draws else self.space.follow(columns), 1)

    def _corrected(self, columns: Columns, point: Point, search: Search) -> Search:
        """Under error control the search and the result take other steps, and so differ by about rtol.

        If the result would then pass a limit, the search goes on with that limit drawn in.
        """
        for attempt in range(_CORRECTIONS + 1):
            if search.best is None or self.model.objective.compiled.lowered.tableau:
                break
            values = self._at(columns, search.best).values
            means = {name: (x[..., 0] if self.draws else x).ravel() for name, x in values.items()}
            excesses = [
                max(float(x.excess(means).max()), 0) if x.test != "==" and x.quantity.name in means else 0
                for x in self.goal.constraints
            ]
            if not any(x > 0 for x in excesses):
                break
            if attempt == _CORRECTIONS:
                return replace(search, best=None)
            pairs = zip(search.goal.constraints, excesses, strict=True)
            tighter = tuple(replace(x, limit=x.limit - 3 * x.sign * excess) for x, excess in pairs)
            goal = replace(self.goal, constraints=tighter)
            search = Search(goal, search.sizes, search.best)
            point.run([search])
        return search

    def _optimum(self, columns: Columns) -> Answer:
        point = self._point(columns)
        search = point.best(self.starts)
        search = search if isinstance(search, int) else self._corrected(columns, point, search)
        shares = self.controls.usual if isinstance(search, int) or search.best is None else search.best
        answer = self._at(columns, shares)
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
        return Answer(values, np.array([failure], np.int8), steps=answer.steps)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        return Answer.joined([self._optimum(self._one(columns, row)) for row in range(count)])

    def foresee(self, space: Space) -> None:
        if self.model.is_checked:
            ends = np.unique([0, space.size - 1])
            self.review(space, ends, self.evaluate(space.at(ends), len(ends)))

    def is_suspect(self, failures: Failures, warned: Ints) -> bool:
        return True

    def review(self, space: Space, scenarios: Ints, answer: Answer) -> list[str]:
        """A sweep's checks, at the controls that were found; or, where none were, at the first start."""
        points = space.at(scenarios)
        columns = {name: np.asarray(points[name]) for axis in space.axes for name in axis.columns}
        elements = self.model.objective.compiled.reader.elements
        for column, usual in zip(self.controls.columns, self.controls.at(self.controls.usual), strict=True):
            array = column.partition("[")[0]
            place = 0 if column == array else elements[array][column]
            found = answer.values[array].reshape(len(scenarios), -1)[:, place]
            columns[column] = np.where(answer.failures, usual, found)
        axes = (Axis("optimum", columns), *([self.draws] if self.draws else []))
        single = self.plain.inner if isinstance(self.plain, OverDraws) else self.plain
        return single.examine(replace(self.space, axes=axes))

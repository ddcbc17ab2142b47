"""What a search asks of a model: its outputs at many points, and the gradient of any weighted sum of them.

    answer = objective.values(points, count)
    gradient = objective.gradient(points, count, weights)

Every fitter and the optimiser run a model through this, and nothing else. A point has a lane of the kernel.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.solver import gradients
from episweep.solver.base import Answer
from episweep.solver.compiled import Compiled
from episweep.solver.forward import Wrt
from episweep.solver.space import Columns, Space, take
from episweep.solver.state import SaveAt


@dataclass(frozen=True)
class Objective:
    """A point is seen at each time of `save_at`, or else at the end of each scenario of `space`.

    A point whose `days` end before a time stays as it ended.
    """

    compiled: Compiled
    space: Space  # It sets whatever the points do not.
    varied: tuple[str, ...]  # the columns of a gradient
    save_at: SaveAt | None = None

    @functools.cached_property
    def _wrt(self) -> list[Wrt]:
        reader, arrays = self.compiled.reader, [name.partition("[")[0] for name in self.varied]
        return [
            Wrt(name, array, reader.shapes[array], 0 if name == array else reader.elements[array][name])
            for name, array in zip(self.varied, arrays, strict=True)
        ]

    @property
    def times(self) -> int:
        return len(self.save_at.times) if self.save_at else self.space.size

    @property
    def seconds(self) -> float:
        """For one point. A sweep along `days` has shared out the cost of its run among them."""
        return self.compiled.seconds * (1 if self.compiled.last_day else self.times)

    def _scenarios(self, points: Columns, count: int) -> Columns:
        if not self.space.axes:
            return self.space.follow({**self.space.fixed, **points})
        point, scenario = np.divmod(np.arange(count * self.space.size), self.space.size)
        columns = {**self.space.fixed, **take(points, point)}
        return self.space.follow(columns | {**take(self.space.axes[0].columns, scenario)})

    def _held(self, columns: Columns, count: int) -> tuple[Ints, Ints] | None:
        """The index that reads `[point, time]` no later than each point's own end, if those differ."""
        if not self.save_at or not np.ndim(days := columns.get("days", 0)):
            return None
        last = np.searchsorted(self.save_at.times, np.reshape(days, (count, 1)))
        return np.arange(count)[:, None], np.minimum(np.arange(self.times), last)

    def values(self, points: Columns, count: int) -> Answer:
        """Each output is `[point, time, element]`, and the failures are `[point, time]`."""
        columns = self._scenarios(points, count)
        answer = self.compiled.values(columns, count * self.space.size, self.save_at)
        held = self._held(columns, count) or slice(None)
        values = {name: x.reshape(count, self.times, -1)[held] for name, x in answer.values.items()}
        return Answer(values, answer.failures.reshape(count, self.times)[held], steps=answer.steps)

    def gradient(self, points: Columns, count: int, weights: Mapping[str, Floats]) -> Floats:
        """`[point, varied]`, of the sum of the values times `weights`, which have their shapes."""
        columns, save_at, seeds = self._scenarios(points, count), self.save_at, dict(weights)
        if held := self._held(columns, count):
            for name, weight in weights.items():
                seeds[name] = np.zeros_like(weight)
                np.add.at(seeds[name], held, weight)
        scenarios = [count * self.space.size]
        if save_at:  # A stop without weight is left out. The first stays, since it decides the kernel.
            is_stop = np.any([x.any(axis=(0, 2)) for x in seeds.values()], axis=0)
            is_stop[[0, -1]] = True
            save_at, seeds = (
                SaveAt(save_at.times[is_stop]),
                {name: x[:, is_stop] for name, x in seeds.items()},
            )
            scenarios.append(len(save_at.times))
        seeds = {
            name: x.reshape(*scenarios, *self.compiled.result(name).shape[1:]) for name, x in seeds.items()
        }
        answer = gradients.vjp(self.compiled, columns, scenarios[0], self._wrt, seeds, save_at)
        return answer.values["gradient"].reshape(count, self.space.size, -1).sum(axis=1)  # type: ignore[no-any-return]

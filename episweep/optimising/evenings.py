"""A model as a search needs it: each peak as the values of every evening, and one reverse pass for any weighted sum.

It is a copy of the model's equations, in which:

- a peak is a `final`. A run stops on each day in turn, and beside it is the value `at_start`;
- a `final` that read a peak reads a parameter in its place, through which the search gives it the smoothed peak;
- `m.days` is a parameter of its own, so that stopping early changes nothing;
- a control that the goal names is an output.
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.dates import to_day
from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language.equations import Key, Read
from episweep.language.parameter import Parameter
from episweep.optimising.controls import Controls
from episweep.solver import backward
from episweep.solver.base import Answer
from episweep.solver.bound import Bound
from episweep.solver.elements import TABLES
from episweep.solver.forward import Wrt
from episweep.solver.space import Axis, Columns, Space, take

Arrays = dict[str, Floats]
_HORIZON = "all days"
_NUMBERS_AT_ONCE = 1 << 22


def _first(peak: str) -> str:
    return f"{peak} at first"


def _smoothed(peak: str) -> str:
    return f"{peak} smoothed"


def _leaf(name: str, shape: tuple[int, ...], whole: bool = False) -> Node:
    return graph.make(ops.PARAMETER, (), Read(name, whole), shape)


@dataclass(frozen=True)
class Runs:
    columns: Columns
    tables: Arrays  # [run, element] of each parameter that the search sets
    days: Ints  # [run]


class Evenings:
    def __init__(self, model: Bound, space: Space, controls: Controls, names: Sequence[str]) -> None:
        """`space` has the controls on an axis. `names` are outputs or controls."""
        self.names = tuple(names)
        self.last_day = (
            None
            if "days" in model.parameters
            else to_day(model.settings["last_day"]) - to_day(model.loaded.first_day)
        )
        changed = self._changed(model)
        places = [model.parameters.locate(name) or (name, name, 0) for name in controls.columns]
        self.wrt = [Wrt(name, array, model.parameters.shape(array), place) for name, array, place in places]
        self.controls = len(self.wrt)  # The smoothed peaks follow them.
        self.set = list(dict.fromkeys(each.parameter for each in self.wrt))
        for peak in self.read:
            shape = changed.parameters.shape(name := _smoothed(peak))
            self.wrt += [Wrt(name, name, shape, k) for k in range(math.prod(shape))]
        self.finals = [name for name in names if name not in self.peaks]
        outputs = (*self.finals, *self.peaks, *map(_first, self.peaks))
        moved = frozenset(each.parameter for each in self.wrt)
        self.compiled = compiled = changed.compiled(self._space(space), outputs, moved)
        self.reader = compiled.reader
        compiled.read_by_run(moved)
        self.shapes = {name: compiled.result(name).shape[1:] for name in outputs}

    def _changed(self, model: Bound) -> Bound:
        old, changed = model.equations, copy.copy(model)
        asked = [Key("outputs", name) for name in self.names if name in old.kinds]
        read = [x.data for x in old.sources(asked) if x.op is ops.OUTPUT]
        self.read = [name for name in dict.fromkeys(read) if old.kinds[name] == "peak"]
        self.peaks = [x for x in dict.fromkeys([*self.names, *self.read]) if old.kinds.get(x) == "peak"]

        def rule(node: Node) -> Node | None:
            if node.op is ops.PARAMETER and node.data.name == "days":
                return _leaf(_HORIZON, (), node.data.whole)
            return (
                _leaf(_smoothed(node.data), node.shape)
                if node.op is ops.OUTPUT and node.data in self.read
                else None
            )

        nodes = dict(old.mapped(lambda started: graph.Rewrite(rule)).nodes)
        kinds, more = dict(old.kinds), dict[Key, Node]()
        changed.parameters = parameters = copy.deepcopy(model.parameters)
        parameters["days"] = parameters[_HORIZON] = Parameter(1, whole=True)
        for name in self.peaks:
            node = nodes[Key("outputs", name)]
            kinds |= {name: "final", _first(name): "at_start"}
            more[Key("outputs", _first(name))] = node
            dims = {f"{name} axis {k}": {str(j): j for j in range(n)} for k, n in enumerate(node.shape)}
            parameters.places |= dims
            parameters[_smoothed(name)] = Parameter(0.0, dims=tuple(dims))
        for name in (x for x in self.names if x not in old.kinds):
            more[Key("outputs", name)], kinds[name] = _leaf(name, parameters.shape(name)), "final"
        changed.equations = replace(old, nodes=more | nodes, kinds=kinds)
        changed.declared = copy.copy(model.declared)
        vars(changed.declared)["check"] = None  # It has passed the real scenarios, and these are not.
        return changed

    def _space(self, space: Space) -> Space:
        """With every day as a scenario."""
        fixed = {**space.fixed, **{_smoothed(name): 0.0 for name in self.peaks}}
        if self.last_day:
            fixed["days"] = self.last_day
        longest = replace(space, fixed=fixed).values("days")[-1]

        def renamed(columns: Mapping[str, Any]) -> dict[str, Any]:
            return {_HORIZON if name == "days" else name: x for name, x in columns.items()}

        axes = [replace(axis, columns=renamed(axis.columns)) for axis in space.axes]
        days = Axis("[days]", {"days": np.arange(1.0, longest + 1)})
        return replace(space, fixed=renamed(fixed), axes=(*axes, days))

    def runs(self, columns: Columns, count: int) -> Runs:
        """For scenarios whose controls are yet to be set."""
        tables = {}
        for name in self.set:
            given = self.reader.values(name, columns, self.reader.shapes[name])
            tables[name] = np.broadcast_to(given.reshape(len(given), -1), (count, given[0].size))
        tables |= {_smoothed(x): np.ones((count, math.prod(self.shapes[x]))) for x in self.read}
        days = self.last_day or columns["days"]
        kept = {name: x for name, x in columns.items() if name.partition("[")[0] not in tables}
        return Runs(kept | {_HORIZON: days}, tables, np.broadcast_to(days, count).astype(np.int64))

    def crossed(self, draws: Runs, controls: Floats) -> Runs:
        """Each row of `controls` with each draw."""
        rows = np.tile(np.arange(len(draws.days)), len(controls))
        tables = {name: table[rows] for name, table in draws.tables.items()}
        values = np.repeat(controls, len(draws.days), axis=0)
        for name, table in tables.items():
            own = [k for k in range(self.controls) if self.wrt[k].parameter == name]
            table[:, [self.wrt[k].place for k in own]] = values[:, own]
        return Runs(take(draws.columns, rows), tables, draws.days[rows])

    def _batches(self, runs: Runs, run: Ints, day: Ints) -> Iterator[tuple[slice, Columns, int]]:
        """Scenarios that stop these runs, in rising order, on these days. No run is split."""
        width = sum(x.shape[1] for x in runs.tables.values()) + sum(map(math.prod, self.shapes.values()))
        step = max(_NUMBERS_AT_ONCE * len(runs.days) // (width * len(run)) // 24, 1) * 24
        for first in range(0, len(runs.days), step):
            rows = slice(*np.searchsorted(run, [first, first + step]))
            columns: dict[str, Any] = {**take(runs.columns, run[rows]), TABLES: runs.tables}
            columns |= dict.fromkeys(runs.tables, run[rows] * 1.0)
            columns["days"] = np.minimum(day[rows], runs.days[run[rows]]) * 1.0
            yield rows, columns, len(run[rows])

    def _values(self, runs: Runs, days: Ints) -> tuple[Arrays, Ints]:
        count = len(runs.days)
        batches = self._batches(runs, np.repeat(np.arange(count), len(days)), np.tile(days, count))
        answer = Answer.joined([self.compiled.values(columns, n) for _, columns, n in batches])
        found = {name: x.reshape(count, len(days), -1) for name, x in answer.values.items()}
        return found, answer.failures.reshape(count, -1)[:, -1].astype(np.int64)

    def values(self, runs: Runs) -> tuple[Arrays, Arrays, Ints]:
        """The outputs that are no peaks as `[run, element]`, the peaks as `[run, element, day]`, and the failures."""
        last = runs.days.max()
        found, failures = self._values(runs, np.arange(1 if self.peaks else last, last + 1))
        daily = {
            name: np.concatenate([found[_first(name)][:, :1], found[name]], axis=1).swapaxes(1, 2)
            for name in self.peaks
        }
        return {name: found[name][:, -1] for name in self.finals}, daily, failures

    def given_peaks(self, runs: Runs, peaks: Arrays) -> tuple[Arrays, Ints]:
        """The outputs that are no peaks, once those that they read have these values, which `runs` then keeps."""
        runs.tables.update({_smoothed(name): peaks[name] for name in self.read})
        found, failures = self._values(runs, runs.days.max(keepdims=True))
        return {name: found[name][:, -1] for name in self.finals}, failures

    def _weighted(self, runs: Runs, finals: Arrays, daily: Arrays) -> Floats:
        """`[run, wrt]`. Only the days that have any weight are stops."""
        count, last = len(runs.days), runs.days.max()
        wanted = np.zeros((count, last), bool)
        wanted[:, -1] = True
        for each in daily.values():
            wanted |= each[..., 1:].any(axis=1)
        run, day = np.nonzero(wanted)
        ends = (day == last - 1)[:, None]
        weights = {name: np.zeros((len(run), math.prod(shape))) for name, shape in self.shapes.items()}
        weights |= {name: each[run] * ends for name, each in finals.items()}
        for name, each in daily.items():
            weights |= {name: each[run, :, day + 1], _first(name): each[run, :, 0] * ends}
        found = np.empty((count, len(self.wrt)))
        for rows, columns, number in self._batches(runs, run, day + 1):
            some = {name: x[rows].reshape(-1, *self.shapes[name]) for name, x in weights.items()}
            answer = backward.weighted(self.compiled, columns, number, self.wrt, some, False, True)
            gradient = answer.values["gradient"]
            wrong = ~np.isfinite(gradient).all(axis=1)
            if (wrong & ends[rows, 0] & (answer.failures == 0)).any():
                again = backward.weighted(self.compiled, columns, number, self.wrt, some, True, True)
                gradient[wrong] = again.values["gradient"][wrong]
            found[run[rows]] = gradient
        return found

    def gradient(self, runs: Runs, weights: Arrays, shares: Arrays) -> Floats:
        """`[run, control]`, of the outputs times their `weights`. A peak is its days times their `shares`."""
        finals, found, end = {name: weights[name] for name in self.finals}, np.zeros(1), self.controls
        of_peaks = {name: weights.get(name, 0.0) + 0 * shares[name][..., 0] for name in self.peaks}
        if self.read:
            found, finals = (first := self._weighted(runs, finals, {})), {}
            for name in self.read:
                of_peaks[name] += first[:, end : (end := end + of_peaks[name].shape[1])]
        found = found + self._weighted(
            runs, finals, {x: of_peaks[x][..., None] * shares[x] for x in self.peaks}
        )
        return found[:, : self.controls]

"""A model whose peaks are opened up, so that a search can smooth them. In a copy of its equations:

- a peak is a `final`, and so gives at each stop the value that it was the largest of. Under error control it gives
  the largest of the day that has just ended;
- a `final` that read a peak reads a parameter in its place, through which the search gives the smoothed peak;
- any other `final` is 0 until the run's end, so that no earlier stop can make it or its derivative NaN;
- `m.days` is a parameter of its own, which a stop does not change;
- a parameter that is asked for is an output.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply
from episweep.language.equations import PEAK_OF_DAY, Key, Read
from episweep.language.parameter import Parameter
from episweep.solver import steps
from episweep.solver.bound import Bound
from episweep.solver.objective import Objective
from episweep.solver.space import Columns, Space
from episweep.solver.state import SaveAt

Arrays = dict[str, Floats]
_HORIZON = "all days"


def _smoothed(peak: str) -> str:
    return f"{peak} smoothed"


def _leaf(name: str, shape: tuple[int, ...] = (), whole: bool = False) -> Node:
    return graph.make(ops.PARAMETER, (), Read(name, whole), shape)


def _opened(model: Bound, names: Sequence[str], peaks: Sequence[str]) -> Bound:
    old, first_day = model.equations, model.loaded.first_day
    has_days = "days" in model.parameters
    horizon = _leaf(_HORIZON, whole=True) if has_days else (model.settings["last_day"] - first_day).days
    end = apply(ops.ADD, _leaf("start", whole=True), horizon) if old.has_history else horizon
    given = {_leaf("days", whole=True): horizon} if has_days else {}
    parameters = copy.deepcopy(model.parameters)
    parameters[_HORIZON] = Parameter(1, whole=True)
    for name in peaks:
        shape = old.nodes[Key("outputs", name)].shape
        given[graph.make(ops.OUTPUT, (), name, shape)] = _leaf(_smoothed(name), shape)
        dims = {f"{name} axis {k}": {str(j): j for j in range(n)} for k, n in enumerate(shape)}
        parameters.places |= dims
        parameters[_smoothed(name)] = Parameter(0.0, dims=tuple(dims))
    nodes = dict(old.mapped(lambda started: graph.Rewrite(given=given)).nodes)
    for key in (Key("outputs", name) for name, kind in old.kinds.items() if kind == "final" and peaks):
        nodes[key] = apply(ops.WHERE, apply(ops.EQ, graph.make(ops.TIME), end), nodes[key], 0)
    asked = [name for name in names if name not in old.kinds]
    nodes |= {Key("outputs", name): _leaf(name, parameters.shape(name)) for name in asked}
    kinds = {**old.kinds, **dict.fromkeys([*peaks, *asked], "final")}
    if not model.tableau:
        kinds |= {name: PEAK_OF_DAY for name in peaks if name in old.of_instants("peak")}
    opened = model.rewritten(replace(old, nodes=nodes, kinds=kinds))
    opened.parameters = parameters
    return opened


class OpenPeaks:
    def __init__(self, model: Bound, space: Space, controls: tuple[str, ...], names: Sequence[str]) -> None:
        """`space` has the controls on an axis. `names` are outputs, or parameters among the controls."""
        kinds = model.equations.kinds
        sources = model.equations.sources(Key("outputs", name) for name in names if name in kinds)
        read = [x.data for x in sources if x.op is ops.OUTPUT and kinds[x.data] == "peak"]
        self.peaks = [name for name in dict.fromkeys([*names, *read]) if kinds.get(name) == "peak"]
        self.finals = [name for name in names if name not in self.peaks]
        opened = _opened(model, names, self.peaks)
        # For each peak that a final reads, the columns through which it is given.
        self.read = {name: opened.parameters.elements(_smoothed(name)) for name in read}
        smoothed = [column for columns in self.read.values() for column in columns]
        self.controls, varied = len(controls), (*controls, *smoothed)
        fixed = {**dict.fromkeys([*map(_smoothed, read), *smoothed], 1.0), _HORIZON: np.nan}
        own = Space({}, fixed, leaders={_HORIZON: "days"} if "days" in model.parameters else {})
        space = replace(space, fixed={**space.fixed, **fixed}, leaders={**space.leaders, **own.leaders})
        moved = frozenset(column.partition("[")[0] for column in varied)
        self.objective = Objective(opened.compiled(space, (*self.finals, *self.peaks), moved), own, varied)
        # Whether the check of steps may change the integrator.
        self.is_checked = steps.can_be_checked(self.objective.compiled, space) and not model.names_steps(
            space.given
        )

    def _at(self, runs: Columns, every_day: bool) -> Objective:
        if not self.peaks:
            return self.objective
        days = self.objective.compiled.last_day or runs["days"]
        times = np.arange(np.max(days) + 1) if every_day else np.union1d([0], days)
        return replace(self.objective, save_at=SaveAt(times))

    def values(self, runs: Columns, count: int, every_day: bool = True) -> tuple[Arrays, Arrays, Ints]:
        """The outputs that are no peaks as `[run, element]`, the peaks as `[run, element, day]`, and the failures."""
        answer = self._at(runs, every_day).values(runs, count)
        finals = {name: answer.values[name][:, -1] for name in self.finals}
        daily = {name: answer.values[name].swapaxes(1, 2) for name in self.peaks}
        return finals, daily, answer.failures[:, -1].astype(np.int64)

    def given(self, runs: Columns, peaks: Mapping[str, Floats]) -> Columns:
        """The runs in which finals read these peaks."""
        return {
            **runs,
            **{x: peaks[name][:, k] for name, own in self.read.items() for k, x in enumerate(own)},
        }

    def _weighted(self, runs: Columns, count: int, finals: Arrays, daily: Arrays, every_day: bool) -> Floats:
        objective = self._at(runs, every_day)
        weights = {
            name: np.zeros((count, objective.times, x.shape[1])) for name, x in (finals | daily).items()
        }
        for name, weight in finals.items():
            weights[name][:, -1] = weight
        weights |= {name: x.swapaxes(1, 2) for name, x in daily.items() if every_day}
        return objective.gradient(runs, count, weights)

    def gradient(self, runs: Columns, count: int, weights: Arrays, shares: Arrays) -> Floats:
        """`[run, control]`, of the outputs times their `weights`. A peak is its days times their `shares`."""
        finals, direct, end = {name: weights[name] for name in self.finals}, np.zeros(1), self.controls
        of_peaks = {name: weights.get(name, 0.0) + 0 * shares[name][..., 0] for name in self.peaks}
        if self.read:  # A first pass finds how much the finals gain by each peak.
            direct = self._weighted(runs, count, finals, shares, every_day=False)
            finals = {name: 0 * weight for name, weight in finals.items()}
            for name, columns in self.read.items():
                of_peaks[name] += direct[:, end : (end := end + len(columns))]
        daily = {name: of_peaks[name][..., None] * shares[name] for name in self.peaks}
        return (direct + self._weighted(runs, count, finals, daily, every_day=True))[:, : self.controls]

"""Training reduced coupling: for each product and day, the pivots of its operand and the small matrix."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from episweep.arrays import Floats
from episweep.ir.program import Over
from episweep.solver import forward, sampling
from episweep.solver.compiled import Compiled
from episweep.solver.forward import Wrt
from episweep.solver.interpolation import Interpolation
from episweep.solver.space import Space, take
from episweep.transforms import coupling, forward as tangents
from episweep.transforms.coupling import Site
from episweep.transforms.lowered import Form

if TYPE_CHECKING:
    from episweep.kernels.kernel import Given
    from episweep.solver.runner import Runner

_TRAINING = 192  # scenarios
_SNAPSHOT_BYTES = 512 << 20
Coupling: TypeAlias = "Mapping[Any, Given]"  # what the reduced kernel is given
Trained: TypeAlias = Mapping[Site, Mapping[int, Interpolation]]  # by day


@dataclass(frozen=True)
class Reduction:
    compiled: Compiled
    wrt: Sequence[Wrt]
    space: Space
    finest: float  # residual

    def sites(self, one_step: bool) -> list[Site]:
        """A history that is shared costs little, and stays exact."""
        loops = (Over.DAYS,) if self.compiled.share_history else (Over.HISTORY, Over.DAYS)
        return coupling.sites(self.compiled.program(Form(one_step)), loops)

    @property
    def _longest(self) -> float:
        return self.compiled.last_day or float(self.space.values("days")[-1])

    def obstacle(self) -> str | None:
        days = {Over.HISTORY: self.compiled.history_days, Over.DAYS: self._longest}
        numbers = sum(site.node.args[0].size * days[site.loop] for site in self.sites(True))
        if 8 * numbers * _TRAINING * (1 + len(self.wrt)) > _SNAPSHOT_BYTES:
            return "there are too many places and days to train on"
        return None if numbers else "no table has enough links to gain"

    def _watched(self, site: Site) -> list[Any]:
        return [site.snapshots, *(tangents.tangent(site.snapshots, k) for k in range(len(self.wrt)))]

    def _watcher(self, one_step: bool) -> "Runner":
        sites = self.sites(one_step)
        whole = coupling.watched(self.compiled.program(Form(one_step)), sites)
        results = [x for site in sites for x in (*self._watched(site), site.matrix)]
        return self.compiled.runner(
            tangents.differentiate(whole, forward.seeds(self.wrt), False), results, share_history=False
        )

    def train(self, holding: Mapping[str, float]) -> Trained:
        """From the operands of a sample of the scenarios that have these values, and from their derivatives."""
        columns = {
            **self.space.at(sampling.scenarios(self.space, _TRAINING, 0, holding)),
            "days": self._longest,
        }
        compiled, one_step = self.compiled, bool(np.max(columns.get("steps_per_day", 1)) == 1)
        runner, sites = (
            compiled.once(("watched", one_step), lambda: self._watcher(one_step)),
            self.sites(one_step),
        )
        start = (
            int(np.max(columns["start"]) - compiled.reader.first_day)
            if compiled.lowered.equations.has_history
            else 0
        )
        days = {Over.HISTORY: range(start), Over.DAYS: range(start, start + int(self._longest))}
        seen, lanes = {site: list[Floats]() for site in sites}, runner.kernel.tile.lanes
        for first in range(0, _TRAINING, lanes):
            traced = runner.snapshots(take(columns, slice(first, first + lanes)), days[Over.DAYS].stop)
            for site in sites:
                own = (traced[x][days[site.loop].start : days[site.loop].stop] for x in self._watched(site))
                seen[site] += [
                    x.copy() if start else x for x in own
                ]  # so as not to hold the other loop's days
        made: dict[Site, dict[int, Interpolation]] = {site: {} for site in sites}
        for site in sites:
            for k, day in enumerate(days[site.loop]):
                snapshots = np.hstack([x.reshape(len(x), -1) for each in seen[site] for x in each[k]])
                snapshots[~np.isfinite(snapshots)] = 0
                table = site.node.data.matrices[int(traced[site.matrix][day, 0, 0])]
                made[site][day] = Interpolation(snapshots, table, self.finest, site.rank)
        return made

    @staticmethod
    def coupling(trained: Trained, residual: float) -> Coupling:
        from episweep.kernels import packing
        from episweep.kernels.kernel import Given

        given: dict[Any, Given] = {}
        for site, by_day in trained.items():
            pivots, rows = np.zeros((max(by_day, default=0) + 1, site.rank)), math.prod(site.node.data.rows)
            small: list[Any] = [np.empty((0, rows))] * len(pivots)
            for day, each in by_day.items():
                chosen, small[day] = each.at(residual)
                pivots[day, : len(chosen)] = chosen
            given[site.pivots], table = Given(pivots), site.stand_in
            given |= {
                (table, field, "double"): Given(x) for field, x in packing.dense(small)._asdict().items()
            }
        return given

    @staticmethod
    def rank(given: Coupling) -> float:
        """The mean, over the days on which a product is more than one term."""
        spans = (x.rows for key, x in given.items() if isinstance(key, tuple) and key[1] == "first_entry")
        ranks = np.concatenate([each[:, 1] - each[:, 0] for each in spans])
        return float(ranks[ranks > 1].sum() / max((ranks > 1).sum(), 1))

    @staticmethod
    def in_float32(given: Coupling) -> Coupling:
        tables = {key: x for key, x in given.items() if isinstance(key, tuple)}
        single = {
            (*key[:2], "float"): x._replace(rows=x.rows.astype(np.float32)) if key[1] == "values" else x
            for key, x in tables.items()
        }
        return {key: x for key, x in given.items() if key not in tables} | single

"""From pieces to the result file, one block at a time, so that memory does not grow with the sweep."""

import functools
from collections.abc import Set
from dataclasses import replace
from pathlib import Path

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.io import notices, result
from episweep.io.pieces import Pieces
from episweep.io.result import Coordinate, Layout, Variable
from episweep.sweeps.running.plan import Plan
from episweep.sweeps.running.slopes import Differences
from episweep.sweeps.running.warnings import WarningCounts


def _layout(plan: Plan, complete: bool) -> Layout:
    layout = plan.layout
    variables, coordinates = list(layout.variables), list(layout.coordinates)
    if plan.sloped and (sloped := [v for v in variables if v.has_slope]):
        coordinates.append(Coordinate("axis", "axis", np.array(plan.sloped), "axis of the slope"))
        for v in sloped:
            about = f"slope of {v.name} between neighbouring grid points"
            variables.append(
                Variable(f"{v.name}_slope", (*v.dims, "axis"), f"{v.unit} per unit of axis", about)
            )
    reasons = list(layout.reasons) + [result.NOT_RUN] * (not complete)
    attributes = {**layout.attributes, "complete": 0}
    return replace(
        layout, coordinates=coordinates, variables=variables, reasons=reasons, attributes=attributes
    )


class _Slopes:
    def __init__(self, plan: Plan, pieces: Pieces, done: Set[int]) -> None:
        self.plan, self.done = plan, done
        points = {coordinate.name: coordinate.values for coordinate in plan.layout.coordinates}
        self.axes = [(plan.layout.grid.index(name), Differences(points[name])) for name in plan.sloped]
        # Every output of a block reads the same neighbours.
        self._values = functools.lru_cache(2 * len(self.axes))(
            lambda block: plan.view(block, pieces.peek(block))[1].values
        )

    def _planes(self, block: int, name: str, axis: int, own: Floats, points: Ints) -> Floats:
        """At these points of an axis, from whichever blocks in line with this one hold them."""
        blocks = self.plan.blocks
        homes, within = np.divmod(points, blocks.block[axis])
        here = block // blocks.stride(axis) % blocks.counts[axis]
        planes, order = np.empty_like(own, shape=(len(points), *own.shape[1:])), np.argsort(homes)
        for rows in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1):
            other = block + int(homes[rows[0]] - here) * blocks.stride(axis)
            if other == block:
                planes[rows] = own[within[rows]]
            elif other in self.done:
                planes[rows] = np.moveaxis(self._values(other)[name], axis, 0)[within[rows]]
            else:
                planes[rows] = np.nan
        return planes

    def of(self, block: int, name: str, values: Floats) -> Floats:
        box = self.plan.blocks.box(block)
        slopes, one = np.empty((*values.shape, len(self.axes))), np.empty_like(values)
        for k, (axis, differences) in enumerate(self.axes):
            along = np.moveaxis(values, axis, 0)
            read = functools.partial(self._planes, block, name, axis, along)
            differences.fill(np.moveaxis(one, axis, 0), along, box[axis].start, read)
            slopes[..., k] = one
        return slopes


def write(path: Path, plan: Plan, pieces: Pieces, done: Set[int]) -> int:
    """Write the blocks in `done`, whose pieces have been checked. Returns how many scenarios failed."""
    complete, slopes = len(done) == len(plan.blocks), _Slopes(plan, pieces, done)
    layout, failed, worst = _layout(plan, complete), 0, 0.0
    warnings = WarningCounts(plan)
    with result.create(path, layout, plan.blocks.block) as (file, check):
        datasets = {name: file[name] for name in (result.FAILURE, *(v.name for v in layout.variables))}
        for block in range(len(plan.blocks)):
            check()
            box = plan.blocks.box(block)
            if block not in done:
                datasets[result.FAILURE][box] = np.full(
                    plan.blocks.extent(block), len(layout.reasons), np.int8
                )
                continue
            answer = plan.view(block, piece := pieces.peek(block))[1]
            warnings.add(answer, plan.warned(block, piece))
            lost = np.count_nonzero(answer.failures)
            failed, worst = failed + int(lost), max(worst, answer.error)
            result.write_block(datasets[result.FAILURE], box, answer.failures)
            for name, values in answer.values.items():
                result.write_block(datasets[name], box, values)
                if f"{name}_slope" in datasets:
                    slope = slopes.of(block, name, values)
                    if lost:  # A central difference skips its own point, and would hide the failure.
                        slope[answer.failures != 0] = np.nan
                    result.write_block(datasets[f"{name}_slope"], box, slope)
        file.attrs["failed"] = failed
        file.attrs.update(warnings.attributes)
        if "tolerance" in layout.attributes:
            file.attrs["worst_error"] = worst
        file.flush()
        file.attrs.modify("complete", int(complete))
    notices.tell(warnings.notices)
    return failed

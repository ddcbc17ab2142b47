"""From pieces to the result file, one block at a time, so that memory does not grow with the sweep."""

from collections.abc import Set
from dataclasses import replace
from pathlib import Path

import numpy as np

from episweep.arrays import Floats
from episweep.io import notices, result
from episweep.io.pieces import Pieces
from episweep.io.result import Coordinate, Layout, Variable
from episweep.sweeps.running.doubts import Doubts
from episweep.sweeps.running.plan import Plan
from episweep.sweeps.running.slopes import Differences

NOT_RUN = "not_run_yet"


def _layout(plan: Plan, complete: bool) -> Layout:
    layout, variables = plan.layout, list(plan.layout.variables)
    coordinates = list(layout.coordinates)
    if plan.sloped and (sloped := [v for v in variables if v.has_slope]):
        coordinates.append(Coordinate("axis", "axis", np.array(plan.sloped), "axis of the slope"))
        for v in sloped:
            about = f"slope of {v.name} between neighbouring grid points"
            variables.append(
                Variable(f"{v.name}_slope", (*v.dims, "axis"), f"{v.unit} per unit of axis", about)
            )
    reasons = list(layout.reasons) + [NOT_RUN] * (not complete)
    attributes = {**layout.attributes, "complete": 0}
    return replace(
        layout, coordinates=coordinates, variables=variables, reasons=reasons, attributes=attributes
    )


class _Slopes:
    def __init__(self, plan: Plan, pieces: Pieces, done: Set[int]) -> None:
        self.plan, self.pieces, self.done = plan, pieces, done
        points = {coordinate.name: coordinate.values for coordinate in plan.layout.coordinates}
        self.axes = [(plan.layout.grid.index(name), Differences(points[name])) for name in plan.sloped]

    def _plane(self, block: int, name: str, axis: int, side: slice, like: Floats) -> Floats:
        if block not in self.done:
            return np.full_like(like[:1], np.nan)
        return np.moveaxis(self.plan.view(block, self.pieces.peek(block))[1].values[name], axis, 0)[side]

    def of(self, block: int, name: str, values: Floats) -> Floats:
        blocks, box = self.plan.blocks, self.plan.blocks.box(block)
        slopes, one = np.empty((*values.shape, len(self.axes))), np.empty_like(values)
        for k, (axis, differences) in enumerate(self.axes):
            along, stride = np.moveaxis(values, axis, 0), blocks.stride(axis)
            at_start, at_end = box[axis].start == 0, box[axis].stop == blocks.shape[axis]
            before = None if at_start else self._plane(block - stride, name, axis, slice(-1, None), along)
            after = None if at_end else self._plane(block + stride, name, axis, slice(0, 1), along)
            differences.fill(np.moveaxis(one, axis, 0), along, box[axis].start, before, after)
            slopes[..., k] = one
        return slopes


def write(path: Path, plan: Plan, pieces: Pieces, done: Set[int]) -> int:
    """Write the blocks in `done`, whose pieces have been checked. Returns how many scenarios failed."""
    complete, slopes = len(done) == len(plan.blocks), _Slopes(plan, pieces, done)
    layout, failed, worst = _layout(plan, complete), 0, 0.0
    doubts = Doubts(plan)
    with result.create(path, layout, plan.blocks.block) as file:
        datasets = {name: file[name] for name in (result.FAILURE, *(v.name for v in layout.variables))}
        for block in range(len(plan.blocks)):
            box = plan.blocks.box(block)
            if block not in done:
                datasets[result.FAILURE][box] = np.full(
                    plan.blocks.extent(block), len(layout.reasons), np.int8
                )
                continue
            answer = plan.view(block, piece := pieces.peek(block))[1]
            doubts.add(answer, plan.doubted(block, piece))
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
        file.attrs.update(doubts.attributes)
        if "tolerance" in layout.attributes:
            file.attrs["worst_error"] = worst
        file.flush()
        file.attrs.modify("complete", int(complete))
    notices.tell(doubts.notices)
    return failed

"""All that assembling a result needs: its layout and its blocks, but no model, data or code.

It is stored with the pieces, as plain arrays and JSON, so that they can be merged or inspected alone.
"""

import functools
import io
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from episweep import storage
from episweep._version import __version__
from episweep.arrays import Floats, Ints
from episweep.io import notices
from episweep.io.result import Coordinate, Layout, Variable
from episweep.solver.base import MOST_STEPS, Answer, Data, Solver
from episweep.solver.bound import Bound
from episweep.sweeps.running import blocks
from episweep.sweeps.running.blocks import Blocks
from episweep.sweeps.specs import arrays, fallback
from episweep.sweeps.specs.coordinates import of_axis
from episweep.sweeps.specs.spec import Spec, to_toml


@dataclass(frozen=True)
class Plan:
    layout: Layout  # with the variables that pieces hold; slopes are added from them
    blocks: Blocks
    sloped: tuple[str, ...]  # the axes that slopes run along
    # Of the solver. Each piece ends with a count of scenarios for each; or, for MOST_STEPS, with those.
    warnings: tuple[str, ...] = ()

    @property
    def fingerprint(self) -> str:
        return str(self.layout.attributes["fingerprint"])

    @property
    def scenarios(self) -> int:
        return math.prod(self.blocks.shape)

    @functools.cached_property
    def own_shapes(self) -> dict[str, tuple[int, ...]]:
        sizes = self.layout.sizes
        return {
            variable.name: tuple(sizes[dim] for dim in variable.dims) for variable in self.layout.variables
        }

    @property
    def piece_bytes(self) -> int:
        """Of one scenario."""
        return 1 + 8 * sum(math.prod(shape) for shape in self.own_shapes.values())

    @property
    def result_bytes(self) -> int:
        """Of the whole file, in which the chunks on the far edges take as much room as any."""
        with_slope = sum(math.prod(self.own_shapes[v.name]) for v in self.layout.variables if v.has_slope)
        labels = sum(coordinate.values.nbytes for coordinate in self.layout.coordinates)
        each = self.piece_bytes + 8 * len(self.sloped) * with_slope
        return each * len(self.blocks) * math.prod(self.blocks.block) + labels + (64 << 10)

    def with_attributes(self, more: Mapping[str, Any]) -> "Plan":
        return replace(self, layout=replace(self.layout, attributes={**self.layout.attributes, **more}))

    def view(self, block: int, piece: memoryview) -> tuple[Floats, Answer]:
        """The arrays of a piece: a slot for its error, each variable in turn, then the failures."""
        extent, values = self.blocks.extent(block), {}
        error, offset = np.frombuffer(piece, np.float64, 1), 8
        for name, own in self.own_shapes.items():
            values[name] = np.frombuffer(piece, np.float64, math.prod(extent + own), offset).reshape(
                extent + own
            )
            offset += values[name].nbytes
        failures = np.frombuffer(piece, np.int8, math.prod(extent), offset).reshape(extent)
        return error, Answer(values, failures, float(error[0]))

    def warned(self, block: int, piece: memoryview) -> Ints:
        return np.frombuffer(
            piece, np.int64, len(self.warnings), 8 + self.blocks.scenarios(block) * self.piece_bytes
        )

    def pack(self, block: int, answer: Answer) -> memoryview:
        size = 8 + self.blocks.scenarios(block) * self.piece_bytes + 8 * len(self.warnings)
        piece = np.empty(size, np.uint8).data
        flags = np.zeros(0, np.int64) if answer.flags is None else answer.flags[answer.failures == 0]
        flags = flags[flags != 0]
        self.warned(block, piece)[:] = [
            answer.steps if name == MOST_STEPS else np.count_nonzero(flags >> k & 1)
            for k, name in enumerate(self.warnings)
        ]
        error, target = self.view(block, piece)
        error[0], target.failures[...] = answer.error, answer.failures.reshape(target.failures.shape)
        for variable, values in zip(self.layout.variables, target.values.values(), strict=True):
            values[...] = answer.values[variable.name].reshape(values.shape)
            if answer.failures.any() and not variable.is_verdict:
                values[target.failures != 0] = np.nan
        return piece

    def to_bytes(self) -> bytes:
        coordinates = self.layout.coordinates
        bare = replace(self.layout, coordinates=[replace(c, values=None) for c in coordinates])  # type: ignore[arg-type]
        file, header = io.BytesIO(), asdict(replace(self, layout=bare))
        header["doubts"] = header.pop("warnings")  # as every release has stored them
        np.savez(file, np.frombuffer(json.dumps(header).encode(), np.uint8), *(c.values for c in coordinates))
        return file.getvalue()

    @classmethod
    def from_bytes(cls, stored: memoryview) -> "Plan":
        with np.load(io.BytesIO(stored)) as file:
            text, *held = file.values()
        header = json.loads(text.tobytes())
        layout = header["layout"]
        layout["grid"] = tuple(layout["grid"])
        layout["variables"] = [Variable(**v | {"dims": tuple(v["dims"])}) for v in layout["variables"]]
        layout["coordinates"] = [
            Coordinate(**c | {"values": a}) for c, a in zip(layout["coordinates"], held, strict=True)
        ]
        shape, block = (tuple(header["blocks"][key]) for key in ("shape", "block"))
        return cls(
            Layout(**layout), Blocks(shape, block), tuple(header["sloped"]), tuple(header.get("doubts", ()))
        )


def fingerprint(resolved: Mapping[str, Any], solver: Solver, *more: object) -> str:
    """Where files lie, and how their tables were read, matter only through what was in them."""
    meaning = to_toml({**resolved, "data": None, "tables": None})
    code = (
        __version__,
        storage.source_digest(
            "llvm", "ir", "integrators", "language", "transforms", "kernels", "solver", "models", "sweeps"
        ),
        solver.code,
    )
    return storage.digest(meaning, solver.data.hash, code, *more)


def provenance(model: Bound, data: Data) -> dict[str, Any]:
    title = f"episweep: {model.name}" + " on SYNTHETIC data, not real flows" * data.synthetic
    attributes = {
        "title": title,
        "model": model.name,
        "data_hash": data.hash,
        "synthetic": int(data.synthetic),
    }
    return attributes | arrays.attribute(model.parameters)


def _sketch(column: Floats) -> str:
    """Enough of a sample to tell it from what another SciPy draws, and too little to tell processors apart."""
    return " ".join(f"{value:.5g}" for value in column[np.arange(64) * len(column) // 64])


def lay_out(spec: Spec) -> Plan:
    model, solver, axes = spec.model, spec.solver, spec.space.axes
    coordinates = [each for axis in axes for each in of_axis(model, axis)] + list(solver.data.coordinates)
    if solver.request.wrt:
        coordinates.append(
            Coordinate("wrt", "wrt", np.array(solver.request.wrt), "parameter of the derivative")
        )
    numeric = [a.name for a in axes if a.plain and len(a) > 1 and model.parameters[a.name].kind != "label"]
    layout = Layout(
        tuple(a.name for a in axes), coordinates, solver.variables, solver.reasons, {}, to_toml(spec.resolved)
    )
    size = Plan(layout, Blocks((), ()), ()).piece_bytes
    shares = [max(map(solver.shares, axis.columns), default=0) for axis in axes]
    varied = sum(len(axis.columns) for axis in axes)
    cut = blocks.cut(spec.space.shape, shares, solver.seconds, size, solver.fewest, varied)

    sampled = "sample" in spec.resolved
    columns = [
        _sketch(column) if sampled and axis.name == "sample" else np.ascontiguousarray(column).data
        for axis in axes
        for column in axis.columns.values()
    ]
    names = [(list(axis.columns), axis.labels) for axis in axes]
    attributes = provenance(model, solver.data) | fallback.attributes(spec.fallback)
    attributes |= (
        notices.attribute(spec.notices) | model.integration(spec.probe.space) | {**solver.attributes}
    )
    attributes["fingerprint"] = fingerprint(
        spec.resolved | {"scenarios": None, "draws": None}, solver, cut, names, *columns
    )
    if solver.request.tolerance:
        attributes["tolerance"] = solver.request.tolerance
    warnings = solver.warnings + (MOST_STEPS,) * (not model.tableau)
    return Plan(replace(layout, attributes=attributes), cut, tuple(numeric) if spec.slopes else (), warnings)

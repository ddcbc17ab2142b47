"""Recording a model by what it gives at a few scenarios, to tell later whether it is still the same model.

A hash of its code or its graph would change with every release of episweep, and its numbers do not. They are
kept by the names of parameters and outputs, so a later release may add to either.
"""

import datetime as dt
import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.language import chance
from episweep.language.parameter import as_date, check, decode, encode
from episweep.solver.base import Request, Solver
from episweep.solver.bound import Bound
from episweep.solver.space import Axis, Space
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.source import Source

NAME = "model_record"
Record = dict[str, Any]  # as JSON holds it
_POINTS = 8
_LARGEST = 64 << 20  # bytes of a record
# Releases agree to about 1e-9. These are shares of a value, of its output's largest, and of any output's.
_OF_VALUE, _OF_OUTPUT, _OF_ALL = 1e-7, 1e-8, 1e-13
_OF_TOLERANCE = 100  # times rtol and atol, which bound the error of a step: that of a run is larger


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, dt.date) else np.asarray(value).tolist()


def _totals(values: Floats) -> Floats:
    """A number for each scenario. The weights differ, so that a move from one city to another shows."""
    rows = values.reshape(len(values), -1)
    weighted = np.where(np.isfinite(rows), rows, 0) * np.linspace(1, 2, rows.shape[1])
    return np.where(np.isfinite(rows).any(axis=1), weighted.sum(axis=1), np.nan)


@dataclass(frozen=True)
class Probe:
    """A solver, and the space that it was made for."""

    model: Bound
    solver: Solver
    space: Space

    def _scenarios(self) -> Any:
        """The first, the last, and some between that cover each axis evenly and in an order of its own."""
        if self.space.size <= _POINTS:
            return np.arange(self.space.size)
        random = np.random.RandomState(0)  # Its stream is frozen.
        index = [
            np.array([0, *random.permutation(range(1, _POINTS - 1)), _POINTS - 1]) * size // _POINTS
            for size in self.space.shape
        ]
        flat = np.ravel_multi_index(index, self.space.shape)
        return np.unique([*flat[:-1], self.space.size - 1])

    def inputs(self) -> dict[str, Any]:
        """Each setting's value, and each column's list. Labels go by name, since their order may change."""
        inputs = {name: _plain(value) for name, value in self.space.settings.items()}
        for name, column in self.space.at(self._scenarios()).items():
            parameter, values = self.model.parameters.get(name), np.atleast_1d(column).tolist()
            if parameter and parameter.kind in ("label", "date"):
                values = [_plain(decode(parameter, value)) for value in values]
            inputs[name] = values
        return inputs

    def _tolerances(self) -> list[float]:
        """rtol and atol, under error control. Another release may choose other steps to meet them."""
        names = () if self.model.tableau else self.model.declared.tolerances
        return [float(self.space.settings[name]) for name in names] or [0.0, 0.0]

    def record(self) -> Record:
        scenarios, request = self._scenarios(), self.solver.request
        answer = self.solver.evaluate(self.space.at(scenarios), len(scenarios))
        names = [name for name in request.outputs if not self.solver.outputs[name].derivative_of]
        with np.errstate(all="ignore"):
            outputs = {name: _totals(answer.values[name]).tolist() for name in names or request.outputs}
        return {
            "inputs": self.inputs(),
            "given": sorted(self.space.given),
            "request": list(request.outputs),
            "tolerance": request.tolerance,
            "controlled": self._tolerances(),
            "failed": (answer.failures != 0).tolist(),
            "outputs": outputs,
        }

    def like(self, old: Record) -> "Probe":
        """This model at an old record's scenarios. Raises ValueError if it cannot be run there."""
        if self.inputs() == old["inputs"] and old["outputs"].keys() <= set(self.solver.request.outputs):
            return self  # Its kernel is the one that the run needs anyway.
        if not (outputs := tuple(name for name in old["request"] if name in self.model.outputs)):
            raise ValueError("it has none of the outputs that it had")
        space = _space_of(self.model, old)
        model = self.model.with_settings(space)
        return Probe(model, model.solver(space, Request(outputs)), space)


def _space_of(model: Bound, old: Record) -> Space:
    """A parameter that the model has gained takes its default, and one that it has lost is left out."""
    space = Design(model, Source(NAME, {})).space()
    settings, columns = dict(space.settings), dict[str, Floats]()
    arrays = {name: name.partition("[")[0] for name in space.fixed}  # of the elements
    inputs = {name: old["inputs"][array] for name, array in arrays.items() if array in old["inputs"]}
    for name, value in (inputs | old["inputs"]).items():
        if name in chance.FIRST:
            columns[name] = np.array(value, float)
        if (parameter := model.parameters.get(name)) is None:
            continue
        values = np.atleast_1d(value).tolist()
        if name in settings:
            settings[name] = check(parameter, values[0])
        else:
            dated = parameter.kind == "date"
            columns[name] = np.array([encode(parameter, as_date(x) if dated else x) for x in values])
    varied = {name: column for name, column in columns.items() if len(column) > 1}
    fixed = {**space.fixed, **{name: float(column[0]) for name, column in columns.items()}}
    return replace(
        space,
        settings=settings,
        fixed={name: value for name, value in fixed.items() if name not in varied},
        axes=(Axis("scenario", varied, ("",) * len(old["failed"])),),
        given=frozenset(name for name in old["given"] if model.parameters.get(name)),
    )


def differing(old: Record, new: Record) -> list[str]:
    """The outputs that are not what they were. A later release may fail more scenarios, so those are left out."""
    names = [name for name in old["outputs"] if name in new["outputs"]]
    sound = ~(np.array(old["failed"]) | np.array(new["failed"]))
    if not sound.any():
        return names if old["failed"] != new["failed"] else []
    then, now = (np.array([each["outputs"][name] for name in names])[:, sound] for each in (old, new))
    largest = np.where(np.isfinite(then), abs(then), 0).max(axis=1, keepdims=True)
    share = _OF_VALUE + old["tolerance"] + new["tolerance"]
    rtol, atol = _OF_TOLERANCE * np.maximum(old.get("controlled", 0), new["controlled"])
    slack = (_OF_OUTPUT + rtol) * largest + atol + _OF_ALL * max(largest.max(), 1)
    same = np.isclose(now, then, share, slack, equal_nan=True).all(axis=1)
    return [name for name, each in zip(names, same, strict=True) if not each]


def attribute(probes: Iterable[Probe]) -> dict[str, str]:
    """What to add to a result's attributes: JSON, compressed, in hexadecimal."""
    return {NAME: zlib.compress(json.dumps([probe.record() for probe in probes]).encode()).hex()}


def of(attributes: Mapping[str, Any]) -> list[Record]:
    """None in a file from before there were any. Raises ValueError if they are damaged."""
    if (text := attributes.get(NAME)) is None:
        return []
    try:
        packed = bytes.fromhex(text.decode() if isinstance(text, bytes) else text)
        return list(json.loads(zlib.decompressobj().decompress(packed, _LARGEST)))
    except (zlib.error, TypeError) as error:
        raise ValueError(error) from None

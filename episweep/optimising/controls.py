"""A spec's [controls]: the numbers to choose, each between two bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from episweep.arrays import Floats
from episweep.language.parameter import Setting, check
from episweep.solver.space import Axis
from episweep.sweeps.specs import schema
from episweep.sweeps.specs.derivatives import DISCRETE
from episweep.sweeps.specs.grid import Design


class _Span(schema.Strict):
    first: Any = Field(alias="from")
    last: Any = Field(alias="to")


@dataclass(frozen=True)
class Controls:
    """A search sees them as shares of their ranges, from 0 to 1."""

    columns: tuple[str, ...]  # parameters, and elements of arrays
    low: Floats
    high: Floats
    usual: Floats  # their defaults, as shares

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(column.partition("[")[0] for column in self.columns))

    @property
    def axis(self) -> Axis:
        """Their two ends, for a solver that is to take any value between."""
        ends = np.stack([self.low, self.high], axis=1)
        return Axis("[controls]", dict(zip(self.columns, ends, strict=True)), listed=True)

    def at(self, shares: Floats) -> Floats:
        return np.clip(self.low * (1 - shares) + self.high * shares, self.low, self.high)

    def starts(self, count: int) -> Floats:
        """The defaults; then in turn one level for all, and a scatter about a level. The levels fill the range."""
        random, found = np.random.RandomState(0), [self.usual]  # Its stream is frozen.
        for k in range(count - 1):
            level, scatter = (0.5 + k * 0.618034) % 1, random.uniform(size=len(self.columns))
            reach = min(level, 1 - level) * (k % 2)
            found.append(scatter if k % 4 == 3 else level + reach * (2 * scatter - 1))
        return np.array(found)


def _ends(design: Design, name: str, written: str, span: Any) -> dict[str, Any]:
    keys, parameter = ("controls", written), design.model.parameters[name]
    with design.source.at(*keys):
        if isinstance(parameter, Setting):
            raise ValueError(f"{name} is set once a sweep, so it cannot be a control. Move it to [fixed].")
        if parameter.kind != "number":
            raise ValueError(
                f"{name} is {DISCRETE.get(parameter.kind, 'true or false')}, so no gradient leads to its best "
                "value. Put it in [grid], for an optimum at each value."
            )
        if not isinstance(span, Mapping):
            raise ValueError("a control has two bounds. Write it like { from = 0, to = 0.8 }.")
        given = schema.validate(_Span, dict(span), design.source, keys)
        shape = design.model.parameters.shape(name)
        low, high = (
            design.array(name, x) if shape else check(parameter, x) for x in (given.first, given.last)
        )
        if np.greater(low, high).any() or np.equal(low, high).all():
            raise ValueError("`from` must be below `to`. Widen the range, or move it to [fixed].")
    return {"from": low, "to": high}


def read(design: Design, table: Mapping[str, Any]) -> tuple[Controls, dict[str, Any]]:
    """Once the design has its axes. Also returns what to store. An element that is set by itself stays so."""
    if not table:
        raise design.source.error(("controls",), "it is empty. Add one, like cut = { from = 0, to = 0.8 }.")
    parameters, stored, found = design.model.parameters, dict[str, Any](), dict[str, tuple[float, ...]]()
    taken = {*design.fixed, *(column for axis in design.axes for column in axis.columns)}
    for written in sorted(table, key=lambda each: "[" in str(each)):
        keys = ("controls", written)
        if (name := design.name(written, keys)) in stored:
            raise design.source.error(keys, f"{name} is set twice. Keep one.")
        stored[name] = _ends(design, name, written, table[written])
        design.claim(name.partition("[")[0], keys, exclusive=False)
        design.claim(name, keys)
        numbers = (*stored[name].values(), parameters[name].default)
        rows = zip(*(np.broadcast_to(x, parameters.shape(name)).flat for x in numbers), strict=True)
        own = {x: row for x, row in zip(parameters.elements(name), rows, strict=True) if x not in taken}
        if not own:
            raise design.source.error(keys, f"every element of {name} is set elsewhere. Free one.")
        found |= own
    low, high, default = np.array(list(found.values()), float).T
    usual = np.clip((default - low) / np.where(high > low, high - low, 1), 0, 1)
    return Controls(tuple(found), low, high, usual), stored

"""A run is a state that is advanced in time and observed. These are the state, and the times at which it is seen.

    state = compiled.init(columns, count)
    state, answer = compiled.advance(state, columns, SaveAt([7, 14]))
    state, answer = compiled.advance(state.take(survivors), columns, SaveAt([21]))

`compiled.values` is both at once, and keeps no state. `gradients.vjp` is its transpose.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.ir.graph import Node


class SaveAt:
    """Days since the start, rising, and the same for every scenario.

    At 0 no day has passed. Before that, in a history, only equations that are `seen` have values.
    """

    def __init__(self, times: Any) -> None:
        self.times = np.array(times, np.float64, ndmin=1)
        assert (np.diff(self.times) > 0).all()
        days = np.floor(self.times[self.times % 1 > 0])
        # The most that lie within one day.
        self.crowd = int(np.unique(days, return_counts=True)[1].max()) if len(days) else 0

    @property
    def is_early(self) -> bool:
        return bool(self.times[0] <= 0)


@dataclass(frozen=True)
class State:
    """Where some scenarios stand. It never changes, so it can be kept, and advanced more than once."""

    days: int  # since the start
    arrays: Mapping[
        Node, Floats
    ]  # `[row, ...]`, for a kernel's slots. What a kernel works out itself is left out.
    rows: Ints  # of each scenario. Those with one history share a row.

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, scenarios: Ints) -> "State":
        """Copied or reordered, as a filter resamples its particles."""
        return replace(self, rows=self.rows[scenarios])

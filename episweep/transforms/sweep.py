"""What the passes may know of the sweep that they compile for."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from episweep.ir.graph import Node


class Sweep(Protocol):
    def values(self, node: Node, started: bool) -> Iterator[tuple[Any, Callable[[int], str]]]:
        """A node of parameters, tables and the day, in batches that hold every case that the sweep meets.

        With each batch comes a way to say which case one of its rows is.
        """

    def is_fixed(self, parameter: str) -> bool:
        """Whether it is the same in every scenario."""

    def is_level(self, parameter: str) -> bool:
        """Whether, in each scenario, all its elements are equal."""

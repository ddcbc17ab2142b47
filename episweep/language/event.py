"""A change to some states at an instant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from episweep.language.outputs import Function


@dataclass(frozen=True)
class Event:
    """Each time that `when` turns from false to true, some states take the new values that `do` gives.

    `when` is a function of `m`. `do` is a dict, or a function of `m` that returns one. An event whose condition holds
    at the first instant fires then only with `at_first`. If the condition is an array, each element fires by itself.
    """

    when: Function | str
    do: Mapping[str, Any] | Function
    at_first: bool = False

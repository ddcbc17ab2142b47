"""The errors that users see. A message reads `place: cause. Mend.`"""

import difflib
from collections.abc import Iterable

from episweep.printing import first_few

RESUME = "Finished blocks are kept: run the same command again to resume."


class InputError(ValueError):
    """A spec, a data file or an argument is wrong. The text says where, why and how to mend it."""

    __module__ = "episweep"


class ParameterError(InputError):
    """A parameter is wrong. Whoever knows where it was written puts the place in front."""

    __module__ = "episweep"

    def __init__(self, parameter: str, problem: str) -> None:
        super().__init__(parameter, problem)
        self.parameter, self.problem = parameter, problem

    def __str__(self) -> str:
        return f"{self.parameter}: {self.problem}"


class RunError(RuntimeError):
    """The input is sound but the sweep could not go on. Its finished blocks are kept."""


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word most like this one, whatever the case, if any is near."""
    folded = {other.casefold(): other for other in known}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    match = closest(word, known)
    return f"Did you mean {match}?" if match else f"Choose from {first_few(known, 40)}."

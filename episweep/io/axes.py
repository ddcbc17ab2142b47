"""Which of a dimension's labels a cell means, after a spreadsheet has had its way with it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from episweep.dates import to_date
from episweep.errors import suggest
from episweep.io import cells

_BAND = re.compile(r"(\d{1,2}) ?[-–/] ?(\d{1,2})")
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_PART_DATE = re.compile(rf"\d\d?[-./ ]+{_MONTH}|{_MONTH}[-/ ]+\d\d(\d\d)?|\d\d?月\d\d?日", re.IGNORECASE)
_EXACT_DIGITS = 15  # in a float
_PAIRS = (("origin", "destination"), ("from", "to"))
RETYPE = "Format the cells as text, and type the labels again."


def _readings(text: str) -> set[str | float]:
    """What is left of a label without its case, its kind of dash, and the zeros that a number can lose."""
    text = " ".join(unicodedata.normalize("NFC", text).casefold().replace("–", "-").split())
    if len(text) > _EXACT_DIGITS or "e" in text:
        return {cells.code(text).lstrip("0") if cells.code(text).isdigit() else text}
    return {number for mark in ".," if (number := cells.number(text, mark)) is not None} or {text}


def band_among(labels: Iterable[str]) -> str | None:
    """A label that a spreadsheet would take for a date; or else any of that form, such as 0-4."""
    bands = [match for label in labels if (match := _BAND.fullmatch(label))]
    prone = (match[0] for match in bands if 1 <= int(match[1]) <= 12)
    return next(prone, bands[0][0] if bands else None)


def like_date(text: str) -> bool:
    return bool(_PART_DATE.fullmatch(text)) or cells.is_day(text)


class TableAxis:
    """One use of a dimension in a table. Without `labels` it holds dates, which the file supplies."""

    def __init__(self, dim: str, title: str, labels: Sequence[str] | range | None) -> None:
        self.dim, self.title, self.dated = dim, title, labels is None
        self.labels: Sequence[str] | range = labels or ()

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {unicodedata.normalize("NFC", str(label)): k for k, label in enumerate(self.labels)}

    @cached_property
    def _loose(self) -> dict[str | float, list[int]]:
        index: dict[str | float, list[int]] = {}
        for label, k in self._exact.items():
            # The model's own 1.500 is one and a half, whatever else a file's could be.
            readings = _readings(label)
            for reading in readings if len(readings) == 1 else {cells.number(label, ".") or 0.0}:
                index.setdefault(reading, []).append(k)
        return index

    @cached_property
    def _band(self) -> str | None:
        return band_among(self._exact)

    def matches(self, text: str) -> list[int]:
        if (exact := self._exact.get(unicodedata.normalize("NFC", text))) is not None:
            return [exact]
        return sorted({k for reading in _readings(text) for k in self._loose.get(reading, ())})

    def find(self, text: str) -> int:
        """The label's position, or -1 unless exactly one fits."""
        positions = self.matches(text)
        return positions[0] if len(positions) == 1 else -1

    def resembles(self, text: str) -> bool:
        """Whether the cell seems meant for this axis, though it may yet be refused."""
        if self.dated:
            return like_date(text)
        return bool(self.matches(text)) or (self._band is not None and like_date(text))

    def problem(self, text: str) -> str:
        """Why `find` found nothing."""
        if positions := self.matches(text):
            either = " or ".join(str(self.labels[k]) for k in positions)
            return f"{self.title} {text} could be {either}. Write it exactly as the model does."
        if self._band and like_date(text):
            cause = f"looks like a date that a spreadsheet made of a label such as {self._band}"
            return f"{self.title} {text} {cause}. {RETYPE}"
        if isinstance(self.labels, range):
            mend = f"They run from {self.labels.start} to {self.labels.stop - 1}."
        else:
            mend = suggest(text, self.labels)
        return f"{text} is not one of the model's labels for {self.dim}. {mend}"


def axes_of(dims: Sequence[str], known: Mapping[str, Any], dated: bool = False) -> list[TableAxis]:
    """`known` has each dimension's labels, but for the first if that is `dated`. A second use is `age_2`."""
    axes = []
    for k, dim in enumerate(dims):
        use = list(dims[: k + 1]).count(dim)
        title = dim if use == 1 else f"{dim}_{use}"
        axes.append(TableAxis(dim, title, None if dated and not k else known[dim]))
    return axes


def namings(axes: Sequence[TableAxis]) -> list[list[str]]:
    """The ways to name the axes' columns."""
    titles, dims = [axis.title for axis in axes], [axis.dim for axis in axes]
    twice = [dim for dim in dict.fromkeys(dims) if dims.count(dim) == 2]
    if len(twice) != 1:
        return [titles]
    first, second = (axis.title for axis in axes if axis.dim == twice[0])
    renamed = ([{first: a, second: b}.get(title, title) for title in titles] for a, b in _PAIRS)
    return [titles, *(naming for naming in renamed if len(set(naming)) == len(naming))]


def entry_name(axes: Sequence[TableAxis], at: Sequence[Any]) -> str:
    parts = (
        f"{axis.title} {to_date(k) if axis.dated else axis.labels[k]}"
        for axis, k in zip(axes, at, strict=True)
    )
    return f"the entry for {', '.join(parts)}" if axes else "the table's one number"

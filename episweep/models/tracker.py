"""The Oxford COVID-19 Government Response Tracker (Hale et al. 2021): its columns, and its scores for a measure.

Until 28 April 2020 the measures were S1 to S13. Since then they are C1 to C8, H1 to H8 and others, with more levels
and another rule. Since July 2022 some have a letter for those to whom they apply: M, the majority, or E, everyone.
"""

import re
from pathlib import Path

import numpy as np

from episweep.arrays import Floats
from episweep.io import cells
from episweep.io.files import Conventions
from episweep.io.table import TextTable

# Schools, workplaces, events, public transport, information campaigns and contact tracing
_OLD, _NEW = ("S1", "S2", "S3", "S4", "S5", "S13"), ("C1", "C2", "C3", "C5", "H1", "H3")
_TOP = {"S1": 2, "S2": 2, "S3": 2, "S4": 2, "S5": 1, "S6": 2, "S7": 3, "S13": 2}  # the highest level
_TOP |= {"C1": 3, "C2": 3, "C3": 2, "C4": 4, "C5": 2, "C6": 3, "C7": 2, "C8": 4, "H1": 2, "H3": 2}
_UNFLAGGED = ("S7", "S13", "C8", "H3")  # The others say whether they hold in the whole country.


def _flag(measure: str) -> str:
    return "IsGeneral" if measure.startswith("S") else "Flag"


def _column(names: list[str], measure: str, flag: bool) -> int | None:
    stem, word = measure.lower(), _flag(measure).lower()
    ending = word if flag else rf"(?!\d|(m|e|ev)?({word}|notes)|n?v).*"
    keys = list(map(cells.column_key, names))
    for letter in ("",) if measure.startswith("S") else ("m", "ev?", ""):
        for k, key in enumerate(keys):
            if re.fullmatch(stem + letter + ending, key):
                return k
    return None


def exposed(names: list[str]) -> tuple[str, ...]:
    """The six measures of the exposed index, in the layout that has most of them."""
    return max((_NEW, _OLD), key=lambda six: sum(_column(names, k, False) is not None for k in six))


def _lacks(names: list[str]) -> list[str]:
    six, missing = exposed(names), cells.lacking(names, ("CountryName", "Date"))
    missing += [k for k in six if _column(names, k, False) is None]
    return missing + [f"{k}_{_flag(k)}" for k in six[:-1] if _column(names, k, True) is None]


def read(path: Path, conventions: Conventions) -> TextTable:
    """The rows of whole countries."""
    table = TextTable(path, conventions, lacks=_lacks)
    if table.has("RegionName") and (regional := ~table.missing("RegionName")).any():
        if regional.all():
            raise table.error("every row is of a region. Give the tracker's national table.")
        table.notices.append(
            f"{path.name}: rows of regions, not countries, were left out: {regional.sum():,}."
        )
        table.keep(~regional)
    return table


def score(table: TextTable, measure: str) -> Floats:
    """From 0 to 100 for each row, and NaN where the level is blank."""

    def numbers(flag: bool, top: int) -> Floats:
        position = _column(table.names, measure, flag) or 0
        values = table.numbers(position, blanks=True, low=0, small=True)
        table.refuse(
            values > top, lambda row: f"{table.names[position]} is {values[row]:g}. It must be at most {top}."
        )
        return values

    level, top = numbers(False, _TOP[measure]), _TOP[measure]
    if measure in _UNFLAGGED:
        return 100 * level / top
    general = numbers(True, 1) == 1
    if measure.startswith("S"):
        return 100 * (level + ((level > 0) & general)) / (top + 1)  # type: ignore[no-any-return]
    return 100 * np.maximum(level - 0.5 * ~general, 0) / top  # type: ignore[no-any-return]

"""A row of totals, which a table from a report or a web page often has, is not one more place."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from episweep.io import cells
from episweep.io.table import TextTable

_ROUNDING = 0.005  # Published totals and their parts are rounded apart.
_BY_CHANCE = 3  # One city may well be as large as so few others.


def set_aside(table: TextTable, path: Path, labels: Sequence[str], amount: str) -> None:
    """Leave out a row that is called a total and is the sum of the rest. One that is only either gets a notice."""
    amounts, names = table.numbers(amount, blanks=True), [table.texts(each, blanks=True) for each in labels]
    called = np.any([[cells.is_total(name) for name in each] for each in names], axis=0)
    rest = np.nansum(amounts[~called]) - np.where(called, 0, amounts)
    out = called & np.isclose(amounts, rest, rtol=_ROUNDING, atol=0)
    sums = (amounts == rest) & (len(np.unique(amounts)) > _BY_CHANCE + 1)
    for row in np.flatnonzero(called | sums).tolist():
        name = next((each[row] for each in names if each[row]), "this row")
        verdict = (
            "is the total of the other rows, and was left out."
            if out[row]
            else "looks like a total of other rows, but was taken as a place. If it is a total, remove it."
        )
        table.notices.append(f"{path.name}, {table.unit} {table.line(row)}: {name} {verdict}")
    table.keep(~out | out.all())

"""The cities of `cohort`: the paper's, or those of a data folder. The first is the source."""

import logging

import numpy as np

from episweep.arrays import Floats, Texts
from episweep.errors import InputError
from episweep.io.files import Folder
from episweep.kernels.cohort.scenario import COLUMNS

log = logging.getLogger("episweep")
MAX_CITIES = 2000
_AGES, _SHARES = slice(1, 4), slice(4, 7)
_PUBLISHED = {
    "Wuhan": (19e6, 18.89, 68.43, 12.68, 0, 0, 0, 0),
    "Chongqing": (30.48e6, 24.78, 57.80, 17.42, 0.0230, 0.0254, 0.0044, 8.85e9 / 38),
    "Beijing": (21.54e6, 14.07, 73.39, 12.54, 0.0086, 0.0086, 0.0024, 13.27e9 / 38),
    "Shanghai": (24.24e6, 13.48, 71.44, 15.07, 0.0066, 0.0066, 0.0029, 14.32e9 / 38),
}


def _read(folder: Folder) -> tuple[Texts, Floats]:
    from episweep.io.table import Table

    table = Table(folder.need("cities"), folder.conventions, ("name", *COLUMNS))
    if len(table) > MAX_CITIES:
        raise InputError(f"{table.name}: it has more than the limit of {MAX_CITIES:,} cities. Merge some.")
    names = table.texts("name")
    table.order_by(names, lambda row: f"the name {names[row]}")
    rows = np.stack(
        [table.numbers(name, blanks=True, low=0, small=name.startswith("share")) for name in COLUMNS], axis=1
    )
    rows[0, _SHARES.start :] = 0  # The source receives nobody, and its losses are parameters.
    table.refuse(
        np.isnan(rows).any(axis=1),
        lambda row: f"{COLUMNS[np.isnan(rows[row]).argmax()]} is missing. Fill it in.",
    )
    table.refuse(
        (rows[:, : _AGES.stop] == 0).any(axis=1),
        lambda row: "the population and each age's share must be above 0.",
    )
    too_many = (np.cumsum(rows[:, _SHARES], axis=0) > 1 + 1e-9).any(axis=1)
    table.refuse(
        too_many,
        lambda row: "the shares of the source's departures add up to over 1. Give fractions, not percent.",
    )
    for notice in table.notices:
        log.warning(notice)
    return names, rows


def load(folder: Folder | None) -> tuple[Texts, Floats]:
    """Names, and `[city, COLUMNS]`."""
    names, rows = (
        _read(folder) if folder else (np.array(list(_PUBLISHED)), np.array(list(_PUBLISHED.values())))
    )
    rows[:, _AGES] /= rows[:, _AGES].sum(axis=1, keepdims=True)
    return names, rows

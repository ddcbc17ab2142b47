"""The public readers of a data folder, for a model's `prepare`."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Floats, Texts
from episweep.errors import InputError
from episweep.io.files import Folder, reading
from episweep.io.networks import synthetic
from episweep.io.networks.network import Network, cached


class CityRows(NamedTuple):
    names: Texts
    numbers: Floats  # [city, column]
    notices: list[str]
    refuse: Callable[[Any, Callable[[int], str]], None]


def _folder(data: str | os.PathLike[str]) -> Folder:
    return data if isinstance(data, Folder) else Folder(Path(data))


def _content(path: Path | None) -> str:
    if path is None:
        return "absent"
    with reading(path), path.open("rb") as file:
        return f"{path.name} {hashlib.file_digest(file, 'sha256').hexdigest()}"


def read_network(data: str | os.PathLike[str] | None) -> Network:
    """The cities, flows and schedule of a data folder, as `network` reads them. With None, the synthetic ones."""
    if data is None:
        return cached("synthetic", synthetic.generate)
    folder = _folder(data)
    files = folder.need("cities"), folder.need("flows"), folder.find("schedule")

    def read() -> Network:
        from episweep.io.networks import tables  # A cached network needs no pandas.

        return tables.read_network(*files, folder.conventions)

    return cached(repr([folder.conventions, *map(_content, files)]), read)


def read_cities(
    data: str | os.PathLike[str], columns: Sequence[str], *, small: Sequence[str] = ()
) -> CityRows:
    """The names in a data folder's table of cities, and these columns of it, which hold no negative number.

    A blank is NaN. A row that totals the first column is left out. The `small` columns never reach the
    thousands, so a comma in them is a decimal one.
    """
    from episweep.io import totals
    from episweep.io.table import TextTable

    if isinstance(columns, str) or not len(columns):
        raise InputError('read_cities: columns is not a list of titles. Give one, like ["population"].')
    folder = _folder(data)
    path = folder.need("cities")
    table = TextTable(path, folder.conventions, ("name", *columns))
    totals.set_aside(table, path, ["name"], columns[0])
    names = table.texts("name")
    table.order_by(names, lambda row: f"the name {names[row]}")
    numbers = [table.numbers(title, blanks=True, low=0, small=title in small) for title in columns]
    return CityRows(names, np.stack(numbers, axis=1), table.notices, table.refuse)

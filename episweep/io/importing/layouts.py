"""One saved file as a list of trips, whichever layout it has."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.io import cells
from episweep.io.header import NoHeader
from episweep.io.importing.names import UNMATCHED, Names
from episweep.io.table import Table

_ROLES = (
    ("origin", "from", "source", "origincode", "origincity", "fromcity", "ori", "迁出地", "出发地"),
    (
        "destination",
        "to",
        "target",
        "dest",
        "destinationcode",
        "destinationcity",
        "tocity",
        "迁入地",
        "目的地",
    ),
    (
        "travellers",
        "travelers",
        "trips",
        "flow",
        "count",
        "value",
        "num",
        "amount",
        "percent",
        "人数",
        "比例",
    ),
    ("date", "day", "日期"),
)
UNDATED = -(1 << 30)  # the day of flows that serve every day
_BAIDU = (
    "city_id_name",
    "city_name",
    "num",
)  # the city whose list it is, a city on that list, and index units
_INWARD = re.compile(r"(^|[-_.])((inbound|inflow|movein)(?![a-z])|in([-_]?\d|\.))|迁入", re.IGNORECASE)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


@dataclass(frozen=True)
class Hints:
    """What the user says, where the files do not."""

    columns: tuple[str, ...] = ()  # of a long table: origin, destination, value and perhaps date
    direction: str | None = None
    day: int | None = None


class Side(NamedTuple):
    """One end of each trip."""

    texts: list[str]
    cities: Ints  # of each text
    which: Ints  # of each trip


class Trips(NamedTuple):
    table: Table
    layout: str
    inward: bool  # whether a percentage is of the destination's arrivals, not of the origin's departures
    unit: str | None  # if the layout says
    row: Ints
    day: Ints
    origin: Side
    destination: Side
    value: Floats


def _long_columns(header: list[str], hints: Hints) -> list[str] | None:
    titles = {cells.column_key(title): title for title in header}
    for roles in (
        ([(name,) for name in hints.columns],) if hints.columns else (_ROLES, [(name,) for name in _BAIDU])
    ):
        options = [[titles[key] for key in map(cells.column_key, role) if key in titles] for role in roles]
        if all(len(found) == 1 for found in options[: max(3, len(hints.columns))]):
            dates = (titles[key] for key in _ROLES[3] if key in titles)
            return [found[0] for found in options[:3]] + [*(options[3] if len(options) > 3 else dates)][:1]
    return None


def _layout(header: list[str], names: Names, hints: Hints) -> str | None:
    if _long_columns(header, hints):
        return "a long table"
    titles = [title for title in header if title]
    if not hints.columns and sum(bool(names.candidates(title)[0]) for title in titles) > max(
        len(titles) / 20, 1
    ):
        return "a matrix"
    dates = sum(cells.day(title) is not None or cells.day(title, "mdy") is not None for title in titles)
    return "one city by dates" if dates >= max(len(titles) / 2 - 1, 1) and not hints.columns else None


def _day_of(path: Path, hints: Hints) -> int:
    found = {cells.day("-".join(parts)) for parts in _DATE.findall(path.name)} - {None}
    if hints.day is None and not found:
        return UNDATED
    if hints.day is None and len(found) != 1:
        raise InputError(
            f"{path}: its date is neither in a column nor in its name. Name it like 2020-01-23.csv, or give --date."
        )
    return hints.day if hints.day is not None else found.pop() or 0


def _city_of(path: Path, names: Names) -> Side:
    stem = re.sub(r"迁[入出]", " ", path.name.split(".")[0])
    words = [stem, *re.split(r"[-_]", stem), *re.split(r"[\W_]+", stem)]
    words = [word for word in dict.fromkeys(words) if word and names.candidates(word)[0]]
    if len(set(cities := names.find(words, str(path))) - {UNMATCHED}) != 1:
        raise InputError(
            f"{path}: its name must hold the code or name of one city in {names.cities.file}. Rename it like "
            f"{names.cities.code[0]}-Outbound.csv, or leave it out."
        )
    return Side(words[:1], cities[cities != UNMATCHED][:1], np.zeros(1, np.int64))


def _side(table: Table, column: str | int, names: Names) -> Side:
    texts, which = table.distinct(column)
    return Side(texts, names.find(texts, table.name), which)


def _wide_columns(table: Table, names: Names) -> tuple[int, list[int]]:
    """The column that names the rows, and those that hold numbers."""
    others = [
        k
        for k, title in enumerate(table.names)
        if not (title and (names.candidates(title)[0] or cells.day(title)))
    ]
    texts = {k: set(table.texts(k, blanks=True)) - {""} for k in others}
    cities = (
        k for k in others if 2 * sum(bool(names.candidates(text)[0]) for text in texts[k]) > len(texts[k])
    )
    label = next(cities, 0)
    wordy = {
        k for k in others if all(cells.number(text, mark) is None for text in texts[k] for mark in ".,")
    } - {label}
    table.notices += [
        f"{table.name}: column {table.names[k] or k + 1} has no numbers, and was left out."
        for k in wordy
        if texts[k]
    ]
    return label, [k for k in range(len(table.names)) if k != label and k not in wordy]


def _cells(table: Table, columns: list[int]) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the number of each cell that has travellers."""
    found = [table.numbers(column, blanks=True, low=0) for column in columns]
    if gaps := sum(int(table.gaps(column).sum()) for column in columns):
        table.notices.append(f"{table.name}: cells such as NA were taken as no flow: {gaps:,}.")
    rows = [np.flatnonzero(values > 0) for values in found]
    numbers = np.concatenate([values[kept] for values, kept in zip(found, rows, strict=True)])
    return np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows))), numbers


def read(path: Path, names: Names, hints: Hints) -> Trips:
    try:
        table = Table(
            path,
            names.cities.table.conventions,
            lacks=lambda header: [] if _layout(header, names, hints) else ["?"],
        )
    except NoHeader:
        wanted = ", ".join(hints.columns) or "origin, destination and a count, or cities, or dates"
        raise InputError(
            f"{path}: no header has {wanted}. "
            f"For a long table, name its columns with --columns ORIGIN,DESTINATION,VALUE; for a matrix, check its "
            f"cities against {names.cities.file}."
        ) from None
    layout = str(_layout(table.names, names, hints))
    inward = hints.direction == "in" if hints.direction else bool(_INWARD.search(path.name))
    if long := _long_columns(table.names, hints):
        baidu = not hints.columns and list(map(cells.column_key, long[:3])) == list(
            map(cells.column_key, _BAIDU)
        )
        origin, destination = (
            _side(table, column, names) for column in long[:2][:: -1 if baidu and inward else 1]
        )
        day = table.days(long[3]) if len(long) > 3 else np.full(len(table), _day_of(path, hints))
        layout += f" from {long[baidu and inward]} to {long[not (baidu and inward)]}"
        value, unit = table.numbers(long[2], low=0), "index" if baidu else None
        return Trips(table, layout, inward, unit, np.arange(len(table)), day, origin, destination, value)

    label, columns = _wide_columns(table, names)
    titles, rows = [table.names[k] or f"column {k + 1}" for k in columns], _side(table, label, names)
    if layout == "a matrix":
        row, column, value = _cells(table, columns)
        own, other = (
            rows._replace(which=rows.which[row]),
            Side(titles, names.find(titles, table.header_place), column),
        )
        day = np.full(len(row), _day_of(path, hints))
        layout += f" whose rows are {'destinations' if inward else 'origins'}"
    else:
        order = table.date_order(titles, "the header")
        dated = {
            k: found
            for k, title in zip(columns, titles, strict=True)
            if (found := cells.day(title, order)) is not None
        }
        table.notices += [
            f"{path.name}: {table.names[k]} is not a date, so its column was left out."
            for k in columns
            if k not in dated
        ]
        row, column, value = _cells(table, list(dated))
        own, other = _city_of(path, names)._replace(which=0 * row), rows._replace(which=rows.which[row])
        day = np.array(list(dated.values()))[column]
        layout += f", {'arrivals' if inward else 'departures'}"
    layout += " (going by the file's name; --direction out says otherwise)" * (inward and not hints.direction)
    origin, destination = (other, own) if inward else (own, other)
    return Trips(table, layout, inward, None, row, day, origin, destination, value)

"""One saved file as a list of trips, whichever layout it has."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from episweep.arrays import Floats, Ints
from episweep.errors import InputError
from episweep.io import cells
from episweep.io.importing import layouts
from episweep.io.importing.days import TripDates, When
from episweep.io.importing.hints import Hints
from episweep.io.importing.layouts import FlowLayout
from episweep.io.importing.names import UNMATCHED, Names
from episweep.io.layout import is_number
from episweep.io.table import TextTable

_INWARD = re.compile(r"(^|[-_.])((inbound|inflow|movein)(?![a-z])|in([-_]?\d|\.))|迁入", re.IGNORECASE)


class Side(NamedTuple):
    """One end of each trip."""

    texts: list[str]
    cities: Ints  # of each text
    which: Ints  # of each trip


class Trips(NamedTuple):
    table: TextTable
    wording: str  # of its layout
    inward: bool  # whether a percentage is of the destination's arrivals, not of the origin's departures
    unit: str | None  # if the layout says
    row: Ints
    day: Ints
    span: Ints
    time: Ints
    origin: Side
    destination: Side
    value: Floats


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


def _side(table: TextTable, column: str | int, names: Names) -> Side:
    distinct, which = table.distinct(column)
    used = np.bincount(which, minlength=len(distinct)) > 0
    texts, which = list(itertools.compress(distinct, used)), (np.cumsum(used) - 1)[which]
    return Side(texts, names.find(texts, table.name), which)


def _wide_columns(table: TextTable, names: Names) -> tuple[int, list[int]]:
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
    wordy = {k for k in others if not any(map(is_number, texts[k]))} - {label}
    table.notices += [
        f"{table.name}: column {table.names[k] or k + 1} has no numbers, and was left out."
        for k in wordy
        if texts[k]
    ]
    return label, [k for k in range(len(table.names)) if k != label and k not in wordy]


def _cells(table: TextTable, columns: list[int]) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the number of each cell that has travellers."""
    by_column = [table.numbers(column, blanks=True, low=0) for column in columns]
    if gaps := sum(int(table.gaps(column).sum()) for column in columns):
        table.notices.append(f"{table.name}: cells such as NA were taken as no flow: {gaps:,}.")
    rows = [np.flatnonzero(values > 0) for values in by_column]
    numbers = np.concatenate([values[kept] for values, kept in zip(by_column, rows, strict=True)])
    return np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows))), numbers


def _each(when: When, count: int) -> When:
    return When(*(np.broadcast_to(part, count) for part in when))


def _long(
    table: TextTable, path: Path, layout: FlowLayout, names: Names, inward: bool, dating: TripDates
) -> Trips:
    roles, baidu = layout.roles, layout.kind == "baidu"
    ends = [roles["origin"], roles["destination"]][:: -1 if baidu and inward else 1]
    origin, destination = (_side(table, column, names) for column in ends)
    if "step" in roles and "date" not in roles:
        pairs = pd.DataFrame({"origin": origin.which, "destination": destination.which})
        roles = roles | ({"date": roles["step"]} if pairs.duplicated().any() else {})
    when, value = dating.of_rows(table, path, roles), table.numbers(roles["travellers"], low=0)
    wording = "a long table from {} to {}".format(*(table.heading(k) for k in ends))
    rows, unit = np.arange(len(table)), "index" if baidu else None
    return Trips(table, wording, inward, unit, rows, *_each(when, len(rows)), origin, destination, value)


def _labels(table: TextTable, layout: FlowLayout, names: Names) -> tuple[Side, Side, list[int]]:
    """A matrix's side and top, and its columns of numbers."""
    label, columns = (
        (0, [*range(layout.skip, len(table.names))]) if layout.lacks else _wide_columns(table, names)
    )
    if layout.lacks and len(table) != len(columns):
        cause = f"it has {len(table):,} rows and {len(columns):,} columns of numbers, and lacks labels"
        raise table.error(f"{cause}. Put cities down its side and along its top.")
    along = np.arange(len(columns))
    if layout.lacks == "both":
        return (side := Side(names.cities.code.tolist(), along, along)), side, columns
    if layout.lacks == "top":
        return (side := _side(table, label, names)), side, columns
    titles = [table.heading(k) for k in columns]
    top = Side(titles, names.find(titles, table.header_place), along)
    return top if layout.lacks else _side(table, label, names), top, columns


def _by_dates(
    table: TextTable, path: Path, columns: list[int], dating: TripDates
) -> tuple[Ints, When, Floats]:
    titles = [table.heading(k) for k in columns]
    order = table.date_order(titles, "the header")
    days = {k: cells.day(title, order) for k, title in zip(columns, titles, strict=True)}
    dated = {k: day for k, day in days.items() if day is not None}
    table.notices += [
        f"{path.name}: {table.names[k]} is not a date, so its column was left out."
        for k in columns
        if k not in dated
    ]
    row, column, value = _cells(table, list(dated))
    on = np.array(list(dated.values()))[column]
    return row, When.of(on, dating.span(path.name)), value


def _of(side: Side, entries: Ints) -> Side:
    return side._replace(which=side.which[entries])


def _numeric(layout: FlowLayout, names: Names) -> list[int]:
    if layout.kind != "matrix":
        return [k for role, k in layout.roles.items() if role == "travellers"]
    titles = layout.header.names
    return [
        k
        for k, title in enumerate(titles)
        if (k >= layout.skip if layout.lacks else names.cities.matches(title))
    ]


def read_trips(path: Path, names: Names, hints: Hints, dating: TripDates) -> Trips:
    layout = layouts.find(path, names, hints)
    table = TextTable.under(layout.header, names.cities.table.conventions, _numeric(layout, names))
    table.notices += [f"{path.name}: {notice}" for notice in layout.notices]
    if layout.header.line and not any(table.names):
        table.notices.append(f"{path.name}: what is above line {layout.header.line + 1} was ignored.")
    inward = hints.direction == "in" if hints.direction else bool(_INWARD.search(path.name))
    if layout.kind in ("long", "baidu"):
        return _long(table, path, layout, names, inward, dating)
    if layout.kind == "pairs by dates":
        ends = [layout.roles["origin"], layout.roles["destination"]]
        row, when, value = _by_dates(
            table, path, [k for k in range(len(table.names)) if k not in ends], dating
        )
        origin, destination = (_of(_side(table, k, names), row) for k in ends)
        wording = "pairs by dates from {} to {}".format(*(table.names[k] for k in ends))
        return Trips(table, wording, inward, None, row, *_each(when, len(row)), origin, destination, value)
    if layout.kind == "matrix":
        side, top, columns = _labels(table, layout, names)
        (row, column, value), when = _cells(table, columns), dating.of_file(path)
        own, other = _of(side, row), _of(top, column)
        wording = f"a matrix whose rows are {'destinations' if inward else 'origins'}"
    else:
        label, columns = _wide_columns(table, names)
        row, when, value = _by_dates(table, path, columns, dating)
        own, other = _of(_city_of(path, names), 0 * row), _of(_side(table, label, names), row)
        wording = f"one city by dates, {'arrivals' if inward else 'departures'}"
    if inward and not hints.direction:
        wording += " (going by the file's name; --direction out says otherwise)"
    origin, destination = (other, own) if inward else (own, other)
    return Trips(table, wording, inward, None, row, *_each(when, len(row)), origin, destination, value)

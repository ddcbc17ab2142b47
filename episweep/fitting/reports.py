"""A table of reports as published: long, or with dates or places along the top. It gives a value a place and date."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.dates import Days
from episweep.errors import InputError, closest, suggest
from episweep.fitting import dating, series, timing
from episweep.fitting.dating import Dating
from episweep.fitting.series import Places
from episweep.io import cells, frame, periods
from episweep.io.files import Conventions
from episweep.io.header import NoHeader
from episweep.io.table import TextTable

LACKING = -1  # in place of an element
_MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class Asked:
    places: Places
    column: str
    by: Mapping[str, str]
    where: Mapping[str, list[str]]
    at: Mapping[str, int]
    dates: dating.Said
    time: str | None  # the column of times, if `by` names one
    first_day: int  # from which those count

    @property
    def time_title(self) -> str | None:
        """Of the column that may hold times. One that the spec or the model has a use for does not."""
        used = [self.column, *self.where, *map(self.title, self.places.dims)]
        return self.time or (None if self.dates.columns or _has(used, "time") else "time")

    @property
    def free(self) -> list[str]:
        return [dim for dim in self.places.dims if dim not in self.at]

    def title(self, dim: str) -> str:
        return self.by.get(dim, dim)

    def along_top(self, names: list[str]) -> str | None:
        """The dimension, with no column of its own, whose labels are among these."""
        unplaced = [dim for dim in self.places.dims if not _has(names, self.title(dim))]
        return next((dim for dim in unplaced if any(map(self.places.finders[dim].matches, names))), None)


class Reports(NamedTuple):
    """Columns, with an entry for each value."""

    table: TextTable
    dating: Dating | None  # None if it has times
    row: Ints
    element: Ints
    start: Days  # the first day of a period that the row names, or else its date
    day: Days  # the last, or else its date
    value: Floats  # NaN for a blank
    first: float  # the first date of any row in the file
    lacking: list[str]  # the places that the model lacks
    undated: int  # rows


def _has(names: list[str], title: str) -> bool:
    return not cells.lacking(names, [title])


def _as_date(title: str) -> str | None:
    """R puts an X in front. Five digits are a code here, and not a spreadsheet's day."""
    text = re.sub(r"^X(?=\d)", "", title)
    is_date = cells.is_day(text)
    is_date |= cells.number(text, ".") is None and bool(periods.is_period(text) or periods.named_week(text))
    return text if is_date and not re.fullmatch(r"\d{5}([.,]0+)?|\d{9,}", text) else None


def _dates(names: list[str]) -> dict[int, str]:
    """Those along the top, by position. A spreadsheet's day numbers differ from codes by their even steps."""
    serials = {k: title for k, title in enumerate(names) if re.fullmatch(r"[34]\d{4}", title)}
    if set(np.diff([*map(int, serials.values())]).tolist()) in ({1}, {7}):
        return serials
    return {k: text for k, title in enumerate(names) if (text := _as_date(title))}


def _open(given: Any, name: str, conventions: Conventions, asked: Asked) -> tuple[TextTable, list[int], bool]:
    """The table, the columns that date its rows, and whether they hold times. Dates along the top have none."""
    seen = list[list[str]]()

    def has_values(names: list[str]) -> bool:
        return _has(names, asked.column) or bool(asked.along_top(names))

    def is_dated(names: list[str]) -> bool:
        return _has(names, asked.time) if asked.time else bool(dating.titles(names, asked.dates))

    def is_long(names: list[str]) -> bool:
        seen.append(names)
        return is_dated(names) and has_values(names)

    def is_wide(names: list[str]) -> bool:
        dates = _dates(names)
        return len(dates) > 1 and all(
            cells.number(x, ".") is None for k, x in enumerate(names) if k not in dates
        )

    def opened(fits: Callable[[list[str]], bool]) -> TextTable | None:
        if not isinstance(given, Path):
            found = frame.table(given, name, conventions)
            return found if fits(found.names) else None
        try:
            return frame.table(given, name, conventions, lacks=lambda names: ["date"] * (not fits(names)))
        except NoHeader:
            return None

    if table := opened(is_long):
        if asked.time:
            return table, [table.position(asked.time)], True
        return table, dating.with_year(table, dating.titles(table.names, asked.dates)), False
    if not asked.time and (table := opened(is_wide)):
        return table, [], False
    table = opened(lambda names: names[:1] == [""] and has_values(names))  # as pandas writes an index
    if not asked.time and table and any(map(_as_date, table.distinct(0, blanks=True)[0])):
        return table, [0], False
    time = asked.time_title
    if time and (table := opened(lambda names: _has(names, time) and has_values(names))):
        return table, [table.position(time)], not timing.holds_dates(table, table.position(time))

    def says_when(names: list[str]) -> bool:
        return is_dated(names) or bool(time and _has(names, time))

    header = min(seen, key=lambda names: (-(says_when(names) + _has(names, asked.column)), -len(names)))
    if says_when(header):
        missing, key = asked.column, "column = {}"
    elif asked.time:
        missing, key = asked.time, "by = {{ time = {} }}"
    else:
        missing = next((title for title in asked.dates.columns if not _has(header, title)), "date")
        key = 'by = {{ date = {} }}, or with by = {{ time = "…" }} if it holds days since first_day'
    example = key.format(f'"{closest(missing, header) or "…"}"')
    raise InputError(
        f"{given if isinstance(given, Path) else name}: the header has no column {missing}; it has "
        f"{_some(header, 12)}. Name the right one with {example}."
    )


def _some(texts: list[str], most: int) -> str:
    return ", ".join(texts[:most])[:200] + ", …" * (len(texts) > most)


def _position(table: TextTable, title: str, key: str) -> int:
    if not table.has(title):
        known = [name for name in table.names if name and not _as_date(name)]
        raise InputError(
            f"{table.header_place}: {key} names {title}, which is no column. {suggest(title, known)}"
        )
    return table.position(title)


def _pick(table: TextTable, where: Mapping[str, list[str]]) -> None:
    for title, wanted in where.items():
        texts, which = table.distinct(_position(table, title, "where"), blanks=True)
        present, finder = np.unique(which % len(texts)), cells.Finder(texts, texts)
        found = {each: np.intersect1d(finder.matches(each), present) for each in wanted}
        for each in (each for each, matches in found.items() if not len(matches)):
            others = " among the rows kept so far" * (title != next(iter(where)))
            known = [texts[k] for k in present if texts[k]]
            mend = suggest(each, known) if known else "That column is blank."
            raise InputError(f'{table.name}: no row has {title} = "{each}"{others}. {mend}')
        table.keep(np.isin(which % len(texts), np.concatenate(list(found.values()))))


def _indices(table: TextTable, texts: list[str], dim: str, places: Places) -> Ints:
    found = [places.finders[dim].matches(text) if text else [] for text in texts]
    for text, matches in ((text, x) for text, x in zip(texts, found, strict=True) if len(x) > 1):
        codes = " or ".join(places.labels[dim][k] for k in matches[:5])
        raise table.error(f"{text} could be the {dim} {codes}. Name a column of codes in by.")
    return np.array([matches[0] if matches else LACKING for matches in found], np.int64)


def _column_of(table: TextTable, dim: str, asked: Asked, others: list[int], is_wide: bool) -> int:
    """Beside dates along the top, the one column that holds labels of a dimension needs no naming."""
    if dim in asked.by or table.has(dim):
        return _position(table, asked.title(dim), "by")
    finder = asked.places.finders[dim]
    hits = {
        k: sum(bool(finder.matches(x)) for x in set(table.texts(k, blanks=True).tolist()) if x)
        for k in others
    }
    likely = sorted((k for k in hits if hits[k]), key=lambda k: -hits[k])
    if is_wide and len(likely) == 1:
        return likely[0]
    raise InputError(
        f"{table.header_place}: {asked.places.output} is by {dim}, and no column is called so. Name the one that holds "
        f'it, as in by = {{ {dim} = "{table.names[likely[0]] if likely else "…"}" }}, or pick one {dim} with '
        f"{asked.places.example([dim])}."
    )


def _refuse_repeats(found: Reports, others: list[int], is_wide: bool, first_day: int) -> None:
    table, known = found.table, np.flatnonzero(found.element != LACKING)
    order = known[np.lexsort([found.row[known], found.day[known], found.element[known]])]
    same = np.flatnonzero((np.diff(found.day[order]) == 0) & (np.diff(found.element[order]) == 0))
    if not len(same):
        return
    at = same[found.row[order[same + 1]].argmin()]
    first, second = (int(found.row[order[k]]) for k in (at, at + 1))
    (text,) = series.written(found.day[order[[at]]], None if found.dating else first_day)
    when = f"the {'date' if found.dating else 'time'} {text}"
    if first == second:
        raise InputError(f"{table.header_place}: two columns give a value for one place on {text}. Keep one.")
    place = table.place(second)
    differing = [(k, x) for k in others if (x := table.texts(k, blanks=True))[first] != x[second]]
    # A column that tells series apart has no more values than the repeats need, unlike one of other counts.
    worded = [(k, x) for k, x in differing if x[first] and cells.number(x[first], ".") is None]
    few = [(k, x) for k, x in differing if is_wide or len(set(x.tolist())) * 2 <= len(x)]
    for k, texts in (worded or few)[:1]:
        title = table.names[k] if re.fullmatch(r"[\w-]+", table.names[k], re.ASCII) else f'"{table.names[k]}"'
        raise InputError(
            f"{place}: {when} is also on {table.unit} {table.line(first)}, for another {table.names[k]}, so "
            f'there are several series. Pick one with where = {{ {title} = "{texts[first]}" }}, or fit an output '
            "that is by place, and name its column in by."
        )
    mend = "Keep one row"
    if found.dating and not found.dating.said.is_level:
        mend += ", or for counts within a day give a column time, in days since first_day"
    raise InputError(f"{place}: {when} is also on {table.unit} {table.line(first)}. {mend}.")


def _tell_of_clock(table: TextTable, date: int, asked: Asked) -> None:
    """A column of times of day beside the dates is read only if `by` names it."""
    for k, title in enumerate(table.names):
        is_spare = k != date and _has([title], "time") and not _has([asked.column, *asked.where], title)
        if is_spare and sum(map(cells.is_clock, table.distinct(k, blanks=True)[0])) > 1:
            table.notices.append(
                f"{Path(table.name).name}: the times of day under {title} are not used. To use them, write "
                f'by = {{ date = ["{table.names[date]}", "{title}"] }}.'
            )


def read(given: Any, name: str, conventions: Conventions, asked: Asked) -> Reports:
    table, dates, is_timed = _open(given, name, conventions, asked)
    places, undated, is_wide = asked.places, 0, not dates
    calendar: Dating | None = None

    def of_rows() -> Days:
        if calendar:
            return calendar.of_rows(dates)
        return np.repeat(timing.days(table, dates[0], asked.first_day)[:, None], 2, axis=1)

    top = None if is_wide or table.has(asked.column) else asked.along_top(table.names)
    if is_wide:
        titles = _dates(table.names)
        held, texts = list(titles), list(titles.values())
        calendar = Dating(table, "the header", texts, asked.dates)
        for text in (text for text in texts if calendar.period(text) is None):
            raise InputError(f"{table.header_place}: {calendar.why_not(text)}")
        ranges = calendar.with_clock(calendar.ranges(texts), texts)[None]
    else:
        missing = dating.undated(table, dates)
        undated = int(missing.sum())
        if undated == len(table):
            raise table.error(f"no row has a {'time' if is_timed else 'date'}. Fill them in.")
        table.keep(~missing)
        if not is_timed:
            title = " and ".join(table.names[k] or "date" for k in dates)
            calendar = Dating(table, title, dating.labels(table, dates)[0], asked.dates)
            if asked.dates.is_level and len(dates) == 1 and not calendar.has_clock:
                _tell_of_clock(table, dates[0], asked)
        ranges, held = of_rows(), [] if top else [table.position(asked.column)]
    first, taken = ranges[..., 1].min().item(), {*dates, *held}
    _pick(table, asked.where)
    for dim, index in asked.at.items():
        if dim in asked.by or table.has(dim):
            texts, which = table.distinct(_position(table, asked.title(dim), "by"), blanks=True)
            if (own := np.array([places.finders[dim].matches(x) == [index] for x in texts])[which]).any():
                table.keep(own)
    indices, lacking = dict[str, Any](asked.at), list[str]()
    if top:
        named = {cells.column_key(x) for x in (*asked.where, *map(asked.title, places.dims))}
        held = [
            k for k, x in enumerate(table.names) if x and k not in taken and cells.column_key(x) not in named
        ]
        along = _indices(table, [table.names[k] for k in held], top, places)
        wanted = along == asked.at[top] if top in asked.at else along != LACKING
        if top not in asked.at and not wanted.all():
            titles_left = [table.names[k] for k in np.array(held)[~wanted]]
            table.notices.append(
                f"{Path(table.name).name}: columns that are no {top} of the model's, left out: {len(titles_left):,} "
                f"({_some(titles_left, 5)})."
            )
        if not (held := np.array(held)[wanted].tolist()):
            raise InputError(
                f"{table.header_place}: no column is {places.labels[top][asked.at[top]]}. Add it."
            )
        indices[top] = along[wanted][None]
    others = [k for k, title in enumerate(table.names) if k not in {*taken, *held}]
    for dim in (dim for dim in asked.free if dim != top):
        column = _column_of(table, dim, asked, others, is_wide)
        texts, which = table.distinct(column, blanks=True)
        present, which = np.unique(which % len(texts), return_inverse=True)
        texts = [texts[k] for k in present]
        if ((found := _indices(table, texts, dim, places)) == LACKING).all():
            raise table.error(
                f"nothing in the column {table.names[column]} ({_some(texts, 3)}) is a {dim} of the "
                f"model's ({_some(places.labels[dim], 3)}). Name another column in by."
            )
        lacking += [
            f"{table.names[column]} {text or 'blank'}".strip()
            for text, k in zip(texts, found, strict=True)
            if k == LACKING
        ]
        indices[dim] = found[which][:, None]
    if len(table) * len(held) > _MOST_VALUES:
        raise table.error(f"it has more than the limit of {_MOST_VALUES:,} values. Keep fewer.")
    values = np.column_stack(
        [table.numbers(k if top or is_wide else asked.column, blanks=True) for k in held]
    )
    known = np.ones(values.shape, bool)
    for each in indices.values():
        known &= each != LACKING
    element = np.where(known, places.flat({dim: np.maximum(x, 0) for dim, x in indices.items()}), LACKING)
    ranges = ranges if is_wide else of_rows()[:, None]
    rows = np.arange(len(table))[:, None]
    columns = np.broadcast_arrays(rows, element, ranges[..., 0], ranges[..., 1], values)
    row, element, start, day, value = (each.ravel() for each in columns)
    reports = Reports(table, calendar, row, element, start, day, value, first, lacking, undated)
    _refuse_repeats(reports, others, is_wide, asked.first_day)
    return reports

"""A spec's `[[observations]]`: their keys, and what is left out of their tables."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from episweep.arrays import Ints
from episweep.dates import MILLISECONDS, Days, snapped, to_date, to_day
from episweep.errors import InputError, suggest
from episweep.fitting import counted, series
from episweep.fitting.pooling import Pooling, is_within_days
from episweep.fitting.series import Blame, Keys, Periods, Places, Series
from episweep.io.periods import Edge, Weeks
from episweep.language import limits
from episweep.language.names import spare
from episweep.language.parameter import as_date, as_number
from episweep.solver.dated import DatedOutputs
from episweep.sweeps.specs import schema, source
from episweep.sweeps.specs.grid import Design

if TYPE_CHECKING:
    from episweep.fitting.dating import Dating

MOST = 100_000  # counts from one table


class _Common(Keys):
    counts: Literal["level", "new", "cumulative"] = "level"
    delay: int = Field(0, ge=0, le=limits.DAYS)


class _Written(_Common):
    file: schema.Rows
    column: str | None = None  # by default, the output's name
    by: dict[str, Any] = {}  # noqa: RUF012
    weeks: Weeks | None = None
    dated: Edge | None = None
    where: dict[str, Any] = {}  # noqa: RUF012
    first: Any = Field(None, alias="from")
    last: Any = Field(None, alias="to")
    every: int | None = Field(None, ge=1, le=limits.DAYS)


class _Stored(_Common):
    """As a result has them, so that it can be calibrated again without the file."""

    name: str
    counted: str


def _bound(given: Any, dating: "Dating | None", first_day: int) -> float:
    """A week or a month stands for its last day. In a table of times, a number is one. Raises ValueError."""
    if not dating and isinstance(given, int | float):
        if abs(time := as_number(given)) > limits.DAYS:
            raise ValueError(
                f"it is more than the limit of {limits.DAYS:,} days from first_day. Leave it out."
            )
        return first_day + int(time) if time.is_integer() else float(snapped(first_day + time))
    period = dating.period(str(given)) if dating else None
    return period[1] if period and period[0] < period[1] else to_day(as_date(given))


def _bounds(
    design: Design, keys: source.Keys, written: _Written, dating: "Dating | None", first_day: int
) -> tuple[float | None, float | None]:
    """`from` and `to`. Among time stamps, `to` keeps the whole of its date."""
    ends = list[float | None]()
    for key, given in (("from", written.first), ("to", written.last)):
        with design.source.at(*keys, key):
            ends.append(None if given is None else _bound(given, dating, first_day))
    if ends[1] is not None and dating and dating.has_clock:
        ends[1] += 1 - 0.5 / MILLISECONDS
    if ends[0] is not None and ends[1] is not None and ends[0] > ends[1]:
        raise design.source.error((*keys, "from"), "it is after to. Swap them.")
    return ends[0], ends[1]


def _by_last_days(pooling: Pooling, start: Ints, day: Ints) -> Pooling:
    """`from` and `to` are dates as the file has them, so they move with those that start a period."""
    after, until = pooling.after, pooling.until
    if after is not None and (start == after).any():
        after = int(day[start == after].min())
    elif after is not None:
        after = int(day[start < after].max(initial=after - 1)) + (not pooling.every)
    if until is not None:
        until = int(day[start <= until].max(initial=until))
    return replace(pooling, after=after, until=until)


def _columns(written: _Written, places: Places, blame: Blame) -> tuple[dict[str, str], list[str], str | None]:
    """From `by`: the column of each dimension, those that date a row, and that of times."""
    by, time_key = dict(written.by), spare("time", places.dims)
    known = ["date", time_key, *places.dims]
    for dim in by.keys() - known:
        raise blame(f"by has {dim}, which {written.output} is not by. {suggest(dim, known)}")
    dates, time = by.pop("date", []), by.pop(time_key, None)
    dates = dates if isinstance(dates, list) else [dates]
    titles = (*dates, *by.values(), *[time] * (time is not None))
    if len(dates) > 3 or not all(isinstance(title, str) for title in titles):
        raise blame('by names one column for each dimension. Only date may have more: ["year", "week"].')
    if dates and time:
        raise blame(
            f'by has both date and {time_key}. Keep one, or for a time of day write date = ["{dates[0]}", "{time}"].'
        )
    return by, dates, time


def _check_times(written: _Written, day: Days, dated: DatedOutputs, blame: Blame) -> None:
    if written.weeks or written.dated == "start":
        raise blame("a time ends its period, so weeks and dated do not apply. Leave them out, or give dates.")
    if written.counts != "level" and is_within_days(day) and not dated.moves_within_days(written.output):
        raise blame(
            f"{written.output} is not followed within a day, so it has no counts between times that are not whole. "
            "Add them up by day."
        )


def _located(design: Design, keys: source.Keys, written: str) -> Path:
    """Beside the spec, or else in the data folder."""
    beside, data = design.source.path(*keys, "file", written=written), design.model.folder
    if os.path.exists(beside):
        return beside
    if data and os.path.exists(data / written):
        return Path(data / written)
    if design.source.name in source.examples():
        raise design.source.error((*keys, "file"), f"it needs {written}. Give a data folder that holds it.")
    return beside


def _from_file(
    design: Design, keys: source.Keys, written: _Written, places: Places, dated: DatedOutputs
) -> tuple[str, Periods, int | None, Callable[[int], str]]:
    """Its name, its counts, the day from which any times count, and where in the file each count ends."""
    from episweep.fitting import dating, reports

    blame, begins = partial(design.source.error, keys), dated.begins(written.output)
    by, dates, time = _columns(written, places, blame)
    is_level = written.counts == "level"
    where = {
        title: [str(x) for x in (each if isinstance(each, list) else [each])]
        for title, each in written.where.items()
    }
    if not all(where.values()):
        raise blame("where has an empty list, which keeps no row. Give it a value.")
    at = {dim: places.one(dim, label, blame) for dim, label in written.at.items()}
    said_of_dates = dating.Said(dates, written.weeks, written.dated, is_level)
    asked = reports.Asked(
        places, written.column or written.output, by, where, at, said_of_dates, time, dated.first
    )
    given: Any = written.file
    given = _located(design, keys, given) if isinstance(given, str) else given
    called = "observations" + "".join(f" {k + 1}" for k in keys if isinstance(k, int))
    found = reports.read(given, f"{design.source.name}, {called}", design.conventions, asked)
    table, name = found.table, given.name if isinstance(given, Path) else called
    calendar, zero = found.dating, None if found.dating else dated.first
    bounds = _bounds(design, keys, written, calendar, dated.first)
    pooling = Pooling(*bounds, written.every, begins[0] + written.delay)
    known, is_blank = found.element != reports.LACKING, np.isnan(found.value)
    rows = np.flatnonzero(known)[np.lexsort([found.day[known], found.element[known]])]
    element, start, value = found.element[rows], found.start[rows], found.value[rows]
    since, day = None, found.day[rows]
    if calendar:
        since, day = calendar.covered(element, start, day)
    else:
        _check_times(written, day, dated, blame)
    within, is_by_start = pooling.within(found.day), bool(calendar and calendar.is_by_start)
    if is_by_start:
        pooling = _by_last_days(pooling, start, day)
    ends = found.day.copy()
    ends[rows] = day
    is_early = ends < pooling.origin if is_level else ends <= pooling.origin
    # A file often opens with a 0, before anything has happened.
    is_void = (ends == pooling.origin) & is_level & series.impossible(written.likelihood, found.value)
    if written.counts == "cumulative":
        shift = int(day.min() - start.min()) if is_by_start else 0
        periods = pooling.totals(element, day, value, found.first + shift)
    elif written.counts == "new":
        periods = pooling.new(element, day, value, since)
    else:
        periods = pooling.levels(element, day, np.where(is_void[rows], np.nan, value))

    def source_of(count: int) -> str:
        last = periods.last[count]
        own = rows[(element == periods.element[last]) & (day <= periods.day[last])]
        return table.place(int(found.row[own[-1]])) if len(own) else table.name

    first = f"the model's {begins[1]}, {to_date(begins[0])}"
    first += f", with a delay of {written.delay}" * bool(written.delay)
    if not len(periods.count):
        earliest, latest = series.written(np.array([found.day.min(), found.day.max()]), zero)
        raise table.error(
            f"no value is left to fit. Its {'dates' if calendar else 'times'} run from {earliest} to {latest}. "
            f"Check them against from, to and {first}."
        )
    if periods.count[-1] >= MOST:
        raise table.error(
            f"it has more than the limit of {MOST:,} observations. Keep fewer, or pool days with every."
        )
    if written.counts == "new" and written.likelihood != "normal" and (below := periods.observed < 0).any():
        pooling.notices.append(f"negative counts, taken as 0: {below.sum():,}.")
        periods = replace(periods, value=np.where(below[periods.count], 0, periods.value))
    for count in np.flatnonzero(series.impossible(written.likelihood, periods.observed))[:1]:
        raise InputError(
            f"{source_of(count)}: {series.why_impossible(written.likelihood, periods.observed[count])}"
        )
    more = len(found.lacking) - 5
    lacking = ", ".join(found.lacking[:5])[:200] + f" and {more:,} more" * (more > 0)
    left_out = {
        f"rows with no {'date' if calendar else 'time'}": found.undated,
        f"values of places that the model lacks ({lacking})": (within & ~known).sum(),
        "blank or NA values": (within & known & is_blank).sum(),
        f"values {'before' if is_level else 'not after'} {first}": (
            within & known & ~is_blank & is_early
        ).sum(),
        f"values on {first}, that a {written.likelihood} target cannot be": (within & known & is_void).sum(),
    }
    said = [f"{what}, left out: {count:,}." for what, count in left_out.items() if count] + pooling.notices
    design.notices += [*table.notices, *(f"{name}: {each}" for each in said)]
    return name + f", {asked.column}" * table.has(asked.column), periods, zero, source_of


def read(design: Design, given: Any, dated: DatedOutputs, priors: Mapping[str, Any]) -> list[Series]:
    is_list, found = isinstance(given, list | tuple), list[Series]()
    for k, each in enumerate(given if is_list else [given] * (given is not None)):
        keys: source.Keys = ("observations", k) if is_list else ("observations",)
        blame = partial(design.source.error, keys)
        kind = _Stored if isinstance(each, dict) and "counted" in each else _Written
        written: _Stored | _Written = schema.validate(kind, each, design.source, keys)  # type: ignore[assignment]
        series.check(written, dated, priors, blame)
        try:
            begins, places = dated.begins(written.output), Places(dated, written.output)
        except ValueError as error:
            raise blame(f"{written.output} cannot be fitted: {error}") from None
        source_of = None
        if isinstance(written, _Stored):
            name, origin = written.name, begins[0] + written.delay
            periods, zero = counted.from_text(
                written.counted, written.likelihood, places, dated.first, origin, blame
            )
        else:
            name, periods, zero, source_of = _from_file(design, keys, written, places, dated)
        name = name.encode(errors="backslashreplace").decode()
        name += f" ({k + 1})" * any(name == other.name for other in found)
        stored = {"name": name} | written.model_dump(include=set(_Common.model_fields), exclude_none=True)
        stored = {key: x for key, x in stored.items() if x != {}} | {
            "counted": counted.as_text(periods, places, zero)
        }
        found.append(
            Series(written, places, periods, stored, name, written.counts, written.delay, source_of, zero)
        )
    return found

"""A spec's `[[observations]]`: their keys, what is left out of their tables, and what a result keeps of them."""

import csv
import io
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import tomlkit
from pydantic import Field

from episweep.arrays import Ints
from episweep.dates import to_date, to_day
from episweep.errors import InputError, suggest
from episweep.fitting import series
from episweep.fitting.pooling import Pooling
from episweep.fitting.series import NEVER, Blame, Keys, Periods, Places, Series
from episweep.io.periods import Edge, Weeks
from episweep.language import limits
from episweep.language.parameter import as_date
from episweep.solver.dated import DatedOutputs
from episweep.sweeps.specs import schema, source
from episweep.sweeps.specs.grid import Design

if TYPE_CHECKING:
    from episweep.fitting.dating import Dating

MOST = 100_000  # counts from one table
_COLUMNS = ["count", "since", "date", "value"]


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


def _as_text(periods: Periods, places: Places) -> Any:
    dates = (
        np.where(days == NEVER, "", days.astype("datetime64[D]").astype(str)).tolist()
        for days in (periods.since, periods.day)
    )
    values = (repr(x).removesuffix(".0") for x in periods.value.tolist())
    rows = zip((periods.count + 1).tolist(), *dates, values, *places.spelt(periods.element), strict=True)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([[*_COLUMNS, *places.dims], *rows])
    return tomlkit.string(text.getvalue(), multiline=True)


def _from_text(stored: _Stored, places: Places, origin: int, blame: Blame) -> Periods:
    try:
        header, *rows = csv.reader(io.StringIO(stored.counted.strip()))
        count, since, day, value, *labels = zip(*rows, strict=True)
        days = (np.array([to_day(as_date(x)) if x else NEVER for x in each]) for each in (since, day))
        numbers, values = np.array(count, np.int64) - 1, np.array(value, np.float64)
        found = Periods(numbers, numbers, *days, values)  # type: ignore[call-arg]
        is_sound = (
            header == [*_COLUMNS, *places.dims]
            and len(labels) == len(places.dims)
            and numbers[0] == 0
            and np.isin(np.diff(numbers), (0, 1)).all()
            and (found.day > np.maximum(found.since, origin)).all()
            and np.isfinite(values).all()
            and not series.impossible(stored.likelihood, found.observed).any()
        )
    except (ValueError, OverflowError, csv.Error):
        is_sound = False
    if not is_sound:
        raise blame(
            "counted is not as a result has it, or no longer suits the model. Give the file in its place."
        )
    indices = {
        dim: [places.one(dim, x, blame) for x in each] for dim, each in zip(places.dims, labels, strict=True)
    }
    return replace(found, element=np.broadcast_to(places.flat(indices), len(rows)))


def _bounds(
    design: Design, keys: source.Keys, written: _Written, dating: "Dating"
) -> tuple[int | None, int | None]:
    """`from` and `to`. A week or a month stands for its last day."""
    ends = list[int | None]()
    for key, date in (("from", written.first), ("to", written.last)):
        period = dating.period(str(date))
        if period and period[0] < period[1]:
            ends.append(period[1])
            continue
        with design.source.at(*keys, key):
            ends.append(None if date is None else to_day(as_date(date)))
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


def _columns(written: _Written, blame: Blame) -> tuple[dict[str, str], list[str]]:
    """From `by`: the column of each dimension, and those that date a row."""
    by = dict(written.by)
    dates = by.pop("date", [])
    dates = dates if isinstance(dates, list) else [dates]
    if len(dates) > 3 or not all(isinstance(title, str) for title in (*dates, *by.values())):
        raise blame('by names one column for each dimension. Only date may have more: ["year", "week"].')
    return by, dates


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
    design: Design, keys: source.Keys, written: _Written, places: Places, begins: tuple[int, str]
) -> tuple[str, Periods, Callable[[int], str]]:
    from episweep.fitting import dating, reports

    blame = partial(design.source.error, keys)
    for dim in written.by.keys() - {"date", *places.dims}:
        raise blame(f"by has {dim}, which {written.output} is not by. {suggest(dim, ['date', *places.dims])}")
    where = {
        title: [str(x) for x in (each if isinstance(each, list) else [each])]
        for title, each in written.where.items()
    }
    if not all(where.values()):
        raise blame("where has an empty list, which keeps no row. Give it a value.")
    at = {dim: places.one(dim, label, blame) for dim, label in written.at.items()}
    by, dates = _columns(written, blame)
    said_of_dates = dating.Said(dates, written.weeks, written.dated)
    asked = reports.Asked(places, written.column or written.output, by, where, at, said_of_dates)
    given: Any = written.file
    given = _located(design, keys, given) if isinstance(given, str) else given
    called = "observations" + "".join(f" {k + 1}" for k in keys if isinstance(k, int))
    found = reports.read(given, f"{design.source.name}, {called}", design.conventions, asked)
    table, name = found.table, given.name if isinstance(given, Path) else called
    pooling = Pooling(*_bounds(design, keys, written, found.dating), written.every, begins[0] + written.delay)
    known, is_blank = found.element != reports.LACKING, np.isnan(found.value)
    rows = np.flatnonzero(known)[np.lexsort([found.day[known], found.element[known]])]
    element, start, value = found.element[rows], found.start[rows], found.value[rows]
    since, day = found.dating.covered(element, start, found.day[rows], written.counts == "level")
    within, is_early = pooling.within(found.day), found.day <= pooling.origin
    if found.dating.is_by_start:
        pooling = _by_last_days(pooling, start, day)
    is_early[rows] = day <= pooling.origin
    if written.counts == "cumulative":
        shift = int(day.min() - start.min()) if found.dating.is_by_start else 0
        periods = pooling.totals(element, day, value, found.first + shift)
    elif written.counts == "new":
        periods = pooling.new(element, day, value, since)
    else:
        periods = pooling.levels(element, day, value)

    def source_of(count: int) -> str:
        last = periods.last[count]
        own = rows[(element == periods.element[last]) & (day <= periods.day[last])]
        return table.place(int(found.row[own[-1]])) if len(own) else table.name

    first = f"the model's {begins[1]}, {to_date(begins[0])}"
    first += f", with a delay of {written.delay}" * bool(written.delay)
    if not len(periods.count):
        raise table.error(
            f"no value is left to fit. Its dates run from {to_date(found.day.min())} to "
            f"{to_date(found.day.max())}. Check them against from, to and {first}."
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
        "rows with no date": found.undated,
        f"values of places that the model lacks ({lacking})": (within & ~known).sum(),
        "blank or NA values": (within & known & is_blank).sum(),
        f"values not after {first}": (within & known & ~is_blank & is_early).sum(),
    }
    said = [f"{what}, left out: {count:,}." for what, count in left_out.items() if count] + pooling.notices
    design.notices += [*table.notices, *(f"{name}: {each}" for each in said)]
    return name + f", {asked.column}" * table.has(asked.column), periods, source_of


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
            name, periods = written.name, _from_text(written, places, begins[0] + written.delay, blame)
        else:
            name, periods, source_of = _from_file(design, keys, written, places, begins)
        name = name.encode(errors="backslashreplace").decode()
        name += f" ({k + 1})" * any(name == other.name for other in found)
        stored = {"name": name} | written.model_dump(include=set(_Common.model_fields), exclude_none=True)
        stored = {key: x for key, x in stored.items() if x != {}} | {"counted": _as_text(periods, places)}
        found.append(Series(written, places, periods, stored, name, written.counts, written.delay, source_of))
    return found

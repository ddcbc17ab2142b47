"""Joining the files' trips into one table of daily flows."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from episweep.errors import InputError
from episweep.io import periods
from episweep.io.importing import days
from episweep.io.importing.days import UNDATED
from episweep.io.importing.hints import Hints
from episweep.io.importing.names import UNMATCHED, Names
from episweep.io.importing.summary import some
from episweep.io.importing.travellers import Units
from episweep.io.importing.trips import Trips, read_trips
from episweep.io.networks.tables import MAX_DAYS

KEY = ["day", "origin", "destination"]
MAX_SPREAD = 100_000_000  # flows made from totals over periods


def _refuse_repeats(trips: Trips) -> None:
    """Two names of one city, such as two that merged, add up. One name twice is a slip."""
    ends = {
        str(k): np.unique(side.texts, return_inverse=True)[1][side.which]
        for k, side in enumerate((trips.origin, trips.destination))
    }
    repeated = pd.DataFrame({"day": trips.day, "time": trips.time, **ends}).duplicated().to_numpy()
    if repeated.any():
        k, table = int(repeated.argmax()), trips.table
        origin, destination = (side.texts[side.which[k]] for side in (trips.origin, trips.destination))
        if trips.day[k] == UNDATED:
            problem = "is given twice. Keep one, or if a column holds the day, name it last in --columns."
        else:
            problem = f"on {days.in_words(trips.day[k])} is given twice. Keep one."
        raise InputError(f"{table.place(trips.row[k])}: the trip from {origin} to {destination} {problem}")


class Import:
    def __init__(self, files: Sequence[Path], names: Names, units: Units, hints: Hints) -> None:
        self.files, self.names, self.units, self.hints = list(dict.fromkeys(files)), names, units, hints
        self.cities, self.read_as, self.unmatched = names.cities, Counter[str](), Counter[str]()
        self.dating = days.TripDates(self.files, hints, self.cities.table.conventions.date_order)
        self._notices = names.notices + (units.index.table.notices if units.index else [])

    @property
    def notices(self) -> list[str]:
        lines, cities = list(dict.fromkeys(self._notices)), self.cities
        if guessed := self.names.guessed:
            listed = some(f"{text} as {cities.name[k]}" for text, k in guessed.items())
            lines.append(f"Matched by a shorter or longer name, {len(guessed):,}: {listed}.")
        if self.unmatched:
            listed = some((f"{text} ({count:,})" for text, count in self.unmatched.most_common()), 200)
            lines.append(
                f"NOT MATCHED in {cities.file}, so left out with this many flows each: {listed}. "
                "Any can be matched with --aliases."
            )
        return lines

    def _file(self, path: Path) -> pd.DataFrame:
        trips = read_trips(path, self.names, self.hints, self.dating)
        _refuse_repeats(trips)
        for side in (trips.origin, trips.destination):
            counts = np.bincount(side.which, minlength=len(side.texts))
            self.unmatched.update(
                {side.texts[k]: int(counts[k]) for k in np.flatnonzero(side.cities == UNMATCHED) if counts[k]}
            )
        origin, destination = (side.cities[side.which] for side in (trips.origin, trips.destination))
        known = (origin != UNMATCHED) & (destination != UNMATCHED)
        if not len(kept := np.flatnonzero(known & (origin != destination))):
            raise trips.table.error(
                f"it has no trip between two cities of {self.cities.file}. Check their names."
            )
        travellers, unit = self.units.travellers(trips, kept)
        self.read_as[f"{trips.wording}, in {unit}"] += 1
        unscaled = np.isnan(travellers)
        lacking = self.cities.name[np.unique((destination if trips.inward else origin)[kept][unscaled])]
        left_out = {
            "trips from a city to itself": known.sum() - len(kept),
            f"flows with no scale index ({some(lacking)})": unscaled.sum(),
        }
        self._notices += trips.table.notices + [
            f"{path.name}: left out, {n:,} {what}." for what, n in left_out.items() if n
        ]
        daily = unit != "travellers" or "daily" in path.name.lower()  # however far apart its dates are
        ends = (x[kept].astype(np.int32) for x in (trips.day, origin, destination))
        flows = pd.DataFrame(dict(zip(KEY, ends, strict=True))).assign(
            span=np.maximum(trips.span[kept], daily).astype(np.int16), travellers=travellers
        )
        return flows[~unscaled].groupby([*KEY, "span"], as_index=False).sum()

    def _check_dates(self, flows: pd.DataFrame) -> None:
        undated, hints = (flows.day == UNDATED).to_numpy(), self.hints
        if undated.any() and not undated.all():
            raise InputError(
                "import: some files have dates and some have none. Name those like 2020-01-23.csv."
            )
        if hints.day is not None and len(self.files) > 1 and not self.dating.told:
            raise InputError(
                "--date: it is for one file, or for numbered days. Name each file like 2020-01-23.csv."
            )
        if undated.any() and self.dating.numbers and not hints.every_day and flows.duplicated(KEY).any():
            raise InputError(
                f"{self.files[0]}: the files seem to be numbered days. Give the date of the first with --date, "
                "or take their mean for all days with --date every."
            )

    def _spans(self, flows: pd.DataFrame) -> None:
        """Settle how many days each number is a total of, and say so."""
        unsaid = (flows.span == 0).to_numpy()
        dates = np.unique(flows.day[unsaid]).astype(np.int64)
        spaced = periods.by_spacing(dates)
        spans = 1 if spaced is None else spaced[np.searchsorted(dates, flows.day[unsaid])].astype(np.int16)
        flows.loc[unsaid, "span"] = spans
        if lengths := sorted({*flows.span.unique().tolist()} - {1}):
            over = f"{lengths[0]}" + f" to {lengths[-1]}" * (len(lengths) > 1)
            why = "" if spaced is None else f"The dates are a {'week' if spaced[0] == 7 else 'month'} apart. "
            self._notices.append(
                f"{why}The numbers were taken as totals over {over} days, and shared evenly among them."
                + " If each is one day's, give --period 1." * (not self.hints.period)
            )

    def _mean_of_files(self, flows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
        if (twice := flows.duplicated(key, keep=False)).any():
            same = flows[twice].groupby(key).travellers
            apart = (1 - same.min() / same.max()).fillna(0)
            self._notices.append(
                f"{len(apart):,} flows are in more than one file, and take the mean. The files differ by "
                f"{apart.median():.1%} on half of them, and by {apart.max():.1%} at most."
            )
        return flows.groupby(key, as_index=False).mean()

    def flows(self) -> pd.DataFrame:
        """With the columns of KEY, and travellers."""
        parts = [self._file(path) for path in self.files]
        if self.hints.every_day and self.dating.numbers:  # Each is a day; a pair that it lacks is 0.
            parts = [part.assign(day=part.day.replace(UNDATED, k)) for k, part in enumerate(parts)]
        flows = pd.concat(parts, ignore_index=True)
        self._check_dates(flows)
        self._spans(flows)
        if self.hints.every_day or (flows.day == UNDATED).any():
            covered = int(flows[["day", "span"]].drop_duplicates().span.sum())
            totals = (
                self._mean_of_files(flows, [*KEY, "span"]).assign(day=UNDATED).groupby(KEY).travellers.sum()
            )
            return (totals / covered).reset_index()
        flows = _spread(flows)
        if not 0 < flows.day.nunique() <= MAX_DAYS:
            raise InputError(
                f"import: the files hold {flows.day.nunique():,} days, where 1 to {MAX_DAYS:,} are allowed. Check them."
            )
        return self._mean_of_files(flows, KEY)


def _spread(flows: pd.DataFrame) -> pd.DataFrame:
    spans = flows.pop("span").to_numpy()
    if (size := spans.sum(dtype=np.int64)) == len(flows):
        return flows
    if size > MAX_SPREAD:
        raise InputError(
            f"import: day by day these totals make {size:,} flows, more than the limit of {MAX_SPREAD:,}. "
            "Keep fewer periods, or take their mean for all days with --date every."
        )
    each = flows.assign(travellers=flows.travellers / spans).loc[flows.index.repeat(spans)]
    offsets = each.groupby(level=0).cumcount().to_numpy()
    return each.assign(day=each.day.to_numpy() + offsets).reset_index(drop=True)

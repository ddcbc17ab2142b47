"""A scenario of the cohort model, from the first day to the last. Every date may differ between lanes."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from episweep.kernels.cohort import AGES, cities, disease, outcomes, quarantine
from episweep.kernels.cohort.cities import Ledger, Today
from episweep.kernels.cohort.disease import load, save
from episweep.kernels.cohort.outcomes import REPORTING_DELAY, Totals
from episweep.kernels.stage import Index, Record, Stage
from episweep.kernels.staged import Lane, total, where

DAYS, CITIES, STAY, DELAY = range(4)  # the kernel's integers; DELAY is max(STAY − 1, 0)
# The columns of the table of cities, whose first row is the source. Age shares sum to 1.
COLUMNS = ("population", *AGES, "share_normal", "share_holiday", "share_lockdown", "daily_loss")
TRACED = (
    "susceptible",
    "exposed",
    "asymptomatic",
    "symptomatic",
    "recovered_asymptomatic",
    "recovered_symptomatic",
    "dead",
    "at_large",
)
VARIABLES_A_CITY, VARIABLES_A_COHORT = 80, 18


def width(outputs: Sequence[str]) -> int:
    """Slots of output a city."""
    return sum(len(AGES) if name.endswith("_by_age") else 1 for name in outputs)


def _place(stage: Stage, city: Index) -> SimpleNamespace:
    row = SimpleNamespace(**{name: stage.table((city, len(COLUMNS)), k) for k, name in enumerate(COLUMNS)})
    row.shares = [getattr(row, age) for age in AGES]
    return row


def _populate(city: Record, place: Any, traced: bool) -> None:
    for age, share in zip(AGES, place.shares, strict=True):
        save(city, age, (place.population * share, 0.0, 0.0, 0.0, place.population * share))
        if traced:
            Ledger(city, age).all_S = place.population * share


def _received(p: Any, place: Any, day: Lane) -> Lane:
    usual = where(disease.in_holiday(day), place.share_holiday, place.share_normal)
    return where(day >= p.lockdown_start, place.share_lockdown, usual)


def _report(stage: Stage, city: Record, days_left: Lane) -> None:
    for age, delay in zip(AGES, REPORTING_DELAY, strict=True):
        with stage.if_any(days_left.equals(delay)):
            Ledger(city, age).reported = Ledger(city, age).D


def _compartments(own: Any, at_source: bool) -> list[Lane]:
    if at_source:
        return [own.S, own.E, own.A, own.Y, own.RA, own.RY, own.D, own.alive]
    return [
        own.all_S,
        own.all_E,
        own.all_A,
        own.all_Y,
        own.asymptomatic - own.all_A,
        own.RY,
        own.D,
        own.alive,
    ]


@dataclass(frozen=True)
class Scenario:
    """Emits the largest share that a day took from a compartment (NaN if a number failed), then each city's
    `outputs`. If `traced`, it goes on with `[day, city, age, TRACED]`."""

    fields: tuple[str, ...]
    outputs: tuple[str, ...]
    traced: bool = False

    def _trace(self, stage: Stage, day: Index, k: Index, city: Record, at_source: bool) -> None:
        if self.traced:
            count = stage.integer(CITIES)
            first = stage.index(
                1, (count, width(self.outputs)), (stage.index((day, count), k), len(AGES) * len(TRACED))
            )
            for slot, value in enumerate(
                x for age in AGES for x in _compartments(Ledger(city, age), at_source)
            ):
                stage.emit(stage.index(first, slot), value)

    def _finish(self, stage: Stage, k: Index, found: dict[str, list[Lane]], worst: Record) -> None:
        for slot, value in enumerate(value for name in self.outputs for value in found[name]):
            stage.emit(stage.index(1 + slot, (k, width(self.outputs))), value)
        check = 0.0 * (found["total_cost"][0] + found["infections_per_10k"][0]).value
        worst.share += where(worst.share > 1.0, 0.0, check)  # Taking too much is the cause of what follows.

    def __call__(self, stage: Stage) -> None:
        p = SimpleNamespace(**{name: stage.parameter(name) for name in self.fields})
        days, count, delay = stage.integer(DAYS), stage.integer(CITIES), stage.integer(DELAY)
        last, start, ring_size = stage.number(days), p.screening_start.at_least(1.0), stage.index(delay, 1)
        at_source, elsewhere = ([disease.course(p, age, there) for age in AGES] for there in (True, False))
        stays = [
            quarantine.stay(stage, age, c, stage.integer(STAY))
            for age, c in zip(AGES, elsewhere, strict=True)
        ]
        source, worst = stage.record("source"), stage.record("worst")
        others, ring = stage.records("city", count), stage.records("cohort", ring_size)

        _populate(source, _place(stage, 0), traced=False)
        self._trace(stage, 0, 0, source, True)
        with stage.loop(count, 1) as k:
            _populate(others(k), _place(stage, k), self.traced)
            self._trace(stage, 0, k, others(k), False)

        with stage.loop(stage.index(days, 1), 1) as step:
            day = stage.number(step)
            leavers = cities.source_day(p, day, source, _place(stage, 0).shares, at_source, worst)
            _report(stage, source, last - day)
            self._trace(stage, step, 0, source, True)

            caught = where(day >= start, p.screening_effectiveness, 0.0)
            entering, leaving = (ring(stage.builder.urem(stage.index(step, n), ring_size)) for n in (0, 1))
            for age, x in zip(AGES, leavers, strict=True):
                save(entering, age, x.people.scaled(caught))
            released = [stay.release(load(leaving, age)) for age, stay in zip(AGES, stays, strict=True)]
            made = disease.contacts(p, day, False)
            today = Today(
                day,
                start,
                caught,
                stage.number(delay),
                made,
                elsewhere,
                stays,
                leavers,
                released,
                self.traced,
            )
            with stage.loop(count, 1) as k:
                place = _place(stage, k)
                place.now, place.then = _received(p, place, day), _received(p, place, day - today.delay)
                cities.receiving_day(stage, p, today, others(k), place, worst)
                _report(stage, others(k), last - day)
                self._trace(stage, step, k, others(k), False)

        ages = [Ledger(source, age) for age in AGES]
        totals = [Totals(x.A + x.RA, x.Y + x.RY, x.D, x.reported) for x in ages]
        everyone, policy = total(*(x.alive + x.D for x in ages)), outcomes.source_policy_cost(p, last)
        self._finish(stage, 0, outcomes.outcomes(p, totals, everyone, policy, 0.0), worst)
        with stage.loop(count, 1) as k:
            city, place = others(k), _place(stage, k)
            ages = [Ledger(city, age) for age in AGES]
            totals = [Totals(x.asymptomatic, x.all_Y + x.RY, x.D, x.reported) for x in ages]
            everyone, policy = (
                place.population + city.arrived,
                outcomes.policy_cost(p, last, place.daily_loss),
            )
            self._finish(stage, k, outcomes.outcomes(p, totals, everyone, policy, city.caught), worst)
        stage.emit(0, worst.share)

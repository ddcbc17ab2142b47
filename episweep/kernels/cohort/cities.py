"""One day in the source city, and one in a city that receives its travellers.

A receiving city's strata are not kept apart. Local and recent people meet the same force of infection, so
they move as one, the free, and the recent are followed besides only until screening catches them. Everyone
progresses alike, in quarantine or out, so the totals that outputs need follow their own few equations.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

from episweep.kernels.cohort import AGES, disease
from episweep.kernels.cohort.disease import Contacts, Course, People, load, save
from episweep.kernels.cohort.quarantine import Stay
from episweep.kernels.stage import Record, Stage
from episweep.kernels.staged import Lane, Mask, total, where

_RECENT_DAYS = 14


class Leavers(NamedTuple):
    """One age of a day's domestic travellers from the source."""

    people: People
    RA: Lane
    RY: Lane


class Ledger:
    """The fields of one age in a record."""

    _record: Record
    _age: str

    def __init__(self, record: Record, age: str) -> None:
        vars(self).update(_record=record, _age=age)

    def __getattr__(self, name: str) -> Lane:
        return getattr(self._record, f"{self._age} {name}")  # type: ignore[no-any-return]

    def __setattr__(self, name: str, value: Lane | float) -> None:
        setattr(self._record, f"{self._age} {name}", value)


def _watch(worst: Record, shares: Sequence[Lane]) -> None:
    """Keep the largest share that a day has taken from any compartment."""
    for share in shares:
        worst.share = where(share > worst.share, share.value, worst.share)


def source_day(
    p: Any, day: Lane, city: Record, shares: Sequence[Lane], courses: Sequence[Course], worst: Record
) -> list[Leavers]:
    holiday, locked = disease.in_holiday(day), day >= p.lockdown_start
    out = where(holiday, p.holiday_out, p.domestic_out) * where(locked, p.lockdown_out, 1.0)
    into = where(holiday, p.holiday_in, p.domestic_in) * where(locked, p.lockdown_in, 1.0)
    people = [load(city, age) for age in AGES]
    per_head = 1.0 / total(*(x.alive for x in people))
    leaving = (out + where(locked, 0.0, p.abroad_out)) * per_head
    arriving = (into + where(locked, 0.0, p.abroad_in)) * per_head
    zoonotic = where(day <= disease.LAST_ZOONOTIC_DAY, p.zoonotic_cases, 0.0) * per_head
    risks = [risk + zoonotic for risk in disease.force(p, disease.contacts(p, day, True), shares, people)]

    updated = []
    for age, x, course, risk in zip(AGES, people, courses, risks, strict=True):
        own, y = Ledger(city, age), course.after_a_day(x, risk * x.S).plus(-leaving, x)
        save(city, age, y := y._replace(S=y.S + arriving * x.alive, alive=y.alive + arriving * x.alive))
        own.RA += course.recovery * x.A - leaving * own.RA
        own.RY += course.recovery * x.Y - leaving * own.RY
        own.D += course.death * x.Y
        updated.append(Leavers(y, own.RA, own.RY))
    fastest = (1.0 - courses[0].E_stays).value
    for course in courses:
        fastest = fastest.at_least(1.0 - course.Y_stays.value)
    _watch(worst, [leaving + share for share in (fastest, *risks)])
    share = out / total(*(x.people.alive for x in updated))
    return [Leavers(x.people.scaled(share), share * x.RA, share * x.RY) for x in updated]


class Today(NamedTuple):
    """What the receiving cities have in common on one day."""

    day: Lane
    start: Lane  # of screening, not before the first step
    caught: Lane  # the share of arrivals
    delay: Lane  # days from a cohort's entry to its release
    contacts: Sequence[Contacts]
    courses: Sequence[Course]
    stays: Sequence[Stay]
    leavers: Sequence[Leavers]
    released: Sequence[tuple[People, Lane]]  # if a city had received all leavers `delay` days ago
    traced: bool


def _progress_totals(own: Any, course: Course, infections: Lane, traced: bool) -> None:
    exposed, symptomatic = own.all_E, own.all_Y
    own.all_E = course.E_stays * exposed + infections
    own.all_Y = course.Y_stays * symptomatic + course.to_symptomatic * exposed
    own.D += course.death * symptomatic
    own.RY += course.recovery * symptomatic
    own.asymptomatic += course.to_asymptomatic * exposed
    if traced:
        own.all_S -= infections
        own.all_A = course.A_stays * own.all_A + course.to_asymptomatic * exposed


def _join_totals(own: Any, share: Lane, x: People, traced: bool) -> None:
    own.all_E += share * x.E
    own.all_Y += share * x.Y
    if traced:
        own.all_S += share * x.S
        own.all_A += share * x.A


def _catch_recent(p: Any, today: Today, city: Record, starts: Mask) -> None:
    caught = where(starts, p.screening_effectiveness, 0.0)
    for age, stay in zip(AGES, today.stays, strict=True):
        recent = load(city, f"{age} recent")
        save(city, age, load(city, age).plus(-caught, recent))
        save(city, f"{age} caught", load(city, f"{age} caught").plus(caught, recent))
        city.caught += caught * recent.alive
        # With no stay they miss this day's progress, and rejoin the totals on release.
        _join_totals(Ledger(city, age), where(stay.lasts, 0.0, -caught), recent, today.traced)


def _release_recent(today: Today, city: Record, due: Mask) -> None:
    share = where(due, 1.0, 0.0)
    for age, stay in zip(AGES, today.stays, strict=True):
        own, (freed, held) = Ledger(city, age), stay.release(load(city, f"{age} caught"))
        save(city, age, load(city, age).plus(share, freed))
        own.held += share * held
        _join_totals(own, where(stay.lasts, 0.0, share), freed, today.traced)


def receiving_day(
    stage: Stage, p: Any, today: Today, city: Record, place: SimpleNamespace, worst: Record
) -> None:
    """`place` has the age `shares`, and the share of leavers received `now` and `delay` days ago, `then`."""
    with stage.if_any(starts := today.day.equals(today.start)):
        _catch_recent(p, today, city, starts)

    people = [load(city, age) for age in AGES]
    risks = disease.force(p, today.contacts, place.shares, people)
    _watch(worst, risks)
    caught, uncaught = place.now * today.caught, place.now * (1.0 - today.caught)
    progressing = where(today.stays[0].lasts, caught, 0.0)  # A new cohort progresses on the day it forms.
    for k, age in enumerate(AGES):
        own, x, course, arrivals = Ledger(city, age), people[k], today.courses[k], today.leavers[k]
        (freed, held), infections, was_held = today.released[k], risks[k] * x.S, own.held
        y = course.after_a_day(x, infections).plus(uncaught, arrivals.people).plus(place.then, freed)
        save(city, age, y._replace(alive=y.alive + course.recovery * was_held))
        own.held = course.Y_stays * was_held + place.then * held

        _join_totals(own, progressing, arrivals.people, today.traced)
        _progress_totals(own, course, infections, today.traced)
        _join_totals(own, place.now - progressing, arrivals.people, today.traced)
        own.RY += place.now * arrivals.RY
        own.asymptomatic += place.now * (arrivals.people.A + arrivals.RA)
    travellers = total(*(x.people.alive for x in today.leavers))
    city.arrived += place.now * travellers
    city.caught += caught * travellers

    with stage.if_any(recently := (today.day >= today.start - _RECENT_DAYS) & (today.day < today.start)):
        for k, age in enumerate(AGES):
            x = load(city, f"{age} recent")
            y = today.courses[k].after_a_day(x, risks[k] * x.S).plus(uncaught, today.leavers[k].people)
            save(city, f"{age} recent", [where(recently, count, 0.0) for count in y])
    with stage.if_any(due := today.day.equals(today.start + today.delay)):
        _release_recent(today, city, due)

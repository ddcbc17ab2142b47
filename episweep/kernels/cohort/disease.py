"""Contacts, infection and progress, which are the same in every city."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from episweep.kernels.cohort import AGES
from episweep.kernels.staged import Lane, Mask, Value, total, where

# Days count from 2019-12-01.
LAST_ZOONOTIC_DAY, HOLIDAY = 30, (40, 79)
_MORTALITY_ELSEWHERE = 1 / 7


class People(NamedTuple):
    """One age of a group that the disease acts on."""

    S: Lane
    E: Lane
    A: Lane
    Y: Lane
    alive: Lane

    def scaled(self, share: Value) -> "People":
        return People(*(share * count for count in self))

    def plus(self, share: Value, others: "People") -> "People":
        return People(*(count + share * more for count, more in zip(self, others, strict=True)))


def load(record: Any, name: str) -> People:
    return People(*(getattr(record, f"{name} {field}") for field in People._fields))


def save(record: Any, name: str, people: Sequence[Value]) -> None:
    for field, count in zip(People._fields, people, strict=True):
        setattr(record, f"{name} {field}", count)


class Course(NamedTuple):
    """The daily shares by which one age progresses."""

    to_asymptomatic: Lane
    to_symptomatic: Lane
    recovery: Lane
    death: Lane
    E_stays: Lane
    A_stays: Lane
    Y_stays: Lane

    def after_a_day(self, x: People, infections: Lane | None = None) -> People:
        return People(
            S=x.S if infections is None else x.S - infections,
            E=self.E_stays * x.E if infections is None else self.E_stays * x.E + infections,
            A=self.A_stays * x.A + self.to_asymptomatic * x.E,
            Y=self.Y_stays * x.Y + self.to_symptomatic * x.E,
            alive=x.alive - self.death * x.Y,
        )


def course(p: Any, age: str, at_source: bool) -> Course:
    onset, recovery = 1.0 / p.incubation_days, 1.0 / p.infectious_days
    symptomatic = getattr(p, f"symptomatic_{age}")
    death = getattr(p, f"mortality_{age}") * p.mortality_scale
    death = death if at_source else death * _MORTALITY_ELSEWHERE
    stays = 1.0 - onset, 1.0 - recovery, 1.0 - recovery - death
    return Course(onset * (1.0 - symptomatic), onset * symptomatic, recovery, death, *stays)


def in_holiday(day: Lane) -> Mask:
    return (day >= HOLIDAY[0]) & (day <= HOLIDAY[1])


class Contacts(NamedTuple):
    """One age's contacts on one day, m, in the forms that the force of infection needs."""

    within: Lane  # β m g
    across: Lane  # β m (1 − g)
    offered: Lane  # m (1 − g)


def contacts(p: Any, day: Lane, at_source: bool) -> list[Contacts]:
    found, usual = [], where(in_holiday(day), p.new_year_contacts, 1.0)
    for age in AGES:
        distancing = day >= p.distancing_start
        distancing = distancing if at_source else distancing & (day <= getattr(p, f"distancing_end_{age}"))
        level = where(distancing, 1.0 - p.contact_reduction, usual)
        within = getattr(p, f"contacts_{age}") * getattr(p, f"assortativity_{age}")
        across = getattr(p, f"contacts_{age}") - within
        found.append(Contacts(p.beta * within * level, p.beta * across * level, across * level))
    return found


def force(
    p: Any, made: Sequence[Contacts], age_shares: Sequence[Lane], people: Sequence[People]
) -> list[Lane]:
    """λ for each age."""
    printed, per_head = p.mixing > 0.0, [1.0 / x.alive for x in people]
    ill = [x.Y + p.asymptomatic_infectiousness * x.A + p.exposed_infectiousness * x.E for x in people]
    # The printed equation divides by the contact's age group, the published program by one's own.
    ill = [each * where(printed, inverse, 1.0) for each, inverse in zip(ill, per_head, strict=True)]
    weights = [m.offered * share for m, share in zip(made, age_shares, strict=True)]
    weight = total(*weights)
    mean = total(*(w * each for w, each in zip(weights, ill, strict=True))) / where(weight > 0.0, weight, 1.0)
    return [
        (m.within * each + m.across * mean) * where(printed, 1.0, inverse)
        for m, each, inverse in zip(made, ill, per_head, strict=True)
    ]

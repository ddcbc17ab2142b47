"""`cohort`: lockdown, screening and distancing in four cities (Zhang and Enns 2022). See docs/cohort.md.

The first city is the source, and the others receive its travellers. Arrays are by age, and for the others by city
too. Two pieces of algebra save most of the work:

- A receiving city's strata are not kept apart. Local and recent people meet the same force of infection, so they move
  as one, the `free`; the `recent` are followed besides only until screening catches them. Everyone progresses alike,
  in quarantine or out, so the totals that outputs need, `all`, follow their own few equations.
- Nobody is infected in quarantine, so a cohort's state at release is a power of one matrix times its state at entry.
"""

from datetime import date
from typing import Any, NamedTuple

import numpy as np

from episweep import Model, Parameter, Setting, final, spectral_radius

from .cities import AGES, FIRST_DAY, LONGEST, check, prepare

HOLIDAY, LAST_ZOONOTIC_DAY = (date(2020, 1, 10), date(2020, 2, 18)), date(2019, 12, 31)
RECENT_DAYS, REPORTING_DELAY, MORTALITY_ELSEWHERE = 14, (20, 20, 11), 1 / 7
# By age, in USD: the share of cases confirmed, and the worth lost to one that is not fatal, and to one that is.
CONFIRMED, NONFATAL, FATAL = np.array(
    [(0.095, 0.819, 1), (395.82, 3951.24, 462.66), (2_069_041, 1_142_677, 291_130)]
)
TREATMENT, STATED_WILLINGNESS = 4124.64, 30_792


class People(NamedTuple):
    """Susceptible, exposed, asymptomatic, symptomatic, and all who live."""

    S: Any
    E: Any
    A: Any
    Y: Any
    alive: Any

    def times(self, share: Any) -> "People":
        return People(*(share * count for count in self))

    def plus(self, share: Any, others: "People") -> "People":
        return People(*(count + share * more for count, more in zip(self, others, strict=True)))

    def unless(self, condition: Any, others: "People") -> "People":
        return People(*(np.where(condition, new, count) for count, new in zip(self, others, strict=True)))

    def named(self, group: str) -> dict[str, Any]:
        return {f"{group}_{name}": count for name, count in self._asdict().items()}


def people(m: Any, group: str) -> People:
    return People(*(m[f"{group}_{name}"] for name in People._fields))


def by_age(m: Any, name: str) -> Any:
    return np.stack([m[f"{name}_{age}"] for age in AGES])


class Course:
    """The daily shares by which each age progresses."""

    def __init__(self, m: Any, mortality: float) -> None:
        self.onset, self.recovery = 1 / m.incubation_days, 1 / m.infectious_days
        self.to_Y = self.onset * by_age(m, "symptomatic")
        self.to_A = self.onset * (1 - by_age(m, "symptomatic"))
        self.death = by_age(m, "mortality") * m.mortality_scale * mortality
        self.Y_stays = 1 - self.recovery - self.death

    def after_a_day(self, x: People, risk: Any = None, infections: Any = 0) -> People:
        infections = infections if risk is None else risk * x.S
        A, Y = (1 - self.recovery) * x.A + self.to_A * x.E, self.Y_stays * x.Y + self.to_Y * x.E
        return People(x.S - infections, (1 - self.onset) * x.E + infections, A, Y, x.alive - self.death * x.Y)

    def released(self, x: People, days: Any) -> tuple[People, Any]:
        """Those who go free after some days in quarantine, and the symptomatic, who are held if there were any."""
        units = (People(0, *row) for row in np.eye(4)[:, :, None] * np.ones(len(AGES)))
        stay = np.linalg.matrix_power(
            np.stack([np.stack(self.after_a_day(x)[1:], -1) for x in units], -1), days
        )
        (E, _, _, _), (A_of_E, A, _, _), (Y_of_E, _, Y, _), (dead_of_E, _, dead_of_Y, _) = np.moveaxis(
            stay, 0, -1
        )
        symptomatic = Y * x.Y + Y_of_E * x.E
        held, alive = np.where(days > 0, symptomatic, 0), x.alive + dead_of_E * x.E + dead_of_Y * x.Y
        return People(
            x.S, E * x.E, A * x.A + A_of_E * x.E, np.where(days > 0, 0, symptomatic), alive - held
        ), held


def in_holiday(day: Any) -> Any:
    return (day >= HOLIDAY[0]) & (day <= HOLIDAY[1])


def force(m: Any, x: People, shares: Any, distancing: Any) -> Any:
    """λ. The printed equation divides by the contact's age group, and the published program by one's own."""
    level = np.where(distancing, 1 - m.contact_reduction, np.where(in_holiday(m.t), m.new_year_contacts, 1))
    within = by_age(m, "contacts") * by_age(m, "assortativity")
    across, per_head = by_age(m, "contacts") - within, 1 / x.alive
    ill = x.Y + m.asymptomatic_infectiousness * x.A + m.exposed_infectiousness * x.E
    ill = np.where(m.mixing == "printed", ill * per_head, ill)
    weights = across * level * shares
    weight = weights.sum(axis=-1, keepdims=True)
    mean = (weights * ill).sum(axis=-1, keepdims=True) / np.where(weight == 0, 1, weight)
    risk = m.beta * within * level * ill + m.beta * across * level * mean
    return np.where(m.mixing == "printed", risk, risk * per_head)


def departures(m: Any) -> tuple[Any, Any]:
    """The people who leave the source in a day: for other cities, and in all."""
    locked = m.t >= m.lockdown_start
    out = np.where(in_holiday(m.t), m.holiday_out, m.domestic_out) * np.where(locked, m.lockdown_out, 1)
    return out, out + np.where(locked, 0, m.abroad_out)


def distancing_elsewhere(m: Any) -> Any:
    return (m.t >= m.distancing_start) & (m.t <= by_age(m, "distancing_end"))


def source(m: Any) -> tuple[dict[str, Any], Any]:
    """Its new states, and the share of them that a day's domestic travellers are."""
    x, course, locked = people(m, "source"), Course(m, 1), m.t >= m.lockdown_start
    out, all_out = departures(m)
    into = np.where(in_holiday(m.t), m.holiday_in, m.domestic_in) * np.where(locked, m.lockdown_in, 1)
    per_head = 1 / x.alive.sum()
    leaving = all_out * per_head
    arriving = (into + np.where(locked, 0, m.abroad_in)) * per_head * x.alive
    risk = force(m, x, m.ages[0], m.t >= m.distancing_start)
    risk = risk + np.where(m.t <= LAST_ZOONOTIC_DAY, m.zoonotic_cases, 0) * per_head
    m.source_overdrawn = (risk > 1 - leaving).any() | (
        np.maximum(course.onset, (1 - course.Y_stays).max()) > 1 - leaving
    )
    y = course.after_a_day(x, risk).plus(-leaving, x)
    y = y._replace(S=y.S + arriving, alive=y.alive + arriving)
    return y.named("source") | {
        "source_RA": m.source_RA + course.recovery * x.A - leaving * m.source_RA,
        "source_RY": m.source_RY + course.recovery * x.Y - leaving * m.source_RY,
        "source_D": m.source_D + course.death * x.Y,
    }, out / y.alive.sum()


def received(m: Any, day: Any) -> Any:
    """Each other city's share of the source's travellers."""
    usual = np.where(in_holiday(day), m.share_holiday[1:], m.share_normal[1:])
    return np.where(day >= m.lockdown_start, m.share_lockdown[1:], usual)[:, None]


def screening(m: Any) -> tuple[Any, Any, Any]:
    """Its first day, the stay in quarantine, and the days from entry to release."""
    stay = np.minimum(m.quarantine_days, LONGEST + 1)
    return np.maximum(m.screening_start, 1), stay, np.maximum(stay - 1, 0)


def recent_released(m: Any) -> tuple[People, Any]:
    """They leave quarantine one evening, and are counted among the free from the next morning."""
    caught = people(m, "recent").times(m.screening_effectiveness)
    return Course(m, MORTALITY_ELSEWHERE).released(caught, screening(m)[1])


def update(m: Any) -> dict[str, Any]:
    new, travelling = source(m)
    leavers, course = people(new, "source").times(travelling), Course(m, MORTALITY_ELSEWHERE)
    start, stay, wait = screening(m)
    screened = np.where(m.t >= start, m.screening_effectiveness, 0)
    free, recent, everyone, share = people(m, "free"), people(m, "recent"), people(m, "all"), received(m, m.t)

    # On its first day screening also catches the recent. With no stay they miss just that day's progress.
    missing = np.where(stay > 0, 0, m.screening_effectiveness)
    first, (back, more), due = m.t == start, recent_released(m), m.t == start + wait + 1
    free = free.unless(first | due, free.plus(first * -m.screening_effectiveness, recent).plus(due, back))
    still_held = np.where(first | due, m.held + due * more, m.held)
    everyone = everyone.unless((m.t == start) & (stay == 0), everyone.plus(-missing, recent))
    caught = np.where(m.t == start, m.caught + m.screening_effectiveness * recent.alive.sum(axis=1), m.caught)

    risk = force(m, free, m.ages[1:], distancing_elsewhere(m))
    m.overdrawn, infections = (risk > 1).any(), risk * free.S
    entered = leavers.times(screened)  # A cohort progresses on the day that it forms.
    leaving = People(*(m.delayed(name, np.maximum(wait - 1, 0)) for name in entered.named("entered")))
    freed, held = course.released(leaving.unless(wait == 0, entered), stay)
    earlier = received(m, m.t - wait)
    free = (
        course.after_a_day(free, infections=infections)
        .plus(share * (1 - screened), leavers)
        .plus(earlier, freed)
    )
    free = free._replace(alive=free.alive + course.recovery * still_held)
    held = course.Y_stays * still_held + earlier * held
    progressing = share * np.where(stay > 0, screened, 0)
    before = everyone.plus(progressing, leavers)
    everyone = course.after_a_day(before, infections=infections).plus(share - progressing, leavers)

    everyone = everyone.unless((m.t == start) & (stay == 0), everyone.plus(missing, recent))
    recently = (m.t >= start - RECENT_DAYS) & (m.t < start)
    recent = recent.unless(recently, course.after_a_day(recent, risk).plus(share, leavers))
    arrivals = share[:, 0] * leavers.alive.sum()
    return new | free.named("free") | recent.named("recent") | everyone.named("all") | entered.named("entered") | {
        "held": held,
        "caught": caught + screened * arrivals,
        "arrived": m.arrived + arrivals,
        "all_D": m.all_D + course.death * before.Y,
        "all_RY": m.all_RY + course.recovery * before.Y + share * (travelling * new["source_RY"]),
        "ever_A": m.ever_A + course.to_A * before.E + share * (leavers.A + travelling * new["source_RA"]),
    }  # fmt: skip


def states(m: Any) -> dict[str, Any]:
    residents, nobody = m.population[:, None] * m.ages, m.zeros("city", "age")

    def healthy(count: Any, none: Any) -> People:
        return People(count, none, none, none, count)

    return {
        **healthy(residents[0], nobody[0]).named("source"),
        **dict.fromkeys(["source_RA", "source_RY", "source_D", *healthy(0, 0).named("entered")], nobody[0]),
        **healthy(residents[1:], nobody[1:]).named("free"),
        **healthy(residents[1:], nobody[1:]).named("all"),
        **dict.fromkeys(["held", "all_D", "all_RY", "ever_A", *healthy(0, 0).named("recent")], nobody[1:]),
        **dict.fromkeys(["caught", "arrived"], nobody[1:, 0]),
    }


def joined(m: Any, at_source: Any, elsewhere: Any) -> Any:
    """One array for all cities."""
    return np.concatenate([(at_source + m.zeros(*elsewhere.shape[1:]))[None], elsewhere]) + m.zeros(
        *("city", "age")[: elsewhere.ndim]
    )


def everywhere(name: str) -> Any:
    return lambda m: joined(m, m[f"source_{name}"], m[f"all_{name}"])


def symptomatic(m: Any) -> Any:
    return everywhere("Y")(m) + everywhere("RY")(m)


def reported(m: Any) -> Any:
    late = [
        joined(m, m.delayed("source_D", days), m.delayed("all_D", days))[:, age]
        for age, days in enumerate(REPORTING_DELAY)
    ]
    return np.stack(late, axis=1) + m.zeros("age")


def infections_per_10k(m: Any) -> Any:
    ever = joined(m, m.source_A + m.source_RA, m.ever_A) + symptomatic(m) + everywhere("D")(m)
    return (
        ever.sum(axis=1) / joined(m, (m.source_alive + m.source_D).sum(), m.population[1:] + m.arrived) * 1e4
    )


def disease_burden(m: Any) -> Any:
    worth = m.willingness_to_pay / STATED_WILLINGNESS
    return symptomatic(m) @ (CONFIRMED * (TREATMENT + worth * NONFATAL)) + everywhere("D")(m) @ (
        worth * FATAL
    )


def policy_cost(m: Any) -> Any:
    def days(first: Any, last: Any) -> Any:
        return np.maximum(np.minimum(last, m.t) - np.maximum(first, 0) + 1, 0)

    at_source = m.lockdown_cost * days(m.lockdown_start, m.t) + m.distancing_cost * days(
        m.distancing_start, m.lockdown_start - 1
    )
    return joined(m, at_source, m.daily_loss[1:] * days(m.distancing_start, m.distancing_end_adult))


def quarantined(m: Any) -> Any:
    living = m.all_S + m.all_E + m.all_A + m.all_Y + (m.ever_A - m.all_A) + m.all_RY
    start, _, wait = screening(m)
    free = np.where(m.t == start + wait, m.free_alive + recent_released(m)[0].alive, m.free_alive)
    return joined(m, 0, np.maximum(living - free, 0))


def generations(m: Any, x: People, shares: Any, distancing: Any, course: Course, leaving: Any) -> Any:
    """The spectral radius of the next-generation matrix between ages. Those who leave infect nobody here."""
    exposed = 1 / (course.onset + leaving)  # days
    asymptomatic = exposed * course.to_A / (course.recovery + leaving)
    symptomatic = exposed * course.to_Y / (course.recovery + course.death + leaving)
    cases = (
        x._replace(E=one * exposed, A=one * asymptomatic, Y=one * symptomatic) for one in np.eye(len(AGES))
    )
    return spectral_radius(np.stack([x.S * force(m, case, shares, distancing) for case in cases], axis=-1))


def reproduction(m: Any) -> Any:
    leaving = departures(m)[1] / m.source_alive.sum()
    at_source = generations(
        m, people(m, "source"), m.ages[0], m.t >= m.distancing_start, Course(m, 1), leaving
    )
    course = Course(m, MORTALITY_ELSEWHERE)
    return joined(
        m, at_source, generations(m, people(m, "free"), m.ages[1:], distancing_elsewhere(m), course, 0)
    )


def _by_age(
    name: str, defaults: tuple[object, ...], unit: str, about: str, **bounds: Any
) -> dict[str, Parameter]:
    return {
        f"{name}_{age}": Parameter(x, unit, f"{about} ({age})", **bounds)
        for age, x in zip(AGES, defaults, strict=True)
    }


_START = date(2020, 1, 23)
PARAMETERS = {
    # The policies
    "start": Parameter(_START, about="first day of all three policies, unless set alone"),
    "lockdown_start": Parameter(_START, about="first day of the source's lockdown", follows="start"),
    "screening_start": Parameter(_START, about="first day on which arrivals are screened", follows="start"),
    "distancing_start": Parameter(_START, about="first day of distancing", follows="start"),
    **_by_age(
        "distancing_end",
        (date(2020, 3, 31), date(2020, 2, 29), date(2020, 3, 31)),
        "1",
        "last day of distancing outside the source",
    ),
    "contact_reduction": Parameter(0.5, about="share of contacts lost to distancing", low=0, high=1),
    "screening_effectiveness": Parameter(1, about="share of arrivals caught", low=0, high=1),
    "quarantine_days": Parameter(14, "day", "length of quarantine", low=0, whole=True),
    # The disease
    "beta": Parameter(0.039, about="chance that a contact infects", low=0, high=1),
    "incubation_days": Parameter(6, "day", "mean time exposed", low=1),
    "infectious_days": Parameter(2.4, "day", "mean time infectious", low=1),
    "zoonotic_cases": Parameter(86, "people/day", "infections from animals through 2019-12-31", low=0),
    **_by_age("symptomatic", (0.303, 0.675, 0.428), "1", "share with symptoms", low=0, high=1),
    **_by_age(
        "mortality",
        (6.4e-5, 0.0055, 0.0561),
        "1/day",
        "death rate with symptoms at the source",
        low=0,
        high=1,
    ),
    "mortality_scale": Parameter(1, about="factor on all death rates", low=0),
    "asymptomatic_infectiousness": Parameter(1, about="beside the symptomatic", low=0),
    "exposed_infectiousness": Parameter(0, about="beside the symptomatic", low=0),
    # Contacts and travel
    "mixing": Parameter(
        "published", about="as in the authors' program, or their paper", labels=("published", "printed")
    ),
    **_by_age("contacts", (21.09312, 20.44581, 15.02198), "contacts/day", "usual contacts", low=0),
    **_by_age(
        "assortativity", (0.457, 0.780, 0.055), "1", "share of contacts kept within the age", low=0, high=1
    ),
    "new_year_contacts": Parameter(1, about="factor on contacts from 10 January to 18 February", low=0),
    "domestic_out": Parameter(502_013, "people/day", "domestic departures from the source", low=0),
    "domestic_in": Parameter(487_310, "people/day", "domestic arrivals there", low=0),
    "holiday_out": Parameter(717_226, "people/day", "domestic departures in the holiday", low=0),
    "holiday_in": Parameter(810_500, "people/day", "domestic arrivals in the holiday", low=0),
    "abroad_out": Parameter(3633, "people/day", "departures abroad before lockdown", low=0),
    "abroad_in": Parameter(3546, "people/day", "arrivals from abroad before lockdown", low=0),
    "lockdown_out": Parameter(0.0438, about="share of domestic departures left in lockdown", low=0, high=1),
    "lockdown_in": Parameter(0.0763, about="share of domestic arrivals left in lockdown", low=0, high=1),
    # Costs
    "lockdown_cost": Parameter(340e6, "USD/day", "the source's loss in lockdown", low=0),
    "distancing_cost": Parameter(97.4e6, "USD/day", "its loss when only distancing", low=0),
    "screening_unit_cost": Parameter(16.438, "USD", "cost of each person caught", low=0),
    "willingness_to_pay": Parameter(30_792, "USD", "worth of a quality-adjusted life year", low=0),
    "last_day": Setting(date(2020, 3, 31), about="day on which outputs are taken"),
}

SHOWN = {
    "susceptible": everywhere("S"),
    "exposed": everywhere("E"),
    "asymptomatic": everywhere("A"),
    "symptomatic": everywhere("Y"),
    "recovered_asymptomatic": lambda m: joined(m, m.source_RA, m.ever_A - m.all_A),
    "recovered_symptomatic": everywhere("RY"),
    "dead": everywhere("D"),
    "quarantined": quarantined,
}
MODEL = Model(
    "cohort",
    about="Lockdown, screening and distancing in four cities (Zhang and Enns 2022)",
    parameters=PARAMETERS,
    dims={"age": AGES},
    prepare=prepare,
    check=check,
    states=states,
    update=update,
    failures={"a day took more than all of a compartment": lambda m: m.source_overdrawn | m.overdrawn},
    outputs={
        "deaths": final(lambda m: reported(m).sum(axis=1), "people", "deaths reported by the last day"),
        "infections_per_10k": final(infections_per_10k, "1e-4", "ever infectious, per 10,000 people"),
        "disease_burden": final(disease_burden, "USD", "cost of illness and death"),
        "policy_cost": final(policy_cost, "USD", "output lost to lockdown and distancing"),
        "screening_cost": final(
            lambda m: joined(m, 0, m.screening_unit_cost * m.caught), "USD", "cost of screening"
        ),
        "total_cost": final(
            lambda m: m.disease_burden + m.policy_cost + m.screening_cost, "USD", "the sum of the three costs"
        ),
        "deaths_by_age": final(reported, "people", "deaths reported by the last day", on_request=True),
        "symptomatic_by_age": final(
            symptomatic, "people", "living who have or had symptoms", on_request=True
        ),
        "Rt": final(reproduction, "1", "reproduction number on the last day", on_request=True),
    },
    shown={name: final(of, "people", name.replace("_", " ")) for name, of in SHOWN.items()},
    first_day=FIRST_DAY,
    steps_per_day=None,
    signed=True,  # No state needs watching: `failures` has what could take one below zero.
)

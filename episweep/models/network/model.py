"""`network`: SEIR cities joined by daily travel (Xu, Zhang et al. 2020). See docs/network.md.

A city has N people, of whom E are exposed, I infected and G recovered or dead. The history is the paper's baseline,
and the days after `start` are a scenario. The step from `m.day` makes the next day, and reads that day's flows and
rates. `prepare` makes the tables from the data folder. With `commuting`, the same travel lasts only for a part
of the day: it decides who meets whom, and then everyone goes home.
"""

from datetime import date
from typing import Any

import numpy as np

from episweep import (
    Model,
    Parameter,
    Setting,
    at_start,
    day_when,
    final,
    peak,
    peak_day,
    spectral_radius,
    total,
)

from .calendar import LONGEST, prepare
from .guards import check


def contacts(m: Any) -> tuple[Any, Any]:
    """κ_I and κ_E in each city. In the baseline they fall in a straight line to a floor."""
    if m.started:
        return np.maximum(m.kappa_i + m.kappa_i_shift, 0), np.maximum(m.kappa_e + m.kappa_e_shift, 0)
    elapsed = m.day + 1 - m.control_start
    ramp, floor = (np.where(m.in_hubei, m[f"{x}_hubei"], m[f"{x}_other"]) for x in ("ramp", "floor"))
    left = 1 - (1 - floor) * np.where(m.ramps & (elapsed > 0), np.minimum(1, elapsed / ramp), 0)
    return tuple((usual * left)[m.region_of] * m.contact_scale for usual in (m.usual_i, m.usual_e))


def past(threshold: Any, x: Any, step: Any, smoothing: Any) -> Any:
    """The `step` that x takes at a threshold, or with smoothing 3u² − 2u³ across it."""
    width = 2 * smoothing * threshold
    u = np.clip((x - threshold) / width + 0.5, 0, 1)
    return np.where(width > 0, u * u * (3 - 2 * u), step)


def travel(m: Any) -> tuple[Any, Any, bool]:
    """The flows, with each city's departures taken from its diagonal; their level; and whether they balance."""
    flows = m.flows[m.normal_flows if m.started else m.observed_flows]
    level = m.flow_scale * (m.travel_level if m.started else 1)
    level = level * m.time_away if m.commuting else level
    balanced = m.started and m.balance_travel and not m.commuting
    flows = (flows + flows.T) / 2 if balanced else flows
    return flows - np.diag(flows.sum(axis=1)), level, balanced


def update(m: Any) -> dict[str, Any]:
    net, level, balanced = travel(m)

    # Where N never changes, 1 / N is worked out once, and a day then has no division.
    def moved(people: Any, rate: Any) -> Any:
        arrivals = (people * (1 / m.N)) @ net
        return np.maximum(people + rate * arrivals, 0)  # Only rounding takes it below zero.

    E = moved(m.E, m.gamma * level)
    I = np.where(m.infected_travel, moved(m.I, level), m.I)
    N, displaced = m.N, m.displaced  # the people who would be here at a travel level of 1, and are not
    if not balanced:
        N = N + level * net.sum(axis=0)
        displaced = (
            displaced + (1 - m.travel_level) * m.flow_scale * net.sum(axis=0) if m.started else displaced
        )

    kappa_i, kappa_e = contacts(m)
    risk = (kappa_i * m.beta_i * I + kappa_e * m.beta_e * m.theta_e * E) * (1 / N)
    if m.commuting:  # So far it is those present. Residents bring home the risk of where they spent the day.
        N, E, I, displaced = m.N, m.E, m.I, m.displaced
        risk = np.maximum(risk + level * (net @ risk) / N, 0)
    touched = I + m.G + E
    infections = np.maximum(N - touched, 0) * np.minimum(risk, 1)
    dying = m.death_scale * m.death
    leaving = m.recovery_scale * m.recovery + dying
    m.onsets, m.dead = m.alpha * E, (dying / np.maximum(leaving, 1))[m.region_of] * I
    removals = np.minimum(leaving, 1)[m.region_of] * I
    E, I = E - m.onsets + infections, I - removals + m.onsets

    # Past a city's capacity everyone susceptible must cut contacts; below it, only those already touched.
    touched = np.minimum(touched + infections, N)
    overwhelmed = past(m.capacity, m.alpha * E, m.alpha * E > m.capacity, m.smoothing)
    cut = np.maximum(m.normal_contacts - kappa_e, 0) / m.normal_contacts
    m.idle = cut * (touched + overwhelmed * (N - 2 * touched))
    m.lost, m.output = m.idle + displaced, N + displaced
    return {"N": N, "E": E, "I": I, "G": m.G + removals, "C": m.C + m.onsets, "displaced": displaced}


def reproduction(m: Any) -> Any:
    """The radius of the next-generation matrix. In each matrix here, a column follows one person from a city."""
    net, level, _ = travel(m)
    same = np.diag(1 + m.zeros("city"))
    moves = level * (net.T @ (same / m.N))
    exposed, infected = (
        same + m.gamma * moves,
        same + m.infected_travel * moves,
    )  # where they are after travel
    removal = np.minimum(m.recovery_scale * m.recovery + m.death_scale * m.death, 1)[m.region_of]
    if m.commuting:  # Now the days that they spend in each city, over a whole infection.
        exposed, infected = exposed / m.alpha, infected / removal
    else:
        exposed = np.linalg.solve(same - (1 - m.alpha) * exposed, exposed)
        infected = np.linalg.solve(same - infected * (1 - removal), m.alpha * infected @ exposed)
    kappa_i, kappa_e = contacts(m)
    risk = (kappa_i * m.beta_i)[:, None] * infected + (kappa_e * m.beta_e * m.theta_e)[:, None] * exposed
    present = m.N + level * net.sum(axis=0) if m.commuting else m.N
    risk = risk / present[:, None]
    risk = (same + moves.T) @ risk if m.commuting else risk
    return spectral_radius(np.maximum(m.N - m.E - m.I - m.G, 0)[:, None] * risk)


def cases(m: Any) -> Any:
    return m.I.sum()


def infected_cities(m: Any) -> Any:
    return past(1, m.I, m.I >= 1, m.smoothing).sum()


def change(start: Any, end: Any) -> Any:
    return np.where(start == 0, np.nan, end / start - 1)


def per_cost(m: Any, effect: Any) -> Any:
    return np.where(abs(m.cost) <= 1e-12, 0, effect / m.cost)


SMOOTHED: Any = {"smoothed_by": "smoothing"}
OUTPUTS = {
    "_cases": at_start(cases),
    "_cities": at_start(infected_cities),
    "_idle": total(lambda m: m.idle.sum()),
    "_lost": total("lost"),
    "_output": total("output"),
    "_peak_day": peak_day(cases),
    "_clear_from": peak(lambda m: np.where(cases(m) + m.E.sum() >= 1, m.t - m.start + 1, 0)),
    "cases": final(cases, "people", "infected on the last day"),
    "infected_cities": final(infected_cities, "cities", "cities with a case on the last day", **SMOOTHED),
    # Travel conserves people, so nationally nobody is displaced and normal output is constant.
    "cost": final(lambda m: m._idle / (m.people.sum() * m.days), "1", "share of output lost", **SMOOTHED),
    "case_change": final(lambda m: change(m._cases, m.cases), "1", "relative change in cases", gaps=True),
    "city_change": final(
        lambda m: change(m._cities, m.infected_cities),
        "1",
        "relative change in infected cities",
        gaps=True,
        **SMOOTHED,
    ),
    "case_change_per_cost": final(
        lambda m: per_cost(m, m.case_change), "1", "change in cases per unit of cost", **SMOOTHED
    ),
    "city_change_per_cost": final(
        lambda m: per_cost(m, m.city_change), "1", "change in infected cities per unit of cost", **SMOOTHED
    ),
    "new_cases": total(lambda m: m.onsets.sum(), "people", "onsets within the scenario"),
    "deaths": total(lambda m: m.dead.sum(), "people", "deaths within the scenario"),
    "turning_day": final(
        lambda m: np.where(m._peak_day < m.days, m._peak_day, np.nan),
        "day",
        "day of the scenario on which cases peak",
        gaps=True,
    ),
    "clearance_day": final(
        lambda m: np.where(m._clear_from <= m.days, np.round(m._clear_from), np.nan),
        "day",
        "day from which under one person is exposed or infected",
        gaps=True,
    ),
    "cases_at_start": at_start(cases, "people", "infected at the end of the baseline", on_request=True),
    "cities_at_start": at_start(
        infected_cities, "cities", "cities with a case then", on_request=True, **SMOOTHED
    ),
    "cases_by_city": final("I", "people", "infected on the last day", on_request=True),
    "cost_by_city": final(
        lambda m: m._lost / m._output, "1", "share of the city's output lost", on_request=True, **SMOOTHED
    ),
    "arrival_day": day_when(lambda m: m.I >= 1, "first day with a case", on_request=True),
    "cumulative_cases": final(lambda m: m.C.sum(), "people", "onsets since first_day", on_request=True),
    "cumulative_cases_by_city": final("C", "people", "onsets since first_day", on_request=True),
    "Rt": final(reproduction, "1", "reproduction number on the last day", on_request=True, gaps=True),
}

PARAMETERS = {
    # The policy
    "kappa_i": Parameter(9, "contacts/day", "contacts of an infected person, κ_I", low=0),
    "kappa_e": Parameter(16, "contacts/day", "contacts of an exposed person, κ_E", low=0),
    "travel_level": Parameter(1, about="travel as a share of normal, TL", low=0),
    "kappa_i_shift": Parameter(0, "contacts/day", "added to kappa_i in a city", dims="city"),
    "kappa_e_shift": Parameter(0, "contacts/day", "added to kappa_e in a city", dims="city"),
    # The disease
    "beta_i": Parameter(0.02, about="chance that a contact with the infected infects", low=0, high=1),
    "beta_e": Parameter(
        0.02, about="chance that a contact with the infectious exposed infects", low=0, high=1
    ),
    "theta_e": Parameter(0.5, about="share of the exposed who are infectious", low=0, high=1),
    "alpha": Parameter(0.1387, "1/day", "rate of onset", low=0, high=1),
    "recovery_scale": Parameter(1, about="factor on recovery rates", low=0),
    "death_scale": Parameter(1, about="factor on death rates", low=0),
    # The baseline
    "seed_cases": Parameter(11.2, "people", "infected in the seed city on the first day", low=0),
    "control_start": Parameter(date(2020, 1, 20), about="day from which baseline contacts fall"),
    "ramp_hubei": Parameter(15, "day", "time that the fall takes in Wuhan and Hubei; 0 is a step", low=0),
    "ramp_other": Parameter(5, "day", "time that the fall takes elsewhere; 0 is a step", low=0),
    "floor_hubei": Parameter(0, about="share of contacts left in Wuhan and Hubei", low=0, high=1),
    "floor_other": Parameter(0.057, about="share of contacts left elsewhere", low=0, high=1),
    "contact_scale": Parameter(1, about="factor on a city's two κ in the baseline", low=0, dims="city"),
    "flow_scale": Parameter(1, about="factor on all flows", low=0),
    # The outputs
    "capacity": Parameter(9, "people/day", "onsets that a city can trace", low=0),
    "normal_contacts": Parameter(16, "contacts/day", "contacts in normal life, κ0", above=0),
    "smoothing": Parameter(0, about="relative half-width given to the two thresholds", low=0, high=1),
    # The flows
    "commuting": Setting(False, about="flows are trips from home to work and back, so nobody moves house"),
    "time_away": Setting(1 / 3, about="share of a commuter's day spent at the destination", low=0, high=1),
    # The calendar
    "first_day": Setting(date(2019, 12, 8), about="day on which the epidemic is seeded"),
    "seed_city": Setting("Wuhan", about="code or unique name of the city where it is seeded"),
    "observed_from": Setting(date(2020, 1, 1), about="first day that uses its own flows"),
    "observed_until": Setting(date(2020, 2, 26), about="last day that uses its own flows"),
    "normal_week": Setting(date(2020, 1, 6), about="first day of the week used earlier and in scenarios"),
    "late_week": Setting(date(2020, 2, 17), about="first day of the week used later"),
    "balance_travel": Setting(True, about="make scenario flows equal in both directions"),
    "gamma_early": Setting(1.5, about="factor on the travel of the exposed at first, γ", low=0),
    "gamma_early_until": Setting(date(2020, 1, 20), about="last day of gamma_early"),
    "gamma_late": Setting(1.1, about="that factor next; afterwards it is 1", low=0),
    "gamma_late_until": Setting(date(2020, 1, 23), about="last day of gamma_late"),
    "infected_travel_until": Setting(date(2020, 1, 23), about="last day on which the infected travel"),
}
AFTER_START = (
    *("kappa_i", "kappa_e", "kappa_i_shift", "kappa_e_shift", "travel_level"),
    *("capacity", "normal_contacts", "smoothing"),
)


def check_all(space: Any) -> None:
    if not space.outputs and "start" not in space.given:  # It is a simulation of the baseline alone.
        for name in sorted(name for name in space.given if name.partition("[")[0] in AFTER_START):
            raise space.error(name, "it acts only after a start, and none is given. Give start as well.")
    check(space)


MODEL = Model(
    "network",
    about="SEIR cities joined by daily travel (Xu, Zhang et al. 2020)",
    parameters=PARAMETERS,
    aliases={"κ_I": "kappa_i", "κ_E": "kappa_e", "TL": "travel_level"},
    prepare=prepare,
    check=check_all,
    states=lambda m: {
        "N": m.people,
        "I": m.seed_cases * m.is_seed,
        **dict.fromkeys(["E", "G", "C", "displaced"], m.zeros("city")),
    },
    update=update,
    outputs=OUTPUTS,
    shown={
        "population": final("N", "people", "everyone, N"),
        "susceptible": final(lambda m: np.maximum(m.N - m.E - m.I - m.G, 0), "people", "susceptible, S"),
        "exposed": final("E", "people", "exposed, E"),
        "infected": final("I", "people", "infected, I"),
        "removed": final("G", "people", "recovered or dead, G"),
        "cases": final(cases, "people", "infected in all cities"),
        "infected_cities": final(lambda m: (m.I >= 1).sum(), "cities", "cities with a case"),
    },
    baseline=[
        *("cases", "infected_cities", "cases_by_city", "cumulative_cases", "cumulative_cases_by_city"),
        *("cases_at_start", "cities_at_start"),
    ],
    start=Parameter(date(2020, 1, 23), about="last day of the baseline; the policy acts from the next"),
    days=Parameter(30, "day", "length of the scenario", high=LONGEST),
    steps_per_day=None,
    signed=True,  # No state needs watching: each step is capped.
)

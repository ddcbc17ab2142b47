"""`border`: quarantine of arrivals, boosters and case finding in Guangdong, 2022. See docs/border.md.

It uses only the public way of declaring a model, so it can be copied as the start of another.
"""

from datetime import date
from typing import Any

import numpy as np

from episweep import Model, Parameter, final, peak

MIDYEAR, YEAR = 181, 365
PEAK_DAYS = 14
DOSES = "023"
FATALITY = {"0": 0.014, "2": 0.008, "3": 0.0015}
BEDS = {"0": 0.09, "2": 0.043, "3": 0.003, "m": 0.039}  # m: imported
ICU = {"0": 0.0312, "2": 0.0039, "3": 0.0003, "m": 0.0036}

PARAMETERS = {
    "beta": Parameter(0.57, "1/day", "transmission rate; 0.27 with personal protection", low=0, high=2),
    "detection_days": Parameter(6.5, "day", "mean time until a case is isolated", low=1),
    "travel": Parameter(1, about="arrivals as a share of 2019's", low=0, high=100),
    "stay_before": Parameter(14, "day", "hotel stay of arrivals before switch_date", low=0),
    "stay_after": Parameter(14, "day", "hotel stay from then on", low=0),
    "switch_date": Parameter(date(2022, 7, 1), about="first day of stay_after"),
    "booster_midyear": Parameter(0.5, about="share boosted by 1 July", low=0, high=1),
    "booster_yearend": Parameter(0.75, about="share boosted by the year's end", low=0, high=1),
    "leak_7": Parameter(0.104, about="share of infected arrivals missed by a 7-day stay", above=0, high=1),
    "leak_14": Parameter(0.016, about="the same for 14 days", above=0, high=1),
    "two_dose_share": Parameter(0.9, about="share with two doses at the start", low=0, high=1),
    "boosted_at_start": Parameter(10e6, "people", "those with three doses, beyond the population", low=0),
    "efficacy_2": Parameter(0.657, about="share made immune by two doses", low=0, high=0.999),
    "efficacy_3": Parameter(0.88, about="share made immune by a third", low=0, high=1),
    "isolation_days": Parameter(23, "day", "mean time in isolation", low=1),
    "infected_arrivals": Parameter(0.0098, about="share of arrivals who are infected", low=0, high=1),
    "population": Parameter(126_012_500, "people", "N, which is never updated", above=0),
    "base_arrivals": Parameter(29_860, "people/day", "arrivals at travel 1", low=0),
    "peak_arrivals": Parameter(32_370, "people/day", "the same in the busiest 14 days", low=0),
    "peak_start": Parameter(date(2022, 8, 17), about="first of those days"),
    "bed_capacity": Parameter(3546, "beds", "hospital beds", low=0),
    "icu_capacity": Parameter(78, "beds", "intensive-care beds", low=0),
    "room_capacity": Parameter(47_636, "rooms", "hotel rooms", low=0),
}


def states(m: Any) -> dict[str, Any]:
    two_doses = m.two_dose_share * m.population
    return {
        "S0": m.population - two_doses,
        "S2": (1 - m.efficacy_2) * two_doses,
        "P2": m.efficacy_2 * two_doses,
        "S3": (1 - m.efficacy_3) * m.boosted_at_start,
        "P3": m.efficacy_3 * m.boosted_at_start,
        **dict.fromkeys(["I0", "I2", "I3", "Im", "Q0", "Q2", "Q3", "Qm", "R", "X", "C0", "C2", "C3"], 0),
    }


def leak(m: Any, stay: Any) -> Any:
    """Log-linear through stays of 0, 7 and 14 days, and beyond."""
    first_week, later = np.minimum(stay / 7, 1), np.maximum(stay / 7 - 1, 0)
    return np.minimum(m.leak_7**first_week * (m.leak_14 / m.leak_7) ** later, 1)


def arrived(m: Any, first: Any, end: Any) -> Any:
    """The arrivals on days `first` to `end` − 1."""
    first = np.maximum(first, 0)
    peak_days = np.minimum(end, m.peak_start + PEAK_DAYS) - np.maximum(first, m.peak_start)
    extra = m.peak_arrivals - m.base_arrivals
    return m.travel * m.base_arrivals * np.maximum(end - first, 0) + m.travel * extra * np.maximum(
        peak_days, 0
    )


def force(m: Any) -> Any:
    return m.beta / m.population * ((m.I0 + m.I2) + (m.I3 + m.Im))


def weighted(m: Any, state: str, weights: dict[str, float]) -> Any:
    first, *others = (weight * m[state + group] for group, weight in weights.items())
    return sum(others, first)


def cases(m: Any) -> Any:
    return m.C0 + m.C2 + m.C3


def inputs(m: Any) -> dict[str, Any]:
    busiest = (m.day >= m.peak_start) & (m.day < m.peak_start + PEAK_DAYS)
    first_half = (m.booster_midyear * m.population - m.boosted_at_start) / MIDYEAR
    second_half = (m.booster_yearend - m.booster_midyear) * m.population / (YEAR - MIDYEAR)
    # Those with two doses whom the day's infections will not reach first.
    left = m.S2 / (1 - m.efficacy_2) * (1 - force(m))
    tomorrow = m.day + 1
    return {
        "arrivals": np.where(busiest, m.travel * m.peak_arrivals, m.travel * m.base_arrivals),
        "leak": np.where(m.day < m.switch_date, leak(m, m.stay_before), leak(m, m.stay_after)),
        "boosters": np.maximum(np.minimum(np.where(m.day < MIDYEAR, first_half, second_half), left), 0),
        "hotel_rooms": arrived(m, tomorrow - np.ceil(m.stay_before), np.minimum(tomorrow, m.switch_date))
        + arrived(m, np.maximum(tomorrow - np.ceil(m.stay_after), m.switch_date), tomorrow),
        "cases_so_far": cases(m),
    }


def rates(m: Any) -> dict[str, Any]:
    mu, delta, e2, e3 = 1 / m.detection_days, 1 / m.isolation_days, m.efficacy_2, m.efficacy_3
    imported, departing = m.infected_arrivals * m.arrivals, m.arrivals / m.population
    joining = m.arrivals - imported - m.boosters  # the two-dose groups
    new = {k: force(m) * m["S" + k] for k in DOSES}
    return {
        "S0": -(force(m) + departing) * m.S0,
        "S2": (1 - e2) * joining - new["2"],
        "P2": e2 * joining,
        "S3": (1 - e3) * (1 - e2) * m.boosters - new["3"],
        "P3": (e2 + e3 * (1 - e2)) * m.boosters,
        **{"I" + k: new[k] - mu * m["I" + k] for k in DOSES},
        "Im": m.leak * imported - mu * m.Im,
        **{"Q" + k: mu * m["I" + k] - delta * m["Q" + k] for k in DOSES},
        "Qm": (1 - m.leak) * imported + mu * m.Im - delta * m.Qm,
        "R": delta * (m.Q0 + m.Q2 + m.Q3 + m.Qm) - departing * m.R,
        "X": departing * (m.S0 + m.R),
        **{"C" + k: new[k] for k in DOSES},
    }


def fits(m: Any) -> Any:
    return (
        (m.max_beds <= m.bed_capacity)
        & (m.max_icu <= m.icu_capacity)
        & (m.max_hotel_rooms <= m.room_capacity)
    )


MODEL = Model(
    "border",
    about="Border quarantine, boosters and case finding in Guangdong, 2022 (China CDC Weekly)",
    parameters=PARAMETERS,
    states=states,
    inputs=inputs,
    rates=rates,
    outputs={
        "cases": final(cases, "people", "local infections"),
        "deaths": final(lambda m: weighted(m, "C", FATALITY), "people", "deaths among them"),
        "max_new_cases": peak(
            lambda m: cases(m) - m.cases_so_far, "people/day", "most local infections in a day"
        ),
        "max_quarantined": peak(lambda m: m.Q0 + m.Q2 + m.Q3 + m.Qm, "people", "most in isolation at once"),
        "max_beds": peak(lambda m: weighted(m, "Q", BEDS), "beds", "most hospital beds in use"),
        "max_icu": peak(lambda m: weighted(m, "Q", ICU), "beds", "most intensive-care beds in use"),
        "max_hotel_rooms": peak("hotel_rooms", "rooms", "most hotel rooms in use"),
        "within_capacity": final(fits, about="1 if beds, intensive care and rooms all suffice"),
    },
    first_day=date(2022, 1, 1),
    days=YEAR,
)

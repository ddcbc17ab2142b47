"""The border model with all 18 states and every guest counted, as docs/border.md states it."""

from datetime import date
from types import SimpleNamespace

import numpy as np

STATES = [
    "S0",
    "S2",
    "S3",
    "P2",
    "P3",
    "I0",
    "I2",
    "I3",
    "Im",
    "Q0",
    "Q2",
    "Q3",
    "Qm",
    "R",
    "X",
    "C0",
    "C2",
    "C3",
]


def leak(stay, p):
    if stay <= 7:
        return p.leak_7 ** (stay / 7)
    return min(np.exp(np.log(p.leak_7) + (stay - 7) / 7 * np.log(p.leak_14 / p.leak_7)), 1)


def slope(y, p, a, leaked, v):
    s, infected, isolated, recovered = y[:3], y[5:9], y[9:13], y[13]
    e2, e3, share, mu, delta = (
        p.efficacy_2,
        p.efficacy_3,
        p.infected_arrivals,
        1 / p.detection_days,
        1 / p.isolation_days,
    )
    new, o = p.beta * infected.sum() / p.population * s, a / p.population
    return np.concatenate(
        [
            np.array([-o * s[0], (1 - e2) * ((1 - share) * a - v), (1 - e3) * (1 - e2) * v]) - new,
            [e2 * ((1 - share) * a - v), (e2 + e3 * (1 - e2)) * v],
            np.append(new, leaked * share * a) - mu * infected,
            np.array([0, 0, 0, (1 - leaked) * share * a]) + mu * infected - delta * isolated,
            [delta * isolated.sum() - o * recovered, o * (s[0] + recovered)],
            new,
        ]
    )


def run(parameters):
    p = SimpleNamespace(**parameters)
    n, two, boosted = p.population, p.two_dose_share * p.population, p.boosted_at_start
    switch, busiest = ((day - date(2022, 1, 1)).days for day in (p.switch_date, p.peak_start))
    y = np.zeros(18)
    y[:5] = (
        n - two,
        (1 - p.efficacy_2) * two,
        (1 - p.efficacy_3) * boosted,
        p.efficacy_2 * two,
        p.efficacy_3 * boosted,
    )
    states, guests, rooms = [y], [], []
    for d in range(365):
        a = p.travel * (p.peak_arrivals if busiest <= d < busiest + 14 else p.base_arrivals)
        stay = p.stay_before if d < switch else p.stay_after
        v = (
            (p.booster_midyear * n - boosted) / 181
            if d < 181
            else (p.booster_yearend - p.booster_midyear) * n / 184
        )
        v = max(min(v, y[1] / (1 - p.efficacy_2) * (1 - p.beta * y[5:9].sum() / n)), 0)
        today = p, a, leak(stay, p), v
        k1 = slope(y, *today)
        k2 = slope(y + k1 / 2, *today)
        k3 = slope(y + k2 / 2, *today)
        k4 = slope(y + k3, *today)
        states.append(y := y + (k1 + 2 * k2 + 2 * k3 + k4) / 6)
        guests = [(count, leaving) for count, leaving in (*guests, (a, d + stay)) if d < leaving]
        rooms.append(sum(count for count, _ in guests))

    states = np.array(states)
    isolated, cases = states[:, 9:13], states[:, 15:].sum(axis=1)
    beds, icu = (
        (isolated @ (0.09, 0.043, 0.003, 0.039)).max(),
        (isolated @ (0.0312, 0.0039, 0.0003, 0.0036)).max(),
    )
    return {
        "states": states,
        "cases": cases[-1],
        "deaths": y[15:] @ (0.014, 0.008, 0.0015),
        "max_new_cases": np.diff(cases).max(),
        "max_quarantined": isolated.sum(axis=1).max(),
        "max_beds": beds,
        "max_icu": icu,
        "max_hotel_rooms": max(rooms),
        "within_capacity": float(
            beds <= p.bed_capacity and icu <= p.icu_capacity and max(rooms) <= p.room_capacity
        ),
    }

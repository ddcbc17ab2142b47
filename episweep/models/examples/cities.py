"""The heart of `network`, as a user would write it. `declare` takes its tables: here, of twelve made-up cities.

`flows` stacks the distinct matrices, and `observed_matrix` and `normal_matrix` pick one for each day. Row k of a dated
table describes the day that step k makes, which is k + 1 days after `first_day`. `region` is 0, 1 or 2, as in `zone`.
"""

import datetime as dt
from typing import Any

import numpy as np

from episweep import Model, Parameter, Table, final, peak_day, total


def update(m: Any) -> dict[str, Any]:
    if m.started:
        flows, level, kappa_i, kappa_e = m.flows[m.normal_matrix], m.travel_level, m.kappa_i, m.kappa_e
    else:
        kept = (1 - (1 - m.floor) * np.clip((m.day + 1 - m.control_start) / m.ramp, 0, 1))[
            m.region
        ] * m.contact_scale
        flows = m.flows[m.observed_matrix]
        level = 1
        kappa_i = m.usual_i[m.region] * kept
        kappa_e = m.usual_e[m.region] * kept

    def move(people: Any) -> Any:
        share = people / m.N
        return level * (share @ flows - share * flows.sum(axis=1))

    E = m.E + m.gamma * move(m.E)
    I = m.I + np.where(m.day < m.infected_travel_until, move(m.I), 0)
    N = m.N + level * (flows.sum(axis=0) - flows.sum(axis=1))
    S = np.maximum(N - E - I - m.G, 0)
    infections = S * np.minimum((kappa_i * m.beta_i * I + kappa_e * m.beta_e * m.theta_e * E) / N, 1)
    onsets, removals = m.alpha * E, m.removal[m.region] * I
    E, S = E + infections - onsets, S - infections
    m.restricted = np.where(m.alpha * E > m.capacity, S, N - S).sum()
    return {"N": N, "E": E, "I": I + onsets - removals, "G": m.G + removals}


def declare(
    codes: Any,
    people: Any,
    region: Any,
    flows: Any,
    observed_matrix: Any,
    normal_matrix: Any,
    gamma: Any,
    removal: Any,
) -> Model:
    return Model(
        "cities",
        dims={"city": codes, "zone": ["wuhan", "hubei", "other"], "matrix": len(flows)},
        tables={
            "people": Table("city", people),
            "region": Table("city", region),
            "flows": Table(("matrix", "city", "city"), flows),
            "observed_matrix": Table("date", observed_matrix),
            "normal_matrix": Table("date", normal_matrix),
            "gamma": Table("date", gamma),
            "removal": Table(("date", "zone"), removal),
            "usual_i": Table("zone", [9.1, 10.55, 12.8]),
            "usual_e": Table("zone", [16.1, 16.1, 24.0]),
        },
        parameters={
            "kappa_i": 9.0,
            "kappa_e": 16.0,
            "travel_level": 1.0,
            "capacity": 9.0,
            "beta_i": 0.02,
            "beta_e": 0.02,
            "theta_e": 0.5,
            "alpha": 0.1387,
            "seed_cases": 11.2,
            "ramp": Parameter([15, 15, 5], dims="zone"),
            "floor": Parameter([0, 0, 0.057], dims="zone"),
            "contact_scale": Parameter(1.0, dims="city"),
            "control_start": dt.date(2020, 1, 20),
            "infected_travel_until": dt.date(2020, 1, 23),
        },
        states=lambda m: {
            "N": m.people,
            "E": m.zeros("city"),
            "I": m.seed_cases * (m.region == 0),
            "G": m.zeros("city"),
        },
        update=update,
        outputs={
            "cases": final(lambda m: m.I.sum()),
            "cases_by_city": final("I"),
            "infected_cities": final(lambda m: (m.I >= 1).sum()),
            "cost": total(
                lambda m: m.restricted * np.maximum(1 - m.kappa_e / 16, 0) / (m.people.sum() * m.days)
            ),
            "turning_day": peak_day(lambda m: m.I.sum()),
        },
        first_day=dt.date(2019, 12, 8),
        start=dt.date(2020, 1, 23),
        days=30,
    )


k = np.arange(12)
PEOPLE = 1e7 / (1 + k)
USUAL = 1e-11 * np.outer(PEOPLE, PEOPLE) / (1 + abs(k[:, None] - k)) * (k[:, None] != k)  # trips a day
model = declare(
    codes=[f"c{each}" for each in k],
    people=PEOPLE,
    region=np.digitize(k, [1, 4]),
    flows=np.stack([USUAL, USUAL / 5]),
    observed_matrix=[0] * 45 + [1],  # A row holds until the next, so travel falls on 23 January 2020.
    normal_matrix=[0],
    gamma=[1.0],
    removal=[[0.04, 0.05, 0.06]],
)

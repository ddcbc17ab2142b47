"""SEIR in 16 age groups, with schools that close. The contacts and the population are made up."""

from typing import Any

import numpy as np

from episweep import Model, Parameter, Table, day_when, final, peak, total

age = np.arange(16)
HOME = 0.3 + 2.5 * np.exp(-abs(age[:, None] - age) / 1.5) + 0.8 * (abs(age[:, None] - age) == 6)
SCHOOL = 3.0 * np.outer(age < 4, age < 4) * np.exp(-abs(age[:, None] - age))


def inputs(m: Any) -> dict[str, Any]:
    closed = (m.day >= m.closing_day) & (m.day < m.closing_day + m.closed_days)
    return {"contacts": m.home + np.where(closed, 1 - m.closure, 1) * m.school}


def rates(m: Any) -> dict[str, Any]:
    infections = m.beta * m.susceptibility * (m.contacts @ (m.I / m.people)) * m.S
    m.onsets, recoveries = m.E / m.latent_days, m.I / m.infectious_days
    return {"S": -infections, "E": infections - m.onsets, "I": m.onsets - recoveries, "R": recoveries}


model = Model(
    "ages",
    dims={"age": [f"{5 * k}-{5 * k + 4}" for k in range(15)] + ["75+"]},
    tables={
        "people": Table("age", 1e6 * (1 - (age / 20) ** 2)),
        "home": Table(("age", "age"), HOME),
        "school": Table(("age", "age"), SCHOOL),
    },
    parameters={
        "beta": Parameter(0.035, low=0),
        "susceptibility": Parameter(1.0, dims="age", low=0),
        "latent_days": 4.0,
        "infectious_days": 5.0,
        "closure": Parameter(0.8, low=0, high=1),
        "closing_day": Parameter(40, "day", whole=True),
        "closed_days": Parameter(60, "day", whole=True),
    },
    states=lambda m: {"S": m.people - 1, "E": m.zeros("age"), "I": np.ones(16), "R": m.zeros("age")},
    inputs=inputs,
    rates=rates,
    outputs={
        "attack_rate": final(lambda m: m.R / m.people),
        "worst": peak(lambda m: m.I.sum()),
        "cases": total(lambda m: m.onsets.sum()),
        "alarm": day_when(lambda m: m.I[-1] > 1000),
    },
    days=300,
)

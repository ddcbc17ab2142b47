"""Users' own models, as they were written for b168337. Never edit them."""

from datetime import date

import numpy as np

from episweep import Model, Parameter, final, peak, peak_day, total


def _seir_rates(m):
    season = 1 + m.amplitude * np.cos(2 * np.pi * m.t / 365)
    infections = m.beta * season * m.contacts * m.S * m.I**m.mixing / m.people
    if m.care == "hospital":
        recoveries = m.I / max(m.infectious_days - 1, 1)
    else:
        recoveries = m.I / m["infectious_days"]
    return {
        "S": -infections,
        "E": infections + m.imports - m.E / 5,
        "I": m.E / 5 - recoveries,
        "R": recoveries,
    }


seir = Model(
    "seir",
    about="SEIR with a season, a lockdown and imports",
    parameters={
        "beta": Parameter(0.5, "1/day", "transmission rate", low=0),
        "infectious_days": Parameter(4, "day", low=1),
        "amplitude": Parameter(0.1, low=0, high=1),
        "mixing": Parameter(0.98, above=0),
        "lockdown": date(2021, 4, 10),
        "weeks": Parameter(3, whole=True, low=0),
        "care": Parameter("home", labels=("home", "hospital")),
        "people": 1e6,
    },
    states=lambda m: {"S": m.people - 10, "E": 0, "I": 10, "R": 0},
    inputs=lambda m: {
        "contacts": np.where((m.day >= m.lockdown) & (m.day < m.lockdown + 7 * m.weeks), 0.4, 1),
        "imports": [3, 2, 2, 1, 0.5],
        "recovered_this_morning": m.R,
    },
    rates=_seir_rates,
    outputs={
        "recovered": final("R", "people"),
        "worst": peak("I"),
        "when": peak_day("I"),
        "sick_days": total("I"),
        "fastest": peak(lambda m: m.R - m.recovered_this_morning),
        "share": final(
            lambda m: np.tanh(m.worst / m.recovered) + np.sqrt(m.sick_days) * np.exp(-m.t / m.days)
        ),
    },
    days=120,
    first_day="2021-03-01",
)


def _names_rates(m):
    m.flow = m.random * m.dt * m.x  # Assigning on m made a name, and no more.
    m.zeros = m.zeros * 2
    return {"x": m.started * m.flow - m.delayed - m.zeros, "delayed": 0.1 * (m.x - m.delayed)}


names = Model(
    "names",
    parameters={"start": Parameter(3, whole=True), "dt": 0.5, "zeros": 0.01, "replicate": 1.0},
    states=lambda m: {"x": 2 * m.replicate, "delayed": 0},
    inputs=lambda m: {"random": 0.2 + 0.1 * np.sin(m.day), "started": m.day >= m.start},
    rates=_names_rates,
    outputs={"end": final("x"), "converged": final(lambda m: m.delayed + m.zeros), "sum": total("random")},
    days=12,
    integrator="euler",
    steps_per_day=4,
)

dated = Model(
    "dated",
    parameters={"start": date(2020, 1, 6), "random": 0.3, "delayed": 2.0},
    states={"dt": 1.0},
    rates=lambda m: {"dt": (m.day >= m.start + m.delayed) * m.random * m.dt},
    outputs={"end": final("dt"), "area": total("dt")},
    days=15,
)

ALL = [seir, names, dated]

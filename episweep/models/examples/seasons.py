"""Five years of a seasonal epidemic.

Distancing starts above one prevalence and ends below another, as reported late.
"""

from typing import Any

import numpy as np

from episweep import Model, Parameter, final, peak, total


def rates(m: Any) -> dict[str, Any]:
    season = 1 + m.amplitude * np.cos(2 * np.pi * m.t / 365)
    caution = np.exp(-m.fear * m.I)
    infections = m.beta * season * caution * (1 - m.effect * m.distancing) * m.S**m.heterogeneity * m.I
    onsets, recoveries, waning = m.E / 4.6, m.I / 5, (1 - m.S - m.E - m.I) / m.immune_days
    return {"S": waning - infections, "E": infections - onsets, "I": onsets - recoveries}


def update(m: Any) -> dict[str, Any]:
    reported = m.delayed("I", m.delay)
    distancing = np.where(m.distancing > 0, reported > m.off, reported > m.on)
    return {"distancing": distancing, "rounds": m.rounds + (distancing > m.distancing)}


model = Model(
    "seasons",
    parameters={
        "beta": 0.45,
        "amplitude": 0.15,
        "fear": 5.0,
        "heterogeneity": 1.2,
        "immune_days": 400.0,
        "effect": 0.6,
        "on": 0.004,
        "off": 0.001,
        "delay": Parameter(7, "day", whole=True, low=0),
    },
    states={"S": 0.9999, "E": 0.0, "I": 0.0001, "distancing": 0.0, "rounds": 0.0},
    rates=rates,
    update=update,
    outputs={
        "worst": peak("I"),
        "days_distanced": total("distancing"),
        "times": final("rounds"),
        "left": final("S"),
    },
    days=1825,
)

"""An infection within one host, treated with an antiviral. It is stiff: its rates run from 0.1 to 100,000 a day.

The numbers are made up. Cells are shares of those that can be infected, and antibody binds virus within seconds.
"""

from typing import Any

import numpy as np

from episweep import Model, Parameter, day_when, final, peak, peak_day, total


def rates(m: Any) -> dict[str, Any]:
    infections = m.beta * m.target * m.virus
    shielded = 5 * m.interferon * m.target - 0.1 * m.refractory
    onsets = 4 * m.eclipse
    shed = 100 * m.infected * np.where(m.t >= m.treated, 1 - m.efficacy, 1)
    binding = m.affinity * m.virus * m.antibody - 1e5 * m.bound
    return {
        "target": -infections - shielded,
        "refractory": shielded,
        "eclipse": infections - onsets,
        "infected": onsets - m.infected,
        "virus": shed - 10 * m.virus - binding,
        "interferon": 2 * (m.infected - m.interferon),
        "b_cells": m.b_cells * (1 - m.b_cells) * m.virus / (m.virus + 0.01),
        "antibody": m.b_cells - 0.1 * m.antibody - binding + 100 * m.bound,
        "bound": binding - 100 * m.bound,
    }


model = Model(
    "host",
    parameters={
        "beta": Parameter(1.0, "1/day", "infection of cells by free virus", low=0),
        "affinity": Parameter(3000.0, "1/day", "binding of virus by antibody", low=0),
        "treated": Parameter(2.0, "day", "time at which treatment begins", low=0),
        "efficacy": Parameter(0.6, about="share of shedding that treatment stops", low=0, high=1),
    },
    states={"target": 1, "virus": 1e-4, "b_cells": 1e-3, "antibody": 0.01}
    | dict.fromkeys(("refractory", "eclipse", "infected", "interferon", "bound"), 0),
    rates=rates,
    outputs={
        "peak_load": peak("virus"),
        "peak_time": peak_day("virus", exact=True),
        "shed": total("virus", about="the area under the viral load"),
        "detected": day_when(lambda m: m.virus > 0.01, exact=True),
        "spared": final(lambda m: m.target + m.refractory),
    },
    days=30,
    integrator="stiff",
)

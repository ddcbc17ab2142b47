"""SIR with one intervention of 28 days (Morris, Rossine, Plotkin and Levin 2021, Communications Physics 4, 78).

No control gives a peak below 0.138306. The best one holds prevalence level, then stops transmission;
with this seed it begins on day 85.
"""

from typing import Any

import numpy as np

from episweep import Model, Parameter, peak


def rates(m: Any) -> dict[str, Any]:
    day = m.day - m.begin
    kept = np.where((day >= 0) & (day < 28), m.kept[np.clip(day, 0, 27)], 1)
    infections = kept * m.r0 * m.gamma * m.S * m.I
    return {"S": -infections, "I": infections - m.gamma * m.I}


model = Model(
    "morris",
    dims={"control_day": 28},
    parameters={
        "r0": 3.0,
        "gamma": 1 / 14,
        "seed_share": 1.0872e-6,
        "begin": Parameter(85, "day", whole=True),
        "kept": Parameter(0.4, dims="control_day", low=0, high=1),
    },
    states=lambda m: {"S": 1 - m.seed_share, "I": m.seed_share},
    rates=rates,
    outputs={"worst": peak("I")},
    days=200,
)

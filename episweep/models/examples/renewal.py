"""A renewal equation whose reproduction number is set week by week, with a cost of cutting it."""

from typing import Any

import numpy as np

from episweep import Model, Parameter, Table, peak, total

lag = np.arange(1, 22)
INTERVAL = lag**1.6 * np.exp(-lag / 2.5)


def update(m: Any) -> dict[str, Any]:
    cut = m.cut[m.day // 7]
    m.infections, m.spending = m.r0 * (1 - cut) * m.S / m.people * (m.interval @ m.recent), cut**2
    return {"recent": np.concatenate([m.infections[None], m.recent[:-1]]), "S": m.S - m.infections}


model = Model(
    "renewal",
    dims={"lag": 21, "week": 52},
    tables={"interval": Table("lag", INTERVAL / INTERVAL.sum())},
    parameters={"r0": 2.2, "people": 1e6, "price": 2e-4, "cut": Parameter(0.2, dims="week", low=0, high=0.8)},
    states=lambda m: {"recent": 10.0 * (lag == 1), "S": m.people - 10},
    update=update,
    outputs={
        "infected": total("infections"),
        "cost": total(lambda m: m.spending + m.price * m.infections),
        "worst": peak("infections"),
    },
    days=364,
)

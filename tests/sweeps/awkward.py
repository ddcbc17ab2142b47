"""A model whose outputs can be worked out by hand, with a counted dimension, one used twice, and awkward labels."""

import numpy as np

from episweep import Model, Parameter, Table, final

GROUPS = ["a,b", "n/a", "[0,20)", "<b>$x$</b>", "=1+1", "New York"]
SIZE = np.arange(1.0, 7)
DOSES = np.array([1.0, 10.0, 100.0])

model = Model(
    "awkward",
    dims={"group": GROUPS, "dose": 3},
    tables={"size": Table("group", SIZE), "strength": Table("dose", DOSES)},
    parameters={
        "scale": 1.0,
        "rate": Parameter(1.0, dims="group", low=0),
        "boost": Parameter([0.1, 0.2, 0.3], dims="dose"),
        "mix": Parameter(0.5, dims=("group", "group")),
    },
    states=lambda m: {"x": m.zeros("group")},
    rates=lambda m: {"x": m.scale * m.rate * m.size},
    outputs={
        "all": final(lambda m: m.x.sum()),
        "each": final("x"),
        "dosed": final(lambda m: m.boost * m.strength),
        "pairs": final(lambda m: m.mix * m.x),
    },
    days=1,
    integrator="euler",
)

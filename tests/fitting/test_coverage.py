"""On data simulated from known parameters, 95% intervals hold the truth about 95% of the time.

The truths are drawn from the priors, where that is exactly so for the true posterior. The epidemic is simulated here.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import episweep

FIRST, WEEKS, PEOPLE, DISPERSION = date(2020, 1, 1), 12, 1e5, 20
PRIORS = {
    "beta": ({"lognormal": [0.3, 0.15]}, stats.lognorm(0.15, scale=0.3)),
    "seeded": ({"gamma": [4, 10]}, stats.gamma(4, scale=10)),
    "seen": ({"from": 0.2, "to": 0.8}, stats.uniform(0.2, 0.6)),
}
SIR = episweep.Model(
    "sir",
    parameters={"beta": 0.3, "seeded": 40.0},
    states=lambda m: {"I": m.seeded, "C": m.seeded},
    update=lambda m: {"I": 0.85 * m.I + (new := m.beta * m.I * (1 - m.C / PEOPLE)), "C": m.C + new},
    outputs={"infections": episweep.final("C")},
    first_day=FIRST,
)


def simulated(random, beta, seeded, seen):
    infected, totals = seeded, [seeded]
    for _ in range(7 * WEEKS):
        new = beta * infected * (1 - totals[-1] / PEOPLE)
        infected = 0.85 * infected + new
        totals.append(totals[-1] + new)
    counts = random.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + seen * np.diff(totals[::7])))
    return pd.DataFrame({"date": [FIRST + timedelta(7 * k + 7) for k in range(WEEKS)], "infections": counts})


def ranks(method, count):
    """`[epidemic, parameter]`: the share of the draws that are below the truth."""
    random, found = np.random.RandomState(0), []
    keys = {"output": "infections", "counts": "new", "reporting": "seen"}
    keys |= {"likelihood": "negative_binomial", "dispersion": DISPERSION}
    spec = {"model": SIR, "method": method, "draws": 400, "priors": {x: y for x, (y, _) in PRIORS.items()}}
    for seed in range(count):
        truth = {name: law.rvs(random_state=random) for name, (_, law) in PRIORS.items()}
        fit = episweep.calibrate(
            spec | {"seed": seed, "observations": keys | {"file": simulated(random, **truth)}}
        )
        assert fit.converged == 1
        found.append([np.mean(fit[name].values < value) for name, value in truth.items()])
    return np.array(found)


@pytest.mark.parametrize("method", ["laplace", "imis"])
@pytest.mark.parametrize("count", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_intervals_cover_the_truth(method, count):
    """Each bound is three standard errors. The 50% interval shows up intervals that are too wide."""
    found = ranks(method, count)
    for level in (0.95, 0.5):
        covered = (abs(found - 0.5) <= level / 2).mean(axis=0)
        assert (abs(covered - level) <= 3 * np.sqrt(level * (1 - level) / count)).all()

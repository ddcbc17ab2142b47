"""`seasons` with the season tabulated, a ring for the delay, and the power and the caution in one exponential."""

import numpy as np

from benchmarks.peers import rk4

OUTPUTS = ("worst", "days_distanced", "times", "left")


def as_written(spec):
    """With the power and the exponential apart, as the model and its kernel have them."""
    return build(spec, False)


def build(spec, merged=True):
    days = np.arange(int(spec.space.fixed["days"]))
    season = 1 + spec.space.fixed["amplitude"] * np.cos(2 * np.pi * (days[:, None] + [0, 0.5, 1]) / 365)

    def model(xp, scan, **given):
        p = spec.space.fixed | given
        waning = 1 / p["immune_days"]

        def step(state, today):
            (y, distancing, ring, worst, distanced, rounds), (day, seasons) = state, today
            beta = p["beta"] * (1 - p["effect"] * distancing)

            def rates(y, season):
                s, e, i = y
                if merged:
                    new = beta * season * xp.exp(p["heterogeneity"] * xp.log(s) - p["fear"] * i) * i
                else:
                    new = beta * season * xp.exp(-p["fear"] * i) * s ** p["heterogeneity"] * i
                onsets = e * (1 / 4.6)
                return (1 - s - e - i) * waning - new, new - onsets, onsets - i * (1 / 5)

            ring, reported = scan.rotate(ring, day, y[2])
            y, now = rk4(rates, y, seasons), 1.0 * (reported > xp.where(distancing > 0, p["off"], p["on"]))
            return y, now, ring, xp.maximum(worst, y[2]), distanced + distancing, rounds + (now > distancing)

        zero = xp.zeros(len(p["beta"]))
        ring = xp.full((int(p["delay"]) + 1, len(zero)), 1e-4)
        first = (zero + 0.9999, zero, zero + 1e-4), zero, ring, zero + 1e-4, zero, zero
        y, _, _, *found = scan(step, first, (days, season))
        return *found, y[0]

    return model

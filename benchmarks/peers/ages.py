"""`ages` with 1 / people folded into the contacts, and only the rows of `school` that are not zero."""

import numpy as np

from benchmarks.peers import rk4, tables

OUTPUTS = ("attack_rate", "worst", "cases", "alarm")


def build(spec):
    table = tables(spec)
    people, pupils = table["people"][:, None], int(table["school"].any(axis=1).sum())
    both = np.concatenate([table["home"], table["school"][:pupils]]) / people.T  # two products in one call

    def model(xp, scan, **given):
        p = spec.space.fixed | given
        chance, onset, recovery = (
            p["beta"] * p["susceptibility"],
            1 / p["latent_days"],
            1 / p["infectious_days"],
        )

        def step(state, today):
            (y, worst, alarm), (day,) = state, today
            closed = (day >= p["closing_day"]) & (day < p["closing_day"] + p["closed_days"])
            attending = xp.where(closed, 1 - p["closure"], 1)

            def rates(y, _):
                s, e, i, *_ = y
                met = both @ i
                met = xp.concatenate([met[:pupils] + attending * met[-pupils:], met[pupils:-pupils]])
                new, onsets, recoveries = chance * met * s, onset * e, recovery * i
                return -new, new - onsets, onsets - recoveries, recoveries, onsets.sum(axis=0)

            y = rk4(rates, y)
            alarm = xp.where(xp.isnan(alarm) & (y[2][-1] > 1000), day + 1, alarm)
            return y, xp.maximum(worst, y[2].sum(axis=0)), alarm

        zero = xp.zeros(len(p["beta"]))
        none = 0 * people + zero
        first = (people - 1 + none, none, none + 1, none, zero), zero + len(people), zero + np.nan
        y, worst, alarm = scan(step, first, (np.arange(p["days"]),))
        return y[3] / people, worst, y[4], alarm

    return model

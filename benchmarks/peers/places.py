"""`places` with a shared history where it can be, and those present counted once. Arrays are [place, age, scenario]."""

import numpy as np

from benchmarks.peers import rk4, tables
from benchmarks.peers.arrays import Loop
from episweep.dates import to_day

OUTPUTS = ("infected", "infected_by_age", "worst_by_place")


def build(spec):
    table, fixed = tables(spec), spec.space.fixed
    people, visits, back = table["people"][..., None], table["visits"], table["visits"].T.copy()
    mixing = table["mixing"][None] / (back @ table["people"])[:, None]  # [place, age, age of the contact]
    before = np.arange(fixed["start"] - to_day(spec.model.loaded.first_day))

    def times(matrix, x):
        return (matrix @ x.reshape(len(x), -1)).reshape(x.shape)

    def a_day(p, contacts):
        onset, recovery = 1 / p["latent_days"], 1 / p["infectious_days"]

        def rates(y, _):
            s, e, i = y
            ill = times(back, i)
            first, *others = (mixing[:, :, k, None] * ill[:, k, None] for k in range(3))
            new, onsets = s * times(visits, contacts * sum(others, first)), onset * e
            return -new, new - onsets, onsets - recovery * i

        return lambda y, _: rk4(rates, y)

    def history(scan, p, none):
        seeded = 5.0 * (np.arange(len(people)) == 0)[:, None, None]
        return scan(a_day(p, p["beta"]), (people + none, none, seeded + none), (before,))

    shared = history(Loop(), fixed, 0 * people) if "beta" in fixed else None

    def model(xp, scan, **given):
        p = fixed | given
        none, cut = xp.zeros((*people.shape[:2], p["cut"].shape[-1])), p["cut"]
        for name, place in spec.solver.compiled.reader.elements.get("cut", {}).items():
            cut = xp.where(np.arange(len(people))[:, None] == place, p[name], cut)
        y = tuple(x + none for x in shared) if shared else history(scan, p, none)
        advance = a_day(p, (p["beta"] * (1 - cut))[..., None, :])

        def step(state, today):
            y = advance(state[0], today)
            return y, xp.maximum(state[1], y[2].sum(axis=1))

        y, worst = scan(step, (y, y[2].sum(axis=1)), (np.arange(p["days"]),))
        by_age = (people - y[0]).sum(axis=0)
        return by_age.sum(axis=0), by_age, worst

    return model

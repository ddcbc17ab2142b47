"""`cohort` with a ring of cohorts, one matrix for a whole stay, and local and recent people moved as one.

It leaves out what the workload does not use (printed mixing, policies that start apart, and the check on daily
shares). Arrays are [city, age, scenario].
"""

import itertools

import numpy as np

from benchmarks.peers import tables
from episweep.dates import to_day
from episweep.models.cohort.cities import AGES, FIRST_DAY

OUTPUTS = ("deaths", "infections_per_10k", "total_cost")


def build(spec):
    table, origin = tables(spec), to_day(FIRST_DAY)
    last = to_day(spec.space.settings["last_day"]) - origin
    people, shares = table["population"][:, None, None], table["ages"][..., None]
    normal, festive, locked_share, loss = (
        table[name][1:, None, None]
        for name in ("share_normal", "share_holiday", "share_lockdown", "daily_loss")
    )
    # Deaths are reported late, so their loop is in three stretches.
    ends_of_loops = (last - 20, last - 11, last) if "deaths" in spec.solver.request.outputs else (last,)

    def model(xp, scan, **given):
        p = spec.space.fixed | given
        beta, contact_reduction, start = p["beta"], p["contact_reduction"], p["start"] - origin
        effectiveness = p["screening_effectiveness"]

        def by_age(*values):
            tool = np if all(isinstance(x, int | float) for x in values) else xp
            return tool.stack(tool.broadcast_arrays(*values)).reshape(1, 3, -1)

        rho, mortality, contacts, g, ends = (
            by_age(*(p[f"{name}_{age}"] for age in AGES))
            for name in ("symptomatic", "mortality", "contacts", "assortativity", "distancing_end")
        )
        ends, stay = ends - origin, int(p["quarantine_days"])
        mortality = mortality * p["mortality_scale"]
        onset, recovery, death = 1 / p["incubation_days"], 1 / p["infectious_days"], mortality / 7

        def progress(x, death, new=0):
            s, e, a, y, alive = x
            ill = onset * e
            return (
                s - new,
                e - ill + new,
                (1 - recovery) * a + (1 - rho) * ill,
                (1 - recovery - death) * y + rho * ill,
                alive - death * y,
            )

        units = [[by_age(*[float(k == j)] * 3) for k in range(5)] for j in (1, 2, 3)]
        for _ in range(stay):
            units = [progress(unit, death) for unit in units]
        from_e, from_a, from_y = units

        def release(x):
            s, e, a, y, alive = x
            held = from_y[3] * y + from_e[3] * e
            return (
                s,
                from_e[1] * e,
                from_a[2] * a + from_e[2] * e,
                0,
                alive + from_e[4] * e + from_y[4] * y - held,
            ), held

        def plus(x, share, more):
            return tuple(a + share * b for a, b in zip(x, more, strict=True))

        def force(x, distancing, usual, shares):
            m = contacts * xp.where(distancing, 1 - contact_reduction, usual)
            ill = p["asymptomatic_infectiousness"] * x[2] + x[3]
            if "exposed_infectiousness" in given:
                ill = ill + p["exposed_infectiousness"] * x[1]
            w = (1 - g) * m * shares
            mean = (w * ill).sum(axis=1, keepdims=True) / w.sum(axis=1, keepdims=True)
            return beta * m * (g * ill + (1 - g) * mean) / x[4]

        def received(day):
            return xp.where(day >= start, locked_share, xp.where((day >= 40) & (day <= 79), festive, normal))

        def step(state, today):
            (source, ra, ry, dead), (free, recent, caught, held), totals, ring = state
            (day,) = today
            holiday, locked = (day >= 40) & (day <= 79), day >= start
            usual, catching = xp.where(holiday, p["new_year_contacts"], 1), locked * effectiveness
            out = xp.where(holiday, p["holiday_out"], p["domestic_out"]) * xp.where(
                locked, p["lockdown_out"], 1
            )
            into = xp.where(holiday, p["holiday_in"], p["domestic_in"]) * xp.where(
                locked, p["lockdown_in"], 1
            )
            per_head = 1 / source[4].sum(axis=1, keepdims=True)
            leaving = (out + xp.where(locked, 0, p["abroad_out"])) * per_head
            arriving = (into + xp.where(locked, 0, p["abroad_in"])) * per_head * source[4]
            risk = (
                force(source, locked, usual, shares[:1])
                + xp.where(day <= 30, p["zoonotic_cases"], 0) * per_head
            )
            ra, ry = ra + recovery * source[2] - leaving * ra, ry + recovery * source[3] - leaving * ry
            dead = dead + mortality * source[3]
            s, e, a, y, alive = plus(progress(source, mortality, risk * source[0]), -leaving, source)
            source = s + arriving, e, a, y, alive + arriving
            share = out / source[4].sum(axis=1, keepdims=True)
            leavers, now, then = [share * x for x in source], received(day), received(day - stay + 1)
            ring, oldest = scan.rotate(ring, day, xp.stack(leavers) * catching)

            starts, due = effectiveness * (day == start), 1.0 * (day == start + stay - 1)
            free, caught = plus(free, -starts, recent), plus(caught, starts, recent)
            all_e, all_y, all_ry, all_d, asymptomatic, screened, arrived = totals
            screened = screened + starts * recent[4] + catching * now * leavers[4]
            risk, (freed, kept) = force(free, locked & (day <= ends), usual, shares[1:]), release(oldest)
            new, uncaught = risk * free[0], (1 - catching) * now
            free = plus(plus(progress(free, death, new), uncaught, leavers), then, freed)
            recently = (day >= start - 14) & (day < start)
            recent = [
                recently * x for x in plus(progress(recent, death, risk * recent[0]), uncaught, leavers)
            ]
            freed, also_kept = release(caught)
            free = plus((*free[:4], free[4] + recovery * held), due, freed)
            held = (1 - recovery - death) * held + then * kept + due * also_kept
            all_e, all_y = all_e + catching * now * leavers[1], all_y + catching * now * leavers[3]
            totals = (
                (1 - onset) * all_e + new + uncaught * leavers[1],
                (1 - recovery - death) * all_y + onset * rho * all_e + uncaught * leavers[3],
                all_ry + recovery * all_y + now * share * ry,
                all_d + death * all_y,
                asymptomatic + onset * (1 - rho) * all_e + now * (leavers[2] + share * ra),
                screened,
                arrived + now * leavers[4],
            )
            return (source, ra, ry, dead), (free, tuple(recent), caught, held), totals, ring

        everyone, zero = people * shares + 0 * beta, xp.zeros((len(people), 3, len(beta)))
        here, there = zero[:1], zero[1:]
        state = (
            ((everyone[:1], here, here, here, everyone[:1]), here, here, here),
            ((everyone[1:], there, there, there, everyone[1:]), (there,) * 5, (there,) * 5, there),
            (there,) * 7,
            xp.zeros((stay, 5, *here.shape)),
        )
        deaths = []
        for done, end in itertools.pairwise((0, *ends_of_loops)):
            state = scan(step, state, (np.arange(done, end) + 1,))
            deaths.append(xp.concatenate([state[0][3], state[2][3]]))
        (source, ra, ry, dead), _, (_, all_y, all_ry, _, asymptomatic, screened, arrived), _ = state
        symptomatic = xp.concatenate([source[3] + ry, all_y + all_ry])
        ever = xp.concatenate([source[2] + ra, asymptomatic]) + symptomatic + deaths[-1]
        heads = xp.concatenate([source[4] + dead, everyone[1:] + arrived]).sum(axis=1)
        worth = p["willingness_to_pay"] / 30_792
        burden = symptomatic * by_age(0.095, 0.819, 1) * (4124.64 + worth * by_age(395.82, 3951.24, 462.66))
        burden = burden + deaths[-1] * worth * by_age(2_069_041, 1_142_677, 291_130)
        elsewhere = loss[:, 0] * xp.maximum(ends[0, 1] - start + 1, 0) + p[
            "screening_unit_cost"
        ] * screened.sum(axis=1)
        policy = xp.concatenate([(p["lockdown_cost"] * (last - start + 1))[None], elsewhere])
        reported = deaths[0][:, 0] + deaths[0][:, 1] + deaths[:2][-1][:, 2]
        return reported, ever.sum(axis=1) / heads * 1e4, burden.sum(axis=1) + policy

    return model

"""The cohort model with every stratum and every cohort kept, as docs/cohort.md states it."""

from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np

S, E, A, Y, RA, RY, D = range(7)
AGES = ("youth", "adult", "elderly")
FIRST = date(2019, 12, 1)
CITIES = [  # population, age shares, shares of departures, daily loss
    (19e6, (18.89, 68.43, 12.68), (0, 0, 0), 0),
    (30.48e6, (24.78, 57.80, 17.42), (0.0230, 0.0254, 0.0044), 8.85e9 / 38),
    (21.54e6, (14.07, 73.39, 12.54), (0.0086, 0.0086, 0.0024), 13.27e9 / 38),
    (24.24e6, (13.48, 71.44, 15.07), (0.0066, 0.0066, 0.0029), 14.32e9 / 38),
]


def by_age(p, name):
    return np.array([getattr(p, f"{name}_{age}") for age in AGES])


def living(x):
    found = x.copy()
    found[D] = 0
    return found


def progress(x, p, mortality):
    """The day's change. `x` is [compartment, age]."""
    onsets, change, rho = x[E] / p.incubation_days, np.zeros_like(x), by_age(p, "symptomatic")
    change[RA], change[RY], change[D] = x[A] / p.infectious_days, x[Y] / p.infectious_days, mortality * x[Y]
    change[E], change[A], change[Y] = (
        -onsets,
        (1 - rho) * onsets - change[RA],
        rho * onsets - change[RY] - change[D],
    )
    return change


def infection(x, force):
    change = np.zeros_like(x)
    change[S], change[E] = -force * x[S], force * x[S]
    return change


def force_of_infection(x, p, shares, distancing, holiday):
    m = by_age(p, "contacts") * np.where(
        distancing, 1 - p.contact_reduction, p.new_year_contacts if holiday else 1
    )
    g = by_age(p, "assortativity")
    w = (1 - g) * m * shares
    contacts = np.diag(m * g) + (np.outer(m * (1 - g), w / w.sum()) if w.sum() else 0)
    ill, alive = (
        x[Y] + p.asymptomatic_infectiousness * x[A] + p.exposed_infectiousness * x[E],
        x[:D].sum(axis=0),
    )
    return p.beta * (contacts @ ill / alive if p.mixing == "published" else contacts @ (ill / alive))


class City:
    def __init__(self, population, shares, received, loss):
        self.shares, self.received, self.loss = np.array(shares) / sum(shares), received, loss
        self.local, self.recent, self.held = np.zeros((3, 7, 3))
        self.local[S] = population * self.shares
        self.cohorts, self.caught, self.history = [], 0, [self.local.copy()]

    def receive(self, arrivals, today, holiday, p):
        mortality = by_age(p, "mortality") * p.mortality_scale / 7
        caught = p.screening_effectiveness * living(self.recent) * (today == p.screening_start)
        self.recent = self.recent - caught
        stopped = p.screening_effectiveness * arrivals * (today >= p.screening_start)
        caught = caught + stopped
        self.caught += caught.sum()

        distancing = [p.distancing_start <= today <= end for end in by_age(p, "distancing_end")]
        force = force_of_infection(self.local + self.recent, p, self.shares, distancing, holiday)
        self.local, self.recent = (
            x + infection(x, force) + progress(x, p, mortality) for x in (self.local, self.recent)
        )
        if today >= p.screening_start - timedelta(14):
            self.recent += arrivals - stopped
        else:
            self.local += arrivals - stopped

        self.held += progress(self.held, p, mortality)
        if p.quarantine_days == 0:
            self.local += caught
        else:
            self.cohorts = [x + progress(x, p, mortality) for x in (*self.cohorts, caught)]
            if len(self.cohorts) == p.quarantine_days:
                released = self.cohorts.pop(0)
                self.held[Y] += released[Y]
                released[Y] = 0
                self.local += released
        self.local[RA:] += self.held[RA:]
        self.held[RA:] = 0
        self.history.append(self.local + self.recent + self.held + sum(self.cohorts))


def run(parameters, cities=CITIES):
    """Outputs by city, and `states`: [day, city, compartment, age]. Every parameter must be given."""
    p, (source, *others) = SimpleNamespace(**parameters), (City(*row) for row in cities)
    days = [FIRST + timedelta(k) for k in range((p.last_day - FIRST).days + 1)]
    for today in days[1:]:
        holiday, locked = date(2020, 1, 10) <= today <= date(2020, 2, 18), today >= p.lockdown_start
        out, into = (p.holiday_out, p.holiday_in) if holiday else (p.domestic_out, p.domestic_in)
        abroad_out, abroad_in = (0, 0) if locked else (p.abroad_out, p.abroad_in)
        out, into = (out * p.lockdown_out, into * p.lockdown_in) if locked else (out, into)
        x = source.history[-1]
        alive = x[:D].sum()
        force = force_of_infection(x, p, source.shares, [today >= p.distancing_start] * 3, holiday)
        force = force + p.zoonotic_cases * (today.year == 2019) / alive
        y = x + infection(x, force) + progress(x, p, by_age(p, "mortality") * p.mortality_scale)
        y -= living(x) * (out + abroad_out) / alive
        y[S] += (into + abroad_in) * x[:D].sum(axis=0) / alive
        source.history.append(y)
        for city in others:
            city.receive(
                living(y) * out / y[:D].sum() * city.received[2 if locked else int(holiday)],
                today,
                holiday,
                p,
            )

    states = np.array([city.history for city in (source, *others)]).swapaxes(0, 1)
    last, worth = states[-1], p.willingness_to_pay / 30792
    reported = np.stack(
        [states[max(len(days) - 1 - lag, 0), :, D, age] for age, lag in enumerate((20, 20, 11))], axis=1
    )
    symptomatic = last[:, Y] + last[:, RY]
    burden = symptomatic @ ((0.095, 0.819, 1) * (4124.64 + worth * np.array([395.82, 3951.24, 462.66])))
    burden += worth * last[:, D] @ (2069041, 1142677, 291130)
    at_source = sum(
        p.lockdown_cost if d >= p.lockdown_start else p.distancing_cost * (d >= p.distancing_start)
        for d in days
    )
    closed = sum(p.distancing_start <= d <= p.distancing_end_adult for d in days)
    policy = np.array([at_source, *(city.loss * closed for city in others)])
    screening = p.screening_unit_cost * np.array([city.caught for city in (source, *others)])
    return {
        "states": states,
        "deaths": reported.sum(axis=1),
        "infections_per_10k": 1e4 * last[:, A:].sum(axis=(1, 2)) / last.sum(axis=(1, 2)),
        "disease_burden": burden,
        "policy_cost": policy,
        "screening_cost": screening,
        "total_cost": burden + policy + screening,
        "deaths_by_age": reported,
        "symptomatic_by_age": symptomatic,
    }

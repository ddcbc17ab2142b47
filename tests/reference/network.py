"""The network model, one scenario and one day at a time, just as docs/network.md states it."""

from datetime import date, timedelta
from math import exp, nan
from types import SimpleNamespace

import numpy as np

DEFAULTS = {
    "start": date(2020, 1, 23),
    "days": 30,
    "kappa_i": 9,
    "kappa_e": 16,
    "travel_level": 1,
    "beta_i": 0.02,
    "beta_e": 0.02,
    "theta_e": 0.5,
    "alpha": 0.1387,
    "recovery_scale": 1,
    "death_scale": 1,
    "seed": 0,  # the city's position
    "seed_cases": 11.2,
    "control_start": date(2020, 1, 20),
    "ramp_hubei": 15,
    "ramp_other": 5,
    "floor_hubei": 0,
    "floor_other": 0.057,
    "flow_scale": 1,
    "balance_travel": True,
    "commuting": False,
    "time_away": 1 / 3,
    "capacity": 9,
    "normal_contacts": 16,
    "smoothing": 0,
}


def recovery(region, today):
    def since(month, day):
        return (today - date(2020, month, day)).days + 1

    if region == "wuhan":
        if (t := since(2, 15)) > 0:
            return 0.03271 * exp(0.08541 * t) - 3.3562 * exp(-5.449 * t)
        return 0.013696 if since(1, 23) > 0 else 0.0576
    if region == "hubei":
        if (t := since(2, 26)) > 0:
            return 0.012286 * t**0.71869 + 0.0794335
        return 0.03674 * exp(-1.359 * t) + 0.00015 * exp(0.1433 * t) if (t := since(1, 25)) > 0 else 0
    if (t := since(2, 20)) > 0:
        return 0.00112 * t**1.58205 + 0.080136
    if (t := since(2, 15)) > 0:
        return 0.04202 * exp(0.01073 * t) + 0.00009881 * exp(1.08 * t)
    return 0.1215 * exp(-1.572 * t) + 0.0033 * exp(0.1188 * t) if (t := since(1, 22)) > 0 else 0


def rates(net, region, today, p):
    if net.schedule:
        return max(row for row in net.schedule if row[1] == region and row[0] <= today)[2:]
    period = sum(today >= date(2020, *first) for first in ((1, 1), (1, 11), (1, 21), (2, 1)))
    kappa_i, kappa_e, ramp, floor, deaths = {
        "wuhan": (9.1, 16.1, p.ramp_hubei, p.floor_hubei, (0.144, 0.172, 0.072, 0.024, 0.011)),
        "hubei": (10.55, 16.1, p.ramp_hubei, p.floor_hubei, (0.1, 0.119, 0.05, 0.017, 0.008)),
        "other": (12.8, 24, p.ramp_other, p.floor_other, (0, 0.05, 0.01, 0.003, 0.001)),
    }[region]
    elapsed = (today - p.control_start).days
    left = 1 - (1 - floor) * (min(max(elapsed / ramp, 0), 1) if ramp else elapsed > 0)
    return kappa_i * left, kappa_e * left, recovery(region, today), deaths[period]


def flows(net, today, p):
    normal = net.flows[date(2020, 1, 6) + timedelta(today.weekday())]
    if today > p.start:
        return (normal + normal.T) / 2 if p.balance_travel and not p.commuting else normal
    if net.schedule or date(2020, 1, 1) <= today <= date(2020, 2, 26):
        return net.flows[today]
    return normal if today.year < 2020 else net.flows[date(2020, 2, 17) + timedelta(today.weekday())]


def step_up(value, threshold, over, width):
    if not width * threshold:
        return over.astype(float)
    u = np.clip((value / threshold - (1 - width)) / (2 * width), 0, 1)
    return 3 * u**2 - 2 * u**3


def move(x, people, flow):
    return (x / people) @ flow - x / people * flow.sum(axis=1)


def visits(people, flow, away):
    """[home, place]: the share of a resident's day."""
    elsewhere = away * flow / people[:, None]
    return elsewhere + np.diag(1 - elsewhere.sum(axis=1))


def run(net, **parameters):
    """The outputs, and `states`: [day, (N, E, I, G), city]. kappa_i and kappa_e may be one a city."""
    p = SimpleNamespace(**DEFAULTS | parameters)
    people = net.population.astype(float)
    exposed, infected, removed, displaced, lost, output = np.zeros((6, len(people)))
    infected[p.seed] = p.seed_cases
    today, states, new_cases, deaths = date(2019, 12, 8), [(people, exposed, infected, removed)], 0, 0
    while today < p.start + timedelta(p.days):
        today += timedelta(1)
        by_region = {region: rates(net, region, today, p) for region in set(net.regions)}
        kappa_i, kappa_e, mu, nu = np.array([by_region[region] for region in net.regions]).T
        level, flow = 1, flows(net, today, p) * p.flow_scale
        if today > p.start:
            kappa_i, kappa_e, level = p.kappa_i, p.kappa_e, p.travel_level
        gamma = 1 if net.schedule or today > date(2020, 1, 23) else 1.1 if today > date(2020, 1, 20) else 1.5
        infected_travel = bool(net.schedule) or today <= date(2020, 1, 23)

        if p.commuting:
            away, gain = level * p.time_away, 0
            day = visits(people, flow, away)
            exposed_here = exposed @ visits(people, flow, gamma * away)
            infected_here = infected @ day if infected_travel else infected
            catching = kappa_i * p.beta_i * infected_here + kappa_e * p.beta_e * p.theta_e * exposed_here
            force = day @ (catching / (people @ day))
        else:
            exposed = exposed + gamma * level * move(exposed, people, flow)
            if infected_travel:
                infected = infected + level * move(infected, people, flow)
            gain = (flow.T - flow).sum(axis=1)
            people = people + level * gain
            force = (kappa_i * p.beta_i * infected + kappa_e * p.beta_e * p.theta_e * exposed) / people
        susceptible = np.maximum(people - exposed - infected - removed, 0)
        new, onsets = susceptible * np.minimum(force, 1), p.alpha * exposed
        mu, nu = mu * p.recovery_scale, nu * p.death_scale
        removals = np.minimum(mu + nu, 1) * infected
        exposed, infected, removed = exposed + new - onsets, infected + onsets - removals, removed + removals
        states.append((people, exposed, infected, removed))

        if today > p.start:
            new_cases += onsets.sum()
            deaths += (removals * nu / np.where(mu + nu > 0, mu + nu, 1)).sum()
            displaced = displaced + (1 - level) * gain  # U − N
            touched = np.minimum(exposed + infected + removed, people)  # N − S
            full = step_up(p.alpha * exposed, p.capacity, p.alpha * exposed > p.capacity, p.smoothing)
            restricted = full * (people - touched) + (1 - full) * touched
            cut = restricted * np.maximum(p.normal_contacts - kappa_e, 0)
            lost = lost + np.array([displaced * p.normal_contacts, cut])
            output = output + (people + displaced) * p.normal_contacts

    states = np.array(states)
    exposed, infected = states[-p.days - 1 :, 1], states[-p.days - 1 :, 2]
    cases, active = infected.sum(axis=1), (exposed + infected).sum(axis=1)
    cities = step_up(infected, 1, infected >= 1, p.smoothing).sum(axis=1)
    assert abs(lost[0].sum()) < 1e-12 * output.sum()  # Travel conserves people, so this is rounding alone.
    cost = lost[1].sum() / output.sum()
    case_change, city_change = (x[-1] / x[0] - 1 if x[0] else nan for x in (cases, cities))
    return {
        "states": states,
        "cases": cases[-1],
        "infected_cities": cities[-1],
        "cost": cost,
        "case_change": case_change,
        "city_change": city_change,
        "case_change_per_cost": case_change / cost if abs(cost) > 1e-12 else 0,
        "city_change_per_cost": city_change / cost if abs(cost) > 1e-12 else 0,
        "new_cases": new_cases,
        "deaths": deaths,
        "turning_day": cases.argmax() if cases.argmax() < p.days else nan,
        "clearance_day": next((k for k in range(p.days + 1) if (active[k:] < 1).all()), nan),
        "cases_by_city": infected[-1],
        "cost_by_city": lost.sum(axis=0) / output,
        "arrival_day": np.where((infected >= 1).any(axis=0), (infected >= 1).argmax(axis=0), nan),
    }

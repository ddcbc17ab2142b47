"""Scenarios: a policy applied to the baseline's state from a start day on.

The lanes of a tile share their start, since they share each day's matrix. They may end on different days.
"""

from typing import NamedTuple

from episweep.arrays import Floats, Ints
from episweep.kernels import subnormals
from episweep.kernels.arithmetic import any_lane, exceeds, where, zero
from episweep.kernels.compiler import inline, kernel, routine
from episweep.kernels.lanes import LaneArray, Lanes, LaneView, floats, named, store
from episweep.kernels.network.day import (
    COMPARTMENTS,
    DISEASE,
    EXPOSED,
    INFECTED,
    POPULATION,
    REMOVED,
    Disease,
    Regions,
    Spread,
    Tile,
    Travel,
    count_heads,
    infect,
    move_people,
    set_rates,
)
from episweep.kernels.simd import VECTORS, WIDTH

NAN = float("nan")
_ZERO_COST = 1e-12


class Policy(NamedTuple):
    """The parameters that act only after the start. In a row they follow `Disease`."""

    days: Lanes
    kappa_i: Lanes
    kappa_e: Lanes
    travel_level: Lanes
    capacity: Lanes
    normal_contacts: Lanes
    smoothing: Lanes


class Daily(NamedTuple):
    """National totals of one day."""

    cases: Lanes
    active: Lanes  # exposed and infected
    onsets: Lanes
    deaths: Lanes
    restricted: Lanes  # people whose contacts are cut
    infected_cities: Lanes  # only on day 0 and on days when a lane ends


class Outcome(NamedTuple):
    cases: Lanes
    infected_cities: Lanes
    cost: Lanes
    case_change: Lanes
    city_change: Lanes
    case_change_per_cost: Lanes
    city_change_per_cost: Lanes
    new_cases: Lanes
    deaths: Lanes
    turning_day: Lanes
    clearance_day: Lanes
    cases_at_start: Lanes
    cities_at_start: Lanes
    check: Lanes  # finite unless the scenario failed


class CityOutcome(NamedTuple):
    cases_by_city: Lanes
    cost_by_city: Lanes
    arrival_day: Lanes
    normal: Lanes  # U: the population at travel level 1
    displaced: Lanes  # U − N, summed from its changes, which keeps its digits
    lost: Lanes
    output: Lanes


class Scenarios(NamedTuple):
    parameters: LaneView  # [tile, vector, field of Disease and Policy]
    start: Ints  # [tile]
    days: Ints  # [tile]: of its longest lane
    snapshot: Ints  # [tile, vector, lane]: the state that it starts from
    states: Floats  # [snapshot, compartment, city, part]


class Results(NamedTuple):
    """`cities` and `trace` are filled unless they are empty."""

    outcomes: LaneView  # [tile, vector, field of Outcome]
    daily: LaneView  # [vector, day, field of Daily], of the last tile
    cities: LaneView  # [tile, vector, city, field of CityOutcome]
    trace: LaneView  # [day, compartment, vector, city], of the last tile


def new_results(tiles: int, days: int, cities: int, parts: int, by_city: bool, trace: bool) -> Results:
    return Results(
        LaneArray((tiles, VECTORS, len(Outcome._fields)), parts),
        LaneArray((VECTORS, days + 1, len(Daily._fields)), parts),
        LaneArray((tiles * by_city, VECTORS, cities, len(CityOutcome._fields)), parts),
        LaneArray(((days + 1) * trace, COMPARTMENTS, VECTORS, cities), parts),
    )


@routine
def begin(tile: Tile, scenarios: Scenarios, k: int) -> None:
    """Put tile `k` of the scenarios at its start."""
    state, states, snapshot = floats(tile.state), scenarios.states, scenarios.snapshot[k]
    for compartment in range(COMPARTMENTS):
        for vector in range(VECTORS):
            for lane in range(WIDTH):
                source = states[snapshot[vector, lane], compartment]
                for city in range(source.shape[0]):
                    for part in range(state.shape[3]):
                        state[compartment, vector, city, part, lane] = source[city, part]
    count_heads(tile)
    for vector in range(VECTORS):
        parameters = scenarios.parameters[k, vector]
        level = named(Policy, parameters[DISEASE:]).travel_level
        tile.level[vector] = level * named(Disease, parameters).flow_scale


@routine
def set_day(tile: Tile, regions: Regions, parameters: LaneView, day: int) -> None:
    disease, policy = named(Disease, parameters), named(Policy, parameters[DISEASE:])
    for region in range(len(regions.ramp)):
        recovery, death = regions.recovery[day, region], regions.death[day, region]
        set_rates(tile.rates[region], disease, policy.kappa_i, policy.kappa_e, recovery, death)


@inline
def _restricted(x: Spread, alpha: Lanes, policy: Policy, smooth: bool) -> Lanes:
    """Past capacity everyone susceptible must cut contacts; below it, only those already touched."""
    touched, onsets = where(x.population < x.touched, x.population, x.touched), alpha * x.exposed
    over = onsets > policy.capacity
    overwhelmed = (
        exceeds(over, onsets, policy.capacity, policy.smoothing) if smooth else where(over, 1.0, 0.0)
    )
    return touched + overwhelmed * (x.population - 2.0 * touched)


@inline
def contacts_cut(policy: Policy) -> Lanes:
    """The share of normal contacts that the policy takes away."""
    return max(policy.normal_contacts - policy.kappa_e, 0.0) / policy.normal_contacts


@inline
def _all_cities(
    tile: Tile, regions: Regions, vector: int, alpha: Lanes, level: Lanes, policy: Policy, smooth: bool
) -> Daily:
    cases = exposed = onsets = deaths = restricted = zero(alpha)
    for city in range(len(regions.of_city)):
        x = infect(tile, vector, city, regions.of_city[city], alpha, level)
        cases += x.infected
        exposed += x.exposed
        onsets += x.onsets
        deaths += x.deaths
        restricted += _restricted(x, alpha, policy, smooth)
    return Daily(cases, cases + exposed, onsets, deaths, restricted, zero(alpha))


@routine
def _spread(
    tile: Tile, regions: Regions, parameters: LaneView, vector: int, gamma: float, totals: LaneView
) -> None:
    """Steps 4 and 5 in every city, and the day's totals. Without smoothing the loop fits the registers."""
    alpha, policy = named(Disease, parameters).alpha, named(Policy, parameters[DISEASE:])
    level = gamma * tile.level[vector]
    if any_lane(policy.smoothing > 0.0):
        store(totals, _all_cities(tile, regions, vector, alpha, level, policy, True))
    else:
        store(totals, _all_cities(tile, regions, vector, alpha, level, policy, False))


@routine
def _count_cases(tile: Tile, smoothing: Lanes, vector: int, day: int, totals: LaneView) -> None:
    """The infected cities, and on day 0 the other totals too."""
    cases = exposed = cities = nothing = zero(smoothing)
    for city in range(tile.state.shape[2]):
        infected = tile.state[INFECTED, vector, city]
        cases += infected
        exposed += tile.state[EXPOSED, vector, city]
        cities += exceeds(infected >= 1.0, infected, 1.0, smoothing)
    if day == 0:
        store(totals, Daily(cases, cases + exposed, nothing, nothing, nothing, cities))
    else:
        totals[-1] = cities


@routine
def _tally_cities(
    tile: Tile, gain: Floats, parameters: LaneView, vector: int, day: int, rows: LaneView
) -> None:
    disease, policy = named(Disease, parameters), named(Policy, parameters[DISEASE:])
    running, cut = day <= policy.days, contacts_cut(policy)
    for city in range(len(rows)):
        infected = tile.state[INFECTED, vector, city]
        arrival = where(running & (infected >= 1.0), day, NAN)
        if day == 0:
            store(rows[city], (infected, 0.0, arrival, tile.state[POPULATION, vector, city], 0.0, 0.0, 0.0))
            continue
        so_far = named(CityOutcome, rows[city])
        normal = so_far.normal + disease.flow_scale * gain[city]
        displaced = so_far.displaced + (1.0 - policy.travel_level) * disease.flow_scale * gain[city]
        population, exposed = tile.state[POPULATION, vector, city], tile.state[EXPOSED, vector, city]
        x = Spread(
            exposed, infected, exposed + infected + tile.state[REMOVED, vector, city], population, 0.0, 0.0
        )
        lost = so_far.lost + displaced + cut * _restricted(x, disease.alpha, policy, True)
        output = so_far.output + normal
        cases = where(running, infected, so_far.cases_by_city)
        cost = where(running, lost / output, so_far.cost_by_city)
        arrival = where(so_far.arrival_day >= 0.0, so_far.arrival_day, arrival)
        store(rows[city], CityOutcome(cases, cost, arrival, normal, displaced, lost, output))


@inline
def _change(start: Lanes, end: Lanes) -> Lanes:
    return where(start == 0.0, NAN, end / start - 1.0)


@inline
def _per_cost(change: Lanes, cost: Lanes) -> Lanes:
    return where(abs(cost) <= _ZERO_COST, 0.0, change / cost)


@routine
def _summarise(daily: LaneView, policy_row: LaneView, people: float, outcome: LaneView) -> None:
    policy, first = named(Policy, policy_row), named(Daily, daily[0])
    cases, cities, peak = first.cases, first.infected_cities, first.cases
    new_cases = deaths = restricted = check = turning_day = zero(cases)
    clear_from = where(first.active < 1.0, zero(cases), 1.0)
    for day in range(1, len(daily)):
        today, running = named(Daily, daily[day]), day <= policy.days
        cases = where(running, today.cases, cases)
        cities = where(running, today.infected_cities, cities)
        new_cases += where(running, today.onsets, 0.0)
        deaths += where(running, today.deaths, 0.0)
        restricted += where(running, today.restricted, 0.0)
        check += where(running, today.active, 0.0)
        higher = running & (today.cases > peak)
        peak, turning_day = where(higher, today.cases, peak), where(higher, day, turning_day)
        clear_from = where(running & (today.active >= 1.0), day + 1, clear_from)

    # Travel conserves people, so nationally Σ (U − N) is zero and Σ U is constant.
    cost = restricted * contacts_cut(policy) / (people * policy.days)
    case_change, city_change = _change(first.cases, cases), _change(first.infected_cities, cities)
    result = Outcome(
        cases=cases,
        infected_cities=cities,
        cost=cost,
        case_change=case_change,
        city_change=city_change,
        case_change_per_cost=_per_cost(case_change, cost),
        city_change_per_cost=_per_cost(city_change, cost),
        new_cases=new_cases,
        deaths=deaths,
        turning_day=where(turning_day == policy.days, NAN, turning_day),
        clearance_day=where(clear_from > policy.days, NAN, clear_from),
        cases_at_start=first.cases,
        cities_at_start=first.infected_cities,
        check=check + deaths + cost,
    )
    store(outcome, result)


@routine
def copy_state(source: LaneView, target: LaneView) -> None:
    for compartment in range(COMPARTMENTS):
        for vector in range(VECTORS):
            for city in range(source.shape[2]):
                target[compartment, vector, city] = source[compartment, vector, city]


@kernel
def run_scenarios(
    people: float, travel: Travel, regions: Regions, scenarios: Scenarios, tile: Tile, results: Results
) -> None:
    mode = subnormals.flush()
    for k, start in enumerate(scenarios.start):
        parameters, days = scenarios.parameters[k], scenarios.days[k]
        begin(tile, scenarios, k)
        for day in range(days + 1):
            if day > 0:
                move_people(tile, travel, start + day)
            for vector in range(VECTORS):
                row, totals = parameters[vector], results.daily[vector, day]
                if day > 0:
                    set_day(tile, regions, row, start + day)
                    _spread(tile, regions, row, vector, travel.gamma[start + day], totals)
                policy = named(Policy, row[DISEASE:])
                if day == 0 or any_lane(policy.days == day):
                    _count_cases(tile, policy.smoothing, vector, day, totals)
                if len(results.cities):
                    gain = travel.gain[travel.gain_row[start + day]]
                    _tally_cities(tile, gain, row, vector, day, results.cities[k, vector])
            if len(results.trace):
                copy_state(tile.state, results.trace[day])
        for vector in range(VECTORS):
            daily = results.daily[vector][: days + 1]
            _summarise(daily, parameters[vector][DISEASE:], people, results.outcomes[k, vector])
    subnormals.restore(mode)

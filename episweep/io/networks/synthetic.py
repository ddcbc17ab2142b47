"""A made-up network of 368 cities that resembles China's in early 2020, for use without real flows.

Only its summary statistics follow the real network (docs/data.md lists them). No city in it is real, though
the seed city is called Wuhan so that the model's defaults apply.
"""

from collections.abc import Mapping

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.dates import to_day
from episweep.io import activity
from episweep.io.networks.network import Network

CITIES, HUBEI, PROVINCES = 368, 17, 28
_PEOPLE, _WUHAN_PEOPLE, _WUHAN_TRIPS = 1.41e9, 12.3e6, 210e3
_QUANTILES = {0: 0.08, 0.1: 0.5, 0.3: 1.7, 0.5: 2.9, 0.7: 4.5, 0.9: 8.4, 0.98: 13, 1: 24}  # millions
_KM_A_DEGREE = np.array([111.0, 95.0])
# The gravity law, tuned to the real median trip and share of trips within a province.
_DECAY, _SOFTENING_KM, _SAME_PROVINCE = 2.2, 110.0, 2.0

# Straight lines join these points.
_MILLION_TRIPS = {"01-01": 13, "01-12": 13, "01-21": 19, "01-25": 8, "02-14": 2, "02-17": 2, "02-29": 5}
_EXODUS = {"01-01": 0, "01-06": 0.03, "01-22": 0.25, "01-25": 0, "01-31": -0.2}  # from large cities to small
_HUBEI_OPEN = {"01-23": 1, "01-27": 0.08}


def _on(day: int, curve: Mapping[str, float]) -> float:
    return float(np.interp(day, [to_day(f"2020-{date}") for date in curve], list(curve.values())))


def _populations(random: np.random.RandomState) -> Floats:
    ranks = (np.arange(CITIES - 1) + 0.5) / (CITIES - 1)
    others = 1e6 * np.exp(np.interp(ranks, list(_QUANTILES), np.log(list(_QUANTILES.values()))))
    largest = ranks > 0.92
    others[largest] *= 1 + (_PEOPLE - _WUHAN_PEOPLE - others.sum()) / others[largest].sum()
    return np.append(_WUHAN_PEOPLE, random.permutation(others)).round(-2)


def _places(random: np.random.RandomState) -> tuple[Ints, Floats]:
    """Provinces on a sunflower spiral around Hubei, and cities scattered about each."""
    province = np.append(np.zeros(HUBEI, int), np.sort(1 + np.arange(CITIES - HUBEI) % (PROVINCES - 1)))
    radius, angle = 240 * np.sqrt(province), province * np.pi * (3 - np.sqrt(5))
    centres = np.stack([radius * np.sin(angle), radius * np.cos(angle)], axis=1)
    km = centres + random.normal(0, 105, (CITIES, 2))
    km[0] = 0
    return province, (np.array([30.6, 114.3]) + km / _KM_A_DEGREE).round(3)


@activity.doing("making the synthetic network")
def generate() -> Network:
    # RandomState, since its stream is frozen: every NumPy gives the same network.
    random = np.random.RandomState(2020)
    population = _populations(random)
    province, position = _places(random)
    distance = np.linalg.norm((position[:, None] - position) * _KM_A_DEGREE, axis=-1)
    pull = np.outer(population, population) ** 0.8 / (distance + _SOFTENING_KM) ** _DECAY
    pull *= np.where(province[:, None] == province, _SAME_PROVINCE, 1)
    np.fill_diagonal(pull, 0)
    strongest = pull / pull.sum(axis=1, keepdims=True)
    strongest = np.maximum(strongest, strongest.T)
    pull[strongest < np.quantile(strongest, 2 / 3)] = 0
    for _ in range(3):
        boost = _WUHAN_TRIPS / (13e6 * pull[0].sum() / pull.sum())
        pull[0] *= boost
        pull[:, 0] *= boost

    days = np.arange(to_day("2020-01-01"), to_day("2020-03-01"))
    downhill = np.tanh(np.log(population[:, None] / population))
    touches_hubei = (province[:, None] == 0) | (province == 0)
    flows = np.empty((len(days), CITIES, CITIES))  # [day, destination, origin]
    for k, day in enumerate(days.tolist()):
        today = pull * (1 + _on(day, _EXODUS) * downhill) * random.uniform(0.9, 1.1, pull.shape)
        today[touches_hubei] *= _on(day, _HUBEI_OPEN)
        flows[k] = (today * (1e6 * _on(day, _MILLION_TRIPS) / today.sum())).round(2).T
    links = flows.reshape(-1, CITIES) > 0
    return Network(
        code=np.array([f"S{city:03}" for city in range(CITIES)]),
        name=np.array(["Wuhan", *(f"Synthetic {city:03}" for city in range(1, CITIES))]),
        region=np.array(["wuhan"] + ["hubei"] * (HUBEI - 1) + ["other"] * (CITIES - HUBEI)),
        population=population,
        position=position,
        days=days,
        first_link=np.append(0, np.cumsum(links.sum(axis=1))),
        origin=links.nonzero()[1].astype(np.int32),
        travellers=flows[flows > 0],
    )

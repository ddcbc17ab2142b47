"""Three ages in each of 100 made-up places, joined by commuting. After `start`, contacts are cut place by place."""

import datetime as dt
from typing import Any

import numpy as np

from episweep import Model, Parameter, Table, final, peak

place = np.arange(100)
PEOPLE = np.outer(2e4 + 1e6 / (1 + place * 37 % 100), [0.22, 0.60, 0.18])
NEAR = np.exp(-abs(place[:, None] - place) / 4) * PEOPLE.sum(1)
VISITS = 0.8 * np.eye(100) + 0.2 * NEAR / NEAR.sum(
    1, keepdims=True
)  # the share of a resident's day in each place


def rates(m: Any) -> dict[str, Any]:
    contacts = m.beta * (1 - m.cut[:, None]) if m.started else m.beta
    ill_present = (m.visits.T @ m.I) / (m.visits.T @ m.people)
    infections = m.S * (m.visits @ (contacts * (ill_present @ m.mixing.T)))
    onsets, recoveries = m.E / m.latent_days, m.I / m.infectious_days
    return {"S": -infections, "E": infections - onsets, "I": onsets - recoveries}


model = Model(
    "places",
    dims={"place": [f"p{k}" for k in place], "age": ["young", "adult", "old"]},
    tables={
        "people": Table(("place", "age"), PEOPLE),
        "visits": Table(("place", "place"), VISITS),
        "mixing": Table(("age", "age"), [[7.0, 5.0, 0.6], [1.8, 9.0, 1.0], [0.7, 3.4, 2.5]]),
    },
    parameters={
        "beta": 0.04,
        "latent_days": 3.0,
        "infectious_days": 5.0,
        "cut": Parameter(0.3, dims="place", low=0, high=1),
    },
    states=lambda m: {
        "S": m.people,
        "E": m.zeros("place", "age"),
        "I": m.zeros("place", "age") + 5.0 * (place == 0)[:, None],
    },
    rates=rates,
    outputs={
        "infected": final(lambda m: (m.people - m.S).sum()),
        "infected_by_age": final(lambda m: (m.people - m.S).sum(axis=0)),
        "worst_by_place": peak(lambda m: m.I.sum(axis=1)),
    },
    start=dt.date(2020, 3, 1),
    days=60,
)

"""Users' own models, as they were written for 4888b75. Never edit them."""

from datetime import date

import numpy as np
import pandas as pd
from scipy import sparse

from episweep import Model, Parameter, Setting, Table, at_start, day_when, final, peak, peak_day, total


def _sir_rates(m):
    m.infections = m.beta * (1 - m.cut) * m.S * m.I / 1e5
    return {"S": -m.infections, "I": m.infections - m.recovery * m.I}


sir = Model(
    "sir",
    parameters={
        "beta": Parameter(0.3, "1/day", "transmission rate", low=0),
        "recovery": Parameter(0.15, "1/day", above=0),
        "cut": Parameter(0.1, low=0, high=1),
    },
    states={"S": 1e5 - 50, "I": 50},
    rates=_sir_rates,
    outputs={
        "cases": total("infections", "people"),
        "ill": final("I", "people"),
        "cost": final(lambda m: m.cases + 4e4 * m.cut**2),
    },
    days=28,
    first_day="2021-03-01",
    steps_per_day=4,
)


def _aged_rates(m):
    closed = np.where(m.day >= m.closing, m.cut, 0) if m.started else 0
    masks = np.where(m.policy == "masks", 0.8, 1)
    infections = m.beta * masks * (1 - closed) * m.susceptibility * m.S * (m.contacts @ (m.I / m.people))
    m.onsets = infections
    recoveries = m.I / m.stay if m.recovering else 0 * m.I
    return {"S": -infections, "I": infections - recoveries, "balance": -m.funding * m.t}


def _aged_check(space):
    if space.values("beta").max() > 1:
        raise space.error("beta", "it is a chance. Keep it below 1.")
    assert space.people.sum() == 1e6
    assert space.recovering == space.settings.recovering
    assert list(space.beta) == sorted(space.beta)
    assert set(space.outputs) <= {*aged.outputs, "ill", "in_all"}
    for batch in space.combinations("beta", "stay"):
        if "stay" in space.given and np.max(batch["stay"]) > 20:
            space.notice("A stay of over 20 days is unusual.")


aged = Model(
    "aged",
    about="Three ages, with a history and a closure",
    dims={"age": ["young", "adult", "75+"]},
    tables={
        "people": Table("age", pd.Series({"75+": 2e5, "young": 3e5, "adult": 5e5})),
        "contacts": Table(dims=("age", "age"), values=[[7, 4, 1], [2, 8, 1], [1, 3, 2]]),
    },
    parameters={
        "beta": Parameter(default=0.03, unit="1", about="chance at a contact", low=0),
        "susceptibility": Parameter([0.7, 1, 1.2], dims="age", low=0),
        "cut": Parameter(0.3, dims="age", low=0, high=1),
        "stay": Parameter(6.0, "day", low=1),
        "closing": Parameter(date(2021, 1, 15), follows="start"),
        "policy": Parameter("open", labels=("open", "masks")),
        "funding": 0.5,
        "limit": 1e9,
        "softness": Parameter(0.1, low=0),
        "recovering": Setting(True, "1", "whether the ill recover"),
    },
    states=lambda m: {"S": m.people - 20, "I": m.zeros("age") + 20, "balance": 3},
    rates=_aged_rates,
    outputs={
        "_well": final(lambda m: m.S.sum()),
        "attack": final(of=lambda m: 1 - m.S / m.people, unit="1", about="share infected"),
        "cases": total(of=lambda m: m.onsets.sum(), unit="people", about="from the start", gaps=False),
        "seeded": at_start(of=lambda m: m.I.sum(), unit="people", about="ill at the start", gaps=False),
        "alarm": day_when(condition=lambda m: m.I["75+"] > 60, about="first day over 60", gaps=True),
        "well": final("_well", "people", on_request=True),
        "funds": final("balance", on_request=True),
        "strain": final(
            lambda m: np.clip((m.I.sum() / 500 - 1) / np.maximum(m.softness * 100, 1e-9), 0, 1),
            smoothed_by="softness",
            on_request=True,
        ),
        "pairs": final(lambda m: np.outer(m.I, m.S / m.people), on_request=True),
    },
    first_day=date(2021, 1, 1),
    start="2021-01-15",
    days=Parameter(20, "day", "days after the start", high=400),
    integrator="rk4",
    steps_per_day=2,
    signed=["balance"],
    failures={"over the limit": lambda m: m.I.sum() > m.limit},
    shown={"ill": final("I", "people"), "in_all": final(lambda m: m.I.sum(), "people")},
    aliases={"β": "beta"},
    check=_aged_check,
)


def _towns_update(m):
    met = m.visits @ (m.I / m.people) + m.roads @ (m.I / m.people) + m.ferries[m.day % 2] @ (m.I / m.people)
    scale = m.climate * m.term * m.scale * m.ones * np.where(m.coastal, 1.1, 1) * m.by_week[m.week]
    m.onsets = m.beta * m.local * scale * m.S * met + m.arrivals + m.imports * m.dt
    return {"S": m.S - m.onsets, "I": 0.8 * m.I + m.onsets, "sewage": m.drains @ m.sewage + m.I.sum()}


_RING = sparse.csr_array(np.roll(np.eye(3), 1, axis=1) * 0.02)

# With a data folder and no `hash`, a result is tied to its tables by a digest that episweep works out itself.
# This model holds a table of every kind that goes into that digest.
towns = Model(
    "towns",
    dims={"town": "people", "age": ["young", "old"], "drain": 320, "weeks": 2},
    tables={
        "people": Table("town"),
        "visits": Table(("town", "town"), fill=0),
        "homes": Table(("town", "age"), file="census.csv", column="homes"),
        "climate": Table("date"),
        "arrivals": Table(("date", "town"), fill=0),
        "scale": Table((), 1.0),
        "drains": Table(("drain", "drain"), fill=0),
        "roads": Table(("town", "town"), _RING),
        "ferries": Table(("weeks", "town", "town"), [_RING, sparse.csc_array(_RING.T * 2)]),
        "term": Table("date", [1, 1, 0.9, 0.8]),
        "ones": Table("town", np.ones(3)),
        "coastal": Table("town", [True, False, True]),
        "week": Table("date", [0] * 7 + [1]),
        "by_week": Table("weeks", [1, 0.9]),
    },
    parameters={
        "beta": Parameter(0.4, low=0),
        "local": Parameter(1.0, dims="town", low=0),
        "lag": Parameter(2, "day", whole=True, low=0, high=5),
    },
    states=lambda m: {"S": m.people, "I": m.zeros("town") + 5, "sewage": m.zeros("drain")},
    inputs=lambda m: {"imports": [2, 1, 0.5, 0]},
    update=_towns_update,
    outputs={
        "cases": total("onsets", "people"),
        "all_cases": total(lambda m: m.onsets.sum(), "people"),
        "reported": final(lambda m: m.delayed("I", m.lag), "people"),
        "worst": peak(of=lambda m: m.I.sum(), unit="people", about="most ill at once", gaps=False),
        "when": peak_day(of=lambda m: m.I.sum(), about="day of the most", gaps=False),
        "homes_hit": final(lambda m: m.homes * (1 - m.S / m.people)[:, None]),
        "signal": final(lambda m: m.sewage.sum()),
    },
    days=70,
    first_day="2021-03-01",
    steps_per_day=None,
)


_BLOCK = np.arange(1, 37).reshape(6, 6) / 64


def _views_update(m):
    met = m.turned.T @ m.I + m.strided @ m.I[::-1] + m.column * m.I + m.spread[0] * m.single + m.twin[:, 1]
    return {"I": 0.5 * m.I + m.beta * met * m.mobility * m.by_day[::-1] * m.counts / m.people * 1000}


# Its tables are views of one array, or of other types than float64, and its equations take views of them in turn.
views = Model(
    "views",
    dims={"zone": "people"},
    tables={
        "people": Table("zone"),
        "mobility": Table(("date", "zone")),
        "turned": Table(("zone", "zone"), _BLOCK[:3, :3].T),
        "twin": Table(("zone", "zone"), _BLOCK[:3, :3].T),
        "strided": Table(("zone", "zone"), _BLOCK[::2, ::-2]),
        "column": Table("zone", _BLOCK[3:, 1]),
        "spread": Table(("zone", "zone"), np.broadcast_to(_BLOCK[0, :3], (3, 3))),
        "by_day": Table(("date", "zone"), np.asfortranarray(_BLOCK)[:, 1:4]),
        "single": Table("zone", np.float32([0.1, 0.2, 0.3])),
        "counts": Table("zone", np.arange(8, dtype=np.int32)[1::3]),
    },
    parameters={"beta": Parameter(0.5, low=0)},
    states=lambda m: {"I": m.zeros("zone") + 10},
    update=_views_update,
    outputs={"ill": final("I", "people"), "sick_days": total(lambda m: m.I.sum())},
    days=10,
    first_day="2021-06-01",
)


def _prepare(data, settings):
    wards = pd.read_csv(data / "wards.csv") if data else pd.DataFrame({"ward": ["A", "B"], "beds": [9, 7]})
    beds = wards.beds.to_numpy() * settings.factor
    made = {
        "dims": {"ward": list(wards.ward), "shift": settings.shifts},
        "tables": {"beds": Table("ward", beds), "visitors": Table(("date", "ward"), [beds, beds / 2])},
        "coordinates": {"lat": ("ward", 50.0 + np.arange(len(beds))), "lon": ("ward", beds / 10)},
        "notices": ["The beds were counted by hand."] if "factor" in settings.given else [],
        "synthetic": data is None,
        "unused": ["spare"],
        "notes": {"wards": len(beds)},
    }
    return made | ({"hash": f"beds {beds.tolist()}"} if settings.digest == "own" else {})


def _wards_check(space):
    assert space.notes["wards"] == len(space.beds)


wards = Model(
    "wards",
    parameters={
        "rate": 0.1,
        "spare": 1.0,
        "factor": Setting(default=1.0, unit="1", about="on the beds", low=0.5, high=4, above=0),
        "shifts": Setting(2, whole=True),
        "digest": Setting("episweep", labels=("episweep", "own"), dims=(), follows=""),
        "first_day": Setting(date(2022, 5, 1)),
        "last_day": Setting(date(2022, 5, 11)),
    },
    states=lambda m: {"used": m.zeros("ward", "shift")},
    rates=lambda m: {"used": m.rate * (m.beds[:, None] - m.used) + 0.001 * m.visitors[:, None]},
    outputs={"taken": final(lambda m: m.used.sum(axis=1), "beds")},
    integrator="euler",
    prepare=_prepare,
    check=_wards_check,
)


def _outbreak_update(m):
    m.onsets = m.random.binomial(m.S, 1 - np.exp(-m.beta * m.weather * m.I / 400))
    return {"S": m.S - m.onsets, "I": m.I + m.onsets - m.random.binomial(n=m.I, p=0.2, size=None)}


outbreak = Model(
    "outbreak",
    dims={"test": ["negative", "unclear", "positive"]},
    parameters={"beta": Parameter(0.4, low=0), "seen": Parameter(0.5, low=0, high=1)},
    states=lambda m: {"S": 400, "I": 4 + m.random.poisson(lam=2.0)},
    inputs=lambda m: {"weather": m.random.uniform(low=0.8, high=1.2)},
    update=_outbreak_update,
    outputs={
        "cases": total("onsets", "people"),
        "calls": final(lambda m: m.random.negative_binomial(n=3, p=m.seen), on_request=True),
        "tests": final(lambda m: m.random.multinomial(n=m.cases, pvals=[0.5, 0.2, 0.3]), on_request=True),
        "noise": final(lambda m: m.random.normal(loc=1, scale=2, size="test"), on_request=True),
        "wait": final(lambda m: m.random.gamma(shape=2, scale=m.seen), on_request=True),
        "share": final(lambda m: m.random.beta(a=2, b=3), on_request=True),
    },
    days=12,
)


def _assigned(m):
    x = m.v.copy()
    x["b"] = m.a
    x[x < 0] = 0
    x += 1
    return x


def _branched(m):
    if m.a > 1:
        return max(m.a, 2) + sum(each for each in m.v)
    return min(m.a, 0.5) + abs(-m.a) + round(m.a * 3)


# All that a function may do. `a` is a number, `k` a whole one, `v` a vector and `w` a matrix.
_SINGLE = [
    lambda m: (m.a + 1) * (2 - m.a) / 3 + m.a**1.5 + 2**m.a + 7.3 // m.a + 7.3 % m.a,
    lambda m: ((m.a > 1) & (m.k <= 2)) + 2 * ((m.a < 1) | (m.k >= 2)) + 4 * ((m.k == 1) ^ ~(m.k != 2)),
    lambda m: np.exp(m.a) + np.expm1(m.a) + np.log(m.a) + np.log1p(m.a) + np.log2(m.a) + np.log10(m.a),
    lambda m: np.sqrt(m.a) + np.power(m.a, 0.3) + np.sin(m.a) + np.cos(m.a) + np.tanh(m.a),
    lambda m: np.floor(m.a) + 3 * np.ceil(m.a) + np.round(m.a * 1.11, 1) + np.sign(m.a - 1),
    lambda m: np.minimum(m.a, 1) + 2 * np.maximum(m.a, 1) + np.fmin(m.a, np.nan) + np.fmax(m.a, 1.2),
    lambda m: np.clip(m.a, 0.8, 1.5) + np.where(m.a > 1, np.log(m.a - 1), 0),
    lambda m: np.interp(m.a, [0, 1, 2], [3, 5, 4]),
    lambda m: np.isnan(np.sqrt(m.a - 1)) + 2 * np.isinf(m.a * np.inf) + 4 * np.isfinite(m.a),
    lambda m: np.nan_to_num(np.sqrt(m.a - 1), nan=7),
    lambda m: np.sum(m.w) + np.mean(m.v) + np.max(m.v) + np.min(m.w) + 2 * np.any(m.v < 0) + np.all(m.v < 0),
    lambda m: m.v.sum() + m.w.mean() + m.v.max() + m.v.min() + (m.v > 1).any() + 2 * (m.v > -9).all(),
    lambda m: np.dot(m.v, m.v) + np.einsum("i,ij,j", m.v, m.w, m.v) + np.prod(m.v) + np.diff(m.v)[1],
    lambda m: m.v[m.k] + m.v["c"] + m.v[m.group] + m.v["a":"c"].sum() + m.w[..., -1][[0, 2]].sum(),
    lambda m: m.v[np.clip(m.day - m.k, 0, 2)] + m.v[np.array([True, False, True])].sum() + m.w.shape[0],
    lambda m: m.w.reshape(9)[5] + np.reshape(m.w, -1)[1] + np.ravel(m.w)[2] + np.tril(m.w).sum(),
    lambda m: np.concatenate([m.v, m.x[None]])[3] + np.append(m.v, m.a)[2:].sum() + m["a"],
    lambda m: (m.day >= date(2020, 1, 3)) + m.t + m.days,
    _branched,
]
_VECTORS = [
    lambda m: np.cumsum(m.v) + 2 * np.roll(m.v, 1) + 4 * np.flip(m.v),
    lambda m: m.w @ m.v + m.w.T @ m.v * 2 + np.linalg.matrix_power(m.w, m.k) @ m.v,
    lambda m: np.transpose(m.w)[0] + np.moveaxis(m.w, 0, 1)[1] + np.diag(m.w) + np.diag(m.v).sum(axis=0),
    lambda m: np.zeros_like(m.v) + np.ones_like(m.v) + np.full_like(m.v, m.a) + m.v[m.order],
    lambda m: np.outer(m.v, m.v).sum(axis=1) + m.w.max(axis=0),
    _assigned,
]

language = Model(
    "language",
    dims={"kind": ["a", "b", "c"], "single": len(_SINGLE), "vector": len(_VECTORS)},
    tables={
        "base": Table(("kind", "kind"), [[0.5, 0.1, 0.2], [0.3, 0.7, 0.05], [0.15, 0.4, 0.9]]),
        "order": Table("kind", [2, 0, 1]),
    },
    parameters={
        "a": 0.7,
        "k": Parameter(1, whole=True, low=0, high=2),
        "group": Parameter("b", labels=("a", "b")),
        "u": Parameter([1.5, -0.6, 2.25], dims="kind"),
    },
    states=lambda m: {"x": m.a, "v": m.u * m.a, "w": m.base * m.a},
    update=lambda m: {"x": m.x + m.dt, "v": 0.9 * m.v, "w": 1.1 * m.w},
    outputs={
        "singles": final(lambda m: np.stack([each(m) for each in _SINGLE])),
        "vectors": final(lambda m: np.stack([each(m) for each in _VECTORS])),
    },
    days=3,
    steps_per_day=2,
    signed=True,
)

ALL = [sir, aged, towns, views, wards, outbreak, language]

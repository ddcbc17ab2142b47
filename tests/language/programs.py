"""Seeded random models. The same draws build the same functions for episweep and for the plain NumPy reference."""

import datetime as dt
import random

import numpy as np

DIMS = {"few": 3, "many": 7, "lots": 9}
SHAPES = [(), ("few",), ("many",), ("many", "few"), ("few", "lots"), ("many", "lots")]
SINGLE = ("a", "b")
ARRAYS = {"by_many": ("many",), "by_both": ("many", "few")}


def _size(dims):
    return tuple(DIMS[dim] for dim in dims)


UNARY = [
    lambda x: np.exp(-x * x),
    lambda x: np.log(1.5 + np.sin(x)),
    lambda x: np.log1p(x * x) - np.expm1(np.cos(x) / 2),
    lambda x: np.sqrt(1 + x**2),
    lambda x: np.tanh(-x),
    lambda x: abs(x - 0.37),
    lambda x: np.clip(x, 0.11, 0.83),
    lambda x: x + np.round(x * 3.1) / 9 - np.floor(x * 1.3) / 7 + np.ceil(x * 0.9) / 5,
    lambda x: x % 0.713 + x // 0.617 / 4,
    lambda x: np.interp(x, [-1, 0.2, 0.9, 1.4], [0.3, 1, -0.5, 0.6]),
    lambda x: np.where(np.isnan(np.sqrt(x - 0.51)), x, np.sqrt(x - 0.51)),
    lambda x: np.ones_like(x) - x + np.zeros_like(x),
]
BINARY = [
    lambda x, y: x + y,
    lambda x, y: x - y * 0.3,
    lambda x, y: x * y,
    lambda x, y: x / (2 + np.cos(y)),
    lambda x, y: np.minimum(x, y + 0.013),
    lambda x, y: np.maximum(x, y - 0.017),
    lambda x, y: (1.2 + np.tanh(x)) ** np.sin(y),
    lambda x, y: np.where((x > 0.43) & ~(y >= 0.61) | (y < -0.3), np.exp(np.sin(y)), x * x),
    lambda x, y: (x <= y + 0.019) * y + x,
]


class Writer:
    """Makes expressions of given dimensions from what `m` holds."""

    def __init__(self, seed, m, states, timed):
        self.random, self.m, self.states, self.timed = random.Random(seed), m, states, timed

    def leaf(self, dims):
        m, choose = self.m, self.random.choice
        fits = [m[name] for name, own in (ARRAYS | self.states).items() if own == dims] * 3
        fits += [m.a, m.b, m.weights[m.region] if dims == ("many",) else 0.7]
        if self.timed:
            fits += [m.season, np.cos(m.t), m.by_many[(m.day + m.shift) % 7], m.by_many[-2]]
            fits += [
                m.delayed(name, choose([0, 2, m.shift])) for name, own in self.states.items() if own == dims
            ]
        return choose(fits) * self.random.uniform(0.5, 1.2) + m.zeros(*dims)

    def reshaped(self, dims, depth):
        m, choose = self.m, self.random.choice

        def of(*own):
            return self(own, depth - 1)

        def assigned():
            x = m.zeros(*dims) + of(*dims)
            x[1] = of(*dims[1:])
            x[-2:] += 0.5 * of(*dims)[:2]
            return x

        ways = [lambda: choose([np.sum, np.mean, np.max, np.min])(of(*dims, choose(list(DIMS))), axis=-1)][
            : 3 - len(dims)
        ]
        ways += [lambda: of("many", *dims)[choose([0, 4, -1])], lambda: sum(of("few", *dims)) / 3]
        if dims:
            ways += [
                assigned,
                lambda: np.cumsum(of(*dims), axis=choose([0, -1])) / 4,
                lambda: np.roll(of(*dims), choose([1, -2, m.shift]), axis=0),
                lambda: np.concatenate([of(*dims[1:])[None], of(*dims)[:-1]]),
                lambda: of(*dims)[::-1] * of(*dims[-1:]),
                lambda: np.transpose(of(*dims[::-1])),
            ]
        own = {
            (): [
                lambda: of("many") @ of("many") / 7,
                lambda: of("many", "lots").mean(),
                lambda: of("many", "few").max(),
            ],
            ("few",): [
                lambda: np.array([of(), 0.2, of()]),
                lambda: (
                    np.linalg.matrix_power(np.tanh(np.outer(of("few"), of("few"))) / 3, m.shift) @ of("few")
                ),
            ],
            ("many",): [
                lambda: (m.links + of() * m.links.T) @ of("many"),
                lambda: of("many") @ (m.links / m.links.sum(axis=1)[:, None] * of("many")),
                lambda: np.dot(m.wide, of("lots")),
                lambda: m.stack[m.day % 2 if self.timed else 1] @ of("many"),
                lambda: np.diag(of("many", "many")) + of("few")[m.region],
                lambda: (m.links * of("many")).sum(axis=1),
            ],
            ("many", "few"): [
                lambda: m.links.T @ of("many", "few"),
                lambda: np.stack([of("many"), of("many"), of("many")], axis=1),
                lambda: np.diag(of("many")) @ of("many", "few"),
            ],
            ("few", "lots"): [
                lambda: np.einsum("pa,pl->al", of("many", "few"), m.wide),
                lambda: np.outer(of("few"), of("lots")),
            ],
            ("many", "lots"): [
                lambda: np.einsum("pq,qa,al->pl", m.links, of("many", "few"), of("few", "lots")) / 3
            ],
        }
        return choose(ways + own.get(dims, []) * 2)() + m.zeros(*dims)

    def __call__(self, dims, depth=3):
        kind = self.random.random() if depth > 0 else 1
        if kind < 0.2:
            return self.random.choice(UNARY)(self(dims, depth - 1))
        if kind < 0.5:
            return self.random.choice(BINARY)(
                self(dims, depth - 1), self(dims[self.random.random() < 0.3 :], depth - 1)
            )
        return self.reshaped(dims, depth) if kind < 0.9 else self.leaf(dims)


def declare(language, seed):
    """`language` is episweep, or the reference."""
    chance, numbers = random.Random(seed), np.random.default_rng(seed)
    states = {name: chance.choice(SHAPES) for name in ("x", "y", "z")}
    kind, shapes = chance.choice(["rates", "update", "both"]), [chance.choice(SHAPES) for _ in range(5)]

    def write(m, salt, dims, depth=3):
        return np.tanh(Writer(f"{seed} {salt}", m, states, timed=True)(dims, depth))

    def rates(m):
        m.inflow = m.held * write(m, "inflow", (), 1)
        return {
            name: 0.3 * write(m, name, dims, 2) - 0.1 * m[name] * m.inflow
            for name, dims in list(states.items())[: 2 + (kind == "rates")]
        }

    def update(m):
        m.moved = write(m, f"moved {m.started}", states["z"])
        changed = {"z": 0.8 * m.z + m.dt * m.moved}
        return changed | {
            name: 0.5 * m[name] + write(m, name, states[name]) * m.held for name in "xy" if kind == "update"
        }

    def table(*dims):
        return language.Table(
            dims,
            numbers.random(_size(dims)) * (numbers.random(_size(dims)) < 0.7) / 3
            + 0.01 * (seed % 2)
            + 0.01 * np.eye(*_size(dims)),
        )

    return language.Model(
        f"random-{seed}",
        dims=DIMS | {"two": 2},
        tables={
            "links": table("many", "many"),
            "wide": table("many", "lots"),
            "stack": language.Table(("two", "many", "many"), numbers.random((2, 7, 7)) / 4),
            "weights": language.Table("few", numbers.random(3)),
            "region": language.Table("many", numbers.integers(0, 3, 7)),
            "season": language.Table("date", numbers.random(4)),
        },
        parameters={"a": 0.4, "b": 0.9, "shift": language.Parameter(1, whole=True)}
        | {name: language.Parameter(numbers.random(_size(dims)), dims=dims) for name, dims in ARRAYS.items()},
        states=lambda m: {
            name: Writer(f"{seed} {name}", m, {}, timed=False)(dims, 1) for name, dims in states.items()
        },
        inputs=lambda m: {"held": write(m, "held", (), 2)},
        rates=rates if kind != "update" else None,
        update=update if kind != "rates" else None,
        outputs={
            "end": language.final(lambda m: write(m, "end", shapes[0], 2) + m.x.sum() + m.held),
            "top": language.peak(lambda m: write(m, "top", shapes[1], 1) * m.y.mean()),
            "area": language.total(
                lambda m: write(m, "area", shapes[2], 1) * (m.inflow if kind == "rates" else m.moved.sum())
            ),
            "rest": language.final(lambda m: m.z.sum() * m.top.mean()),
            "first": language.day_when(lambda m: m.z > 0.31),
        },
        days=5,
        start=dt.date(2020, 1, 3) if chance.random() < 0.5 else None,
        integrator=chance.choice(["euler", "rk4"]),
        steps_per_day=chance.choice([1, 1, 2]),
    )

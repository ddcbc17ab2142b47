"""Random expressions of a model, as source text."""

import random

import numpy as np

TWINS = [("x ** m.v", "np.log(x)"), ("np.cos(x)", "np.sin(x)"), ("np.expm1(x)", "np.exp(x)")]


class Expressions:
    """Every expression lies between 0 and about 1, and has exactly the axes asked for."""

    def __init__(self, seed):
        r = self.r = random.Random(seed)
        while True:
            sizes = [
                r.choice([1, 2, 3, 4, 5, 7, 9, 17, 33, 70, 300]) for _ in range(r.choice([1, 1, 2, 2, 2, 3]))
            ]
            if np.prod(sizes) <= (20 if seed >= 6000 else 900):
                break
        self.n = dict(zip("abc", sizes))
        self.full, self.size = tuple(self.n), int(np.prod(sizes))
        self.dims, self.tables, self.arrays = dict(self.n), {}, {}
        self.lags = r.choice([0, 0, 3, 6, 19])
        self.lag_first = r.random() < 0.6
        self.discrete = r.random() < 0.4
        self.history = r.choice([0, 0, 5, 11])
        self.days = r.choice([9, 23, 40] if self.size > 100 else [17, 40, 75])
        self.dated = r.random() < 0.4
        self.jumps = r.random() < 0.15
        self.inputs, self.where, self.edges, self.draws = {}, "states", seed >= 2000, seed >= 4000
        self.integrator = ["adaptive", "stiff", "auto"][seed % 3] if seed >= 6000 else None
        if self.integrator:  # A threshold in the rates might chatter, and the reference is slow.
            self.discrete, self.jumps, self.days, self.history = False, False, 7, min(self.history, 3)
        self.twins = self.edges and seed % 4 == 1 and TWINS[seed // 4 % 3]

    def table(self, dims, values):
        name = f"T{len(self.tables)}"
        self.tables[name] = f"Table({dims!r}, {values})"
        return f"m.{name}"

    def shape(self, axes):
        return tuple(self.n[d] for d in axes)

    def k(self):
        return self.r.randrange(10**4)

    def c(self):
        return round(self.r.uniform(0.1, 0.9), 3)

    def array(self, axes):
        self.arrays["p_" + "".join(axes)] = axes
        return "m.p_" + "".join(axes)

    def switch(self):
        return self.r.choice(
            [
                "(m.day >= m.t0)",
                "(m.day >= m.t0)",
                "(m.day > m.t0 + m.lag)",
                "((m.day >= m.t0) & (m.day < m.t0 + 6))",
                "(m.day == m.t0)",
                "(~(m.day < m.t0))",
                "(m.day - m.t0 >= m.lag)",
                "((m.day >= m.t0) | (m.day == 14))",
                "((m.day >= m.t0) & (m.day % 7 < 5))",
                "(abs(m.day - m.t0 - 3) <= 2)",
                "(m.t > m.t0)" if self.where in ("update", "outputs") else "(m.t0 <= m.day)",
            ]
        )

    def scalar(self):
        r = self.r
        return r.choice(
            [
                lambda: "m.u",
                lambda: "m.v",
                lambda: "m.w",
                lambda: f"{self.c()}",
                lambda: "(m.u * m.v)",
                lambda: f"np.where({self.switch()}, m.cut, {self.c()})",
                lambda: f"(m.cut if {self.switch()} else m.v)",
                lambda: f"(0.5 + 0.4 * np.{r.choice(['sin', 'cos'])}(m.t / 5 + m.u))",
                lambda: "np.interp(m.t, [0, 4.3, 12.1, 30.7], [0.2, 0.9, 0.4, 0.6])",
                lambda: "np.interp(m.day, [2, 9, 21], np.stack([m.u, m.v, m.w]))",
                lambda: self.table("date", f"numbers({r.choice([1, 7, 200])}, {self.k()})"),
                lambda: "m.weekly[np.minimum(m.day // 7, 4)]",
                lambda: "m.weekly[(m.day + m.lag) % 5]",
                lambda: f"np.where({self.switch()}, m.cut * np.clip((m.day - m.t0) / 4, 0, 1), 0)",
                lambda: "m.latch",
                lambda: "(m.W / (1 + m.W))",
            ]
        )()

    def reduce(self, x, have, axes):
        r, have = self.r, list(have)
        gone = [d for d in have if d not in axes]
        if len(gone) > 1 and r.random() < 0.5:
            x, have = f"{x}.mean(axis={tuple(have.index(d) for d in gone)})", [d for d in have if d in axes]
        for d in r.sample([d for d in have if d not in axes], len(have) - len(axes)):
            k, n = have.index(d), self.n[d]
            at = ":, " * k
            x = r.choice(
                [
                    lambda: f"{x}.mean(axis={k})",
                    lambda: f"({x}.sum(axis={k - len(have)}) / {n})",
                    lambda: f"{x}.max(axis={k})",
                    lambda: f"np.min({x}, axis={k})",
                    lambda: f"{x}[{at}{r.randrange(-n, n)}]",
                    lambda: f"{x}[{at}m.day % {n}]",
                    lambda: f"{x}[{at}np.minimum(m.lag, {n - 1})]",
                    lambda: f"{x}[{at}{r.randrange(n)}::{r.choice([1, 2, 3])}].mean(axis={k})",
                    lambda: (
                        f"(np.moveaxis({x}, {k}, -1) @ {self.table(d, f'numbers({n}, {self.k()}) / {n}')})"
                    ),
                    lambda: f"(np.moveaxis({x}, {k}, -1) @ {self.array((d,))} / {n})",
                ]
            )()
            have.remove(d)
        return x if tuple(have) == axes else f"np.transpose({x}, {tuple(have.index(d) for d in axes)})"

    def state(self, axes):
        r, name = self.r, self.r.choice("IIIESR")
        if self.lags and r.random() < 0.25:
            k = 0 if self.lag_first else len(self.full)
            x = r.choice(
                [
                    f"m.H[{':, ' * k}{r.choice(['-1', '0', '1', 'np.minimum(m.lag, 2)'])}]",
                    f"m.H.mean(axis={k})",
                    f"(np.moveaxis(m.H, {k}, -1) @ m.kernel)",
                ]
            )
        else:
            x = r.choice(
                [f"m.{name}"] * 3 + [f"m.delayed({name!r}, {r.choice([0, 1, 3, 11, 'm.lag', 'm.lag + 2'])})"]
            )
        return self.reduce(f"({x} / m.people)", self.full, axes)

    def leaf(self, axes):
        r = self.r
        held = [k for k, v in self.inputs.items() if v[0] == axes] if self.where != "inputs" else []
        if held and r.random() < 0.4:
            return f"m.{r.choice(held)}"
        if r.random() < 0.65:
            return self.state(axes)
        if not axes:
            return f"({self.scalar()} + 0 * m.W)"
        if np.prod(self.shape(axes)) <= 70 and r.random() < 0.4:
            return self.array(axes)
        if r.random() < 0.5:
            return self.table(
                ("date", *axes), f"numbers({(r.choice([1, 6, 30]), *self.shape(axes))}, {self.k()})"
            )
        return self.table(axes, f"numbers({self.shape(axes)}, {self.k()})")

    def matrix(self, d, depth=2):
        r, n = self.r, self.n[d]
        one = lambda: (
            f"matrix({n}, {r.choice(['dense', 'gravity', 'gravity', 'sparse', 'band', 'blocks', 'upper', 'holes'])!r}, {self.k()})"
        )
        inner = lambda: self.matrix(d, depth - 1)
        ways = [
            lambda: self.table((d, d), one()),
            lambda: self.table((d, d), f"sparse({one()})"),
            lambda: self.table((d, d), one()),
            lambda: self.table(("date", d, d), f"[{', '.join(f'sparse({one()})' for _ in range(3))}]"),
            lambda: self.table(("date", d, d), f"np.array([{one()}, {one()}] * 4)"),
            lambda: (
                self.table(("three", d, d), f"[{', '.join(f'sparse({one()})' for _ in range(3))}]")
                + r.choice(["[m.day % 3]", "[m.lag % 3]", "[1]", "[(m.day + m.lag) % 3]"])
            ),
        ]
        if self.edges:
            far = lambda: self.table((d, d), f"1.0 * abs(np.arange({n})[:, None] - np.arange({n}))")
            ways += [
                lambda: (
                    f"(lambda d: np.where(d > 0, 0.3 * {r.choice(['m.u', '0.5'])} / d ** {r.choice(['2', '(2 + m.v)'])}, 0))({far()})"
                )
            ]
        if n <= 9:
            ways += [lambda: f"({self.array((d, d))} / {n})"]
        if depth:
            ways += [
                lambda: f"{inner()}.T",
                lambda: f"(0.5 * {inner()} + 0.5 * {self.scalar()} * {inner()})",
                lambda: f"np.where({self.switch()}, m.cut * {inner()}, {inner()})",
                lambda: f"({inner()} / (1 + m.u))",
                lambda: f"({inner()} * {self.leaf((d,))}{r.choice(['', '[:, None]'])})",
                lambda: f"({inner()} * (1 - m.v * np.eye({n})))",
                lambda: f"{inner()}[::-1]",
                lambda: f"np.where(np.eye({n}) > 0, m.w * 0.3, 0.7 * {inner()})",
            ]
            if n <= 17:
                ways += [
                    lambda: f"np.linalg.matrix_power({inner()}, {r.choice([2, 3, 'm.lag'])})",
                    lambda: f"({inner()} @ {inner()})",
                    lambda: f"np.tanh(m.u * {inner()})",
                    lambda: f"np.diag({self.leaf((d,))})",
                    lambda: f"(np.outer({self.leaf((d,))}, {self.leaf((d,))}) / {n})",
                ]
        return r.choice(ways)()

    def product(self, x, axes):
        r, d = self.r, self.r.choice(axes)
        k, M, own = axes.index(d), self.matrix(d), "".join(axes)
        ways = [
            f"np.einsum('z{d},{own}->{own.replace(d, 'z')}', {M}, {x})",
            f"np.moveaxis(np.moveaxis({x}, {k}, -1) @ {M}, -1, {k})",
        ]
        ways += [f"({M} @ {x})"] * 2 * (k == max(len(axes) - 2, 0)) + [f"np.dot({x}, {M})"] * (
            k == len(axes) - 1
        )
        ways += [f"({M} * {x}).sum(axis=1)", f"({M} * {x}[:, None]).sum(axis=0)"] * (len(axes) == 1)
        return r.choice(ways)

    def expr(self, axes, depth):
        r = self.r
        if depth <= 0:
            return self.leaf(axes)
        e = lambda on=axes: self.expr(on, depth - r.choice([1, 1, 2]))
        ways = [
            lambda: f"({e()} * {self.scalar()})",
            lambda: f"({e()} * {e()})",
            lambda: f"(0.6 * {e()} + 0.4 * {e()})",
            lambda: f"np.{r.choice(['minimum', 'maximum'])}({e()}, {r.choice([e, self.scalar])()} * 0.317)",
            lambda: (
                r.choice(
                    [
                        "np.tanh(%s)",
                        "(-np.expm1(-%s))",
                        "np.log1p(%s)",
                        "(0.01 + %s) ** (1 + m.u)",
                        "np.sqrt(0.01 + %s)",
                        "np.clip(%s, 0.0113, 0.4 + m.v / 2)",
                        "abs(%s - 0.0517)",
                        "np.exp(-%s / m.w)",
                        "%s ** 2",
                        "np.interp(%s, [0, 0.0213, 0.217, 1.3], [0, 0.1, 0.3, 0.8])",
                    ]
                ).join("()")
                % e()
            ),
            lambda: f"({e()} / (1 + {e()}))",
            lambda: f"np.where({self.switch()}, m.cut * {e()}, {e()})",
            lambda: f"(lambda x: np.where(x > 0.0513, 0.0513 + np.sqrt(x - 0.0413) - 0.1, x))({e()})",
        ]
        if self.edges:
            ways += [
                lambda: self.reduce(
                    r.choice(
                        [
                            "np.sqrt(1 - m.unvaccinated / m.people)",
                            "(1.0 * (1 - m.unvaccinated / m.people > 0))",
                        ]
                    ),
                    self.full,
                    axes,
                )
            ]
        if self.jumps:
            ways += [lambda: f"np.where({self.state(axes)} > 0.0317, {e()}, {e()})"]
        if axes != self.full and len(axes) < len(self.full):
            more = tuple(r.sample(self.full, len(self.full)))
            ways += [lambda: self.reduce(e(more), more, axes)] * 3
        if axes:
            d = r.choice(axes)
            k, n = axes.index(d), self.n[d]
            at, cut, less = ":, " * k, r.randrange(n), tuple(x for x in axes if x != d)
            index = "(" + "slice(None), " * k + "%s,)"
            ways += [lambda: self.product(e(), axes)] * 5 + [
                lambda: f"np.roll({e()}, {r.choice([1, -1, 2, 5, n + 1])}, axis={k})",
                lambda: f"np.flip({e()}, axis={k})",
                lambda: f"(np.cumsum({e()}, axis={k}) / {n})",
                lambda: f"(np.cumsum({e()}[{at}::-1], axis={k})[{at}::-1] / {n})",
                lambda: (
                    f"{e()}[{at}{[r.randrange(n) for _ in range(n)] if n < 20 else f'list(np.arange({n}) * 7 % {n} // 2)'}]"
                ),
                lambda: f"{e()}[{at}{self.table(d, f'np.arange({n}) * 3 % {n} // 2')}]",
                lambda: f"np.where(numbers({self.shape(axes)}, {self.k()}) > 0.5, {e()}, {e()})",
                lambda: f"({e()} * {e(less)}[{at}None])" if less else f"({e()} * {e(())})",
                lambda: f"put({e()}, {index % r.choice([cut, f'm.day % {n}', f'm.lag % {n}'])}, {e(less)})",
                lambda: f"(0.5 * add({e()}, {index % f'slice({cut}, None, 2)'}, {e()}[{at}{cut}::2]))",
                lambda: f"np.stack([{e()}, {e()}, {self.leaf(axes)}])[{r.choice(['m.day', 'm.lag'])} % 3]",
                lambda: f"np.roll({e()}.ravel(), 1).reshape({self.shape(axes)})",
                lambda: (
                    f"np.where(m.day >= m.t0 + np.arange({n}){'[:' + ', None' * (len(axes) - k - 1) + ']'} % 5, m.cut * {e()}, {e()})"
                ),
                lambda: f"(lambda x: x / (0.1 + x.sum(axis={k}, keepdims=True)))({e()})",
            ]
            if n > 1:
                j = r.randrange(1, n)
                ways += [lambda: f"np.concatenate([{e()}[{at}{j}:], {e()}[{at}:{j}]], axis={k})"] * 2
            if len(axes) > 1:
                ways += [lambda: f"{e(axes[::-1])}.T"] * 2
        return r.choice(ways)()

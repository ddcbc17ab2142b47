"""The generator against its published vectors, and each sampler against SciPy."""

import numpy as np
import pytest
from scipy import stats

from episweep import Model, final
from episweep.kernels import compiler, emit, philox
from episweep.language import chance
from episweep.llvm import code as ir
from episweep.llvm.real import Real
from episweep.sweeps.specs.spec import Overrides, resolve

# Counter, key and result, from the file kat_vectors of Random123 (D. E. Shaw Research).
VECTORS = [
    "00000000 00000000 00000000 00000000 00000000 00000000 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff ffffffff ffffffff ffffffff ffffffff ffffffff 408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
]
COUNT, UNLIKELY = 200_000, 1e-4


def test_the_generator_gives_its_published_vectors():
    known = np.array([[int(word, 16) for word in row.split()] for row in VECTORS]).T
    words, code, kind = known.copy(order="C"), ir.Code({}), "<3 x i64>"
    words[6:], places = 0, [code.at(ir.Value("%arrays", "ptr"), 3 * k, "i64") for k in range(10)]
    given = [Real(code, code.load(kind, place)) for place in places[:6]]
    for word, place in zip(philox.words(given[:4], given[4:]), places[6:], strict=True):
        code.store(word.value, place)
    compiler.Function(code.function(emit.HEADING))(words.ctypes.data, 0, 0)
    np.testing.assert_array_equal(words, known)


def drawn(of, count=COUNT, dims=None, **columns):
    """The answer of a model whose one output is this function of `m.a` and `m.b`."""
    parts = {"states": {"x": 0}, "update": lambda m: {"x": 0}, "days": 1, "dims": dims}
    model = Model("draws", parameters={"a": 1.0, "b": 1.0}, outputs={"y": final(of)}, **parts)
    spec = resolve({"model": model, "grid": {"a": [1, 2], "b": [1, 2]}}, Overrides())
    columns = {**spec.space.fixed, "a": 1.0, "b": 1.0, chance.REPLICATE: np.arange(float(count)), **columns}
    return spec.solver.evaluate(columns, count)


def sample(name, a, b=1):
    answer = drawn(
        lambda m: getattr(m.random, name)(*[m.a, m.b][: 1 + (name != "poisson")]), a=float(a), b=float(b)
    )
    assert not answer.failures.any()
    return answer.values["y"]


def chance_of(found, law):
    """By chi-squared, over bins of about equal chance that reach far into both tails."""
    levels = np.concatenate([[2e-4, 1e-3, 4e-3], np.linspace(0.01, 0.99, 99), [0.996, 0.999, 0.9998]])
    edges = np.unique(np.quantile(found, levels, method="lower"))
    edges = edges[law.sf(edges) * len(found) > 5]
    expected = np.diff(np.concatenate([[0], law.cdf(edges), [1]])) * len(found)
    counts = np.bincount(np.searchsorted(edges, found), minlength=len(expected))
    return stats.chisquare(counts, expected).pvalue


MEANS = [1e-3, 0.3, 5, 23.9, 24, 31.5, 200, 1e5, 1e9, 1e14]
TRIALS = [(1, 0.5), (7, 0.9), (10**6, 1e-9), (47, 0.5), (48, 0.5), (100, 0.76), (10**9, 2.5e-8), (5000, 0.3)]
LAWS = [
    *(("poisson", mean, 1, stats.poisson(mean)) for mean in MEANS),
    *(("binomial", n, p, stats.binom(n, p)) for n, p in [*TRIALS, (10**9, 0.999), (10**12, 0.4)]),
    ("binomial", 4e15, 0.5, stats.norm(2e15, 1e15**0.5)),  # SciPy's own is too slow here, and no different.
    ("binomial", 9.99, 0.4, stats.binom(9, 0.4)),
    *(
        ("negative_binomial", n, p, stats.nbinom(n, p))
        for n, p in [(0.1, 0.05), (3, 0.9), (2.5, 1e-6), (1e6, 0.5)]
    ),
    *(
        ("gamma", k, s, stats.gamma(k, scale=s))
        for k, s in [(0.02, 1), (0.9, 3), (1, 2), (40, 0.1), (1e9, 1e-3)]
    ),
    *(("beta", a, b, stats.beta(a, b)) for a, b in [(0.3, 0.4), (1, 1), (0.05, 30), (2000, 5), (1e7, 1e8)]),
    ("normal", -3, 2, stats.norm(-3, 2)),
    ("uniform", -3, 2, stats.uniform(-3, 5)),
]


@pytest.mark.parametrize(("name", "a", "b", "law"), LAWS, ids=[f"{x[0]}-{x[1]:g}-{x[2]:g}" for x in LAWS])
def test_a_sampler_fits_its_law(name, a, b, law):
    found = sample(name, a, b)
    assert chance_of(found, law) > UNLIKELY
    assert abs(found.mean() - law.mean()) < 4 * law.std() / COUNT**0.5
    assert name not in ("binomial", "poisson", "negative_binomial") or (found == np.floor(found)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "a", "b", "law"), LAWS[2:7] + LAWS[13:18])
def test_a_sampler_fits_its_law_closely(name, a, b, law):

    found = drawn(
        lambda m: getattr(m.random, name)(*[m.a, m.b][: 1 + (name != "poisson")]),
        20_000_000,
        a=a * 1.0,
        b=b * 1.0,
    )
    assert chance_of(found.values["y"], law) > UNLIKELY


@pytest.mark.parametrize("chances", [[1], [0.2, 0.5, 0], [0.1, 0, 0.3, 0.05, 0.05, 0.2, 0.3], [0.01] * 37])
def test_a_multinomial_keeps_its_trials_and_the_last_takes_the_rest(chances):
    answer = drawn(lambda m: m.random.multinomial(m.a, chances), 40_000, {"kind": len(chances)}, a=300.7)
    found, chances = answer.values["y"], np.append(chances[:-1], 1 - sum(chances[:-1]))
    assert (found.sum(axis=1) == 300).all()
    assert not found[:, chances == 0].any()
    for k in np.flatnonzero((chances > 0) & (chances < 1)):
        assert chance_of(found[:, k], stats.binom(300, chances[k])) > UNLIKELY
    expected = 300 * (np.diag(chances) - np.outer(chances, chances))
    np.testing.assert_allclose(np.cov(found.T), expected, atol=0.03 * expected.max())


def test_elements_calls_and_seeds_are_independent():
    def of(m):
        return np.stack([m.random.normal(size="place"), m.random.normal(m.zeros("place"))])

    found = [drawn(of, 20_000, {"call": 2, "place": 9}, **{chance.SEED: k}).values["y"] for k in (0.0, 1.0)]
    each = np.concatenate([x.reshape(20_000, -1) for x in (*found, np.roll(found[0], 1, axis=0))], axis=1)
    assert abs(np.corrcoef(each.T) - np.eye(54)).max() < 4.5 / 20_000**0.5


def test_a_draw_does_not_depend_on_its_neighbours():
    random, count = np.random.default_rng(0), 5000
    given = {"a": np.rint(10 ** random.uniform(-1, 5, count)), "b": random.random(count) ** 3}
    given[chance.REPLICATE], order = np.arange(float(count)), random.permutation(count)[:777]
    whole, some = (
        drawn(
            lambda m: m.random.binomial(m.a, m.b), len(rows), **{k: x[rows] for k, x in given.items()}
        ).values["y"]
        for rows in (np.arange(count), order)
    )
    assert whole[order].tobytes() == some.tobytes()


@pytest.mark.parametrize(
    ("name", "fine", "invalid"),
    [
        (
            "binomial",
            [(0, 0.5), (5, 0), (5, 1)],
            [(-1, 0.5), (5, 1.01), (5, -1e-9), (1e16, 0.5), (5, np.nan)],
        ),
        ("negative_binomial", [(0, 0.5), (3, 1)], [(-1, 0.5), (3, 0), (3, 1.5)]),
        ("gamma", [(0, 1), (2, 0)], [(-0.5, 1), (2, -1), (np.inf, 1)]),
        ("beta", [(1e-9, 1e-9)], [(0, 1), (1, -1)]),
        ("normal", [(1, 0)], [(1, -1)]),
        ("uniform", [(1, 1)], [(2, 1)]),
        ("poisson", [(0, 0)], [(-1, 0), (1e16, 0), (np.nan, 0)]),
    ],
)
def test_an_invalid_argument_fails_its_scenario_alone(name, fine, invalid):
    a, b = np.array(fine + invalid, float).T
    answer = drawn(
        lambda m: getattr(m.random, name)(*[m.a, m.b][: 1 + (name != "poisson")]), len(a), a=a, b=b
    )
    assert (answer.failures != 0).tolist() == [False] * len(fine) + [True] * len(invalid)

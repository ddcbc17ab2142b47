import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from episweep.fitting.likelihood import Likelihood, Part

LAWS = {
    "poisson": lambda y, mean, _: stats.poisson(mean).logpmf(y),
    "negative_binomial": lambda y, mean, k: stats.nbinom(k, k / (k + mean)).logpmf(y),
    "normal": lambda y, mean, sd: stats.norm(mean, sd).logpdf(y),
    "lognormal": lambda y, mean, sd: stats.lognorm(sd, scale=mean).logpdf(y),
}
RISES = sparse.csr_array(np.eye(4, 5, 1) - np.eye(4, 5))


def made(family):
    random = np.random.RandomState(1)
    observed = np.array([3.0, family == "lognormal", 41, 7])
    spread = 1.0 if family == "poisson" else "spread"
    likelihood = Likelihood(observed, RISES, (Part(np.arange(4), family, "share", spread, True),))
    columns = {"share": random.uniform(0.2, 1, 6), "spread": random.uniform(0.5, 9, 6)}
    return likelihood, random.uniform(1, 30, (6, 5)).cumsum(axis=1), columns


@pytest.mark.parametrize("family", LAWS)
def test_it_is_scipys_but_for_a_constant(family):
    likelihood, cells, columns = made(family)
    mean = np.diff(cells) * columns["share"][:, None]
    right = LAWS[family](likelihood.observed, mean, columns["spread"][:, None]).sum(axis=1)
    assert_allclose(np.diff(likelihood.score(cells, columns).value), np.diff(right), rtol=1e-10)


@pytest.mark.parametrize("family", LAWS)
def test_derivatives(family):
    likelihood, cells, columns = made(family)
    found, h = likelihood.score(cells, columns), 1e-6
    for k, step in enumerate(h * np.eye(5)):
        up, down = (likelihood.score(cells + sign * step, columns).value for sign in (1, -1))
        assert_allclose(found.by_cell[:, k], (up - down) / (2 * h), rtol=1e-5, atol=1e-6)
    assert list(found.by_name) == ["share", "spread"][: 1 if family == "poisson" else 2]
    for name, slope in found.by_name.items():
        up, down = (likelihood.score(cells, columns | {name: columns[name] + x}).value for x in (h, -h))
        assert_allclose(slope, (up - down) / (2 * h), rtol=1e-5, atol=1e-6)


def test_a_huge_dispersion_is_poisson():
    (poisson, cells, columns), wider = made("poisson"), made("negative_binomial")[0]
    columns["spread"][:] = 1e11
    assert_allclose(wider.score(cells, columns).value, poisson.score(cells, columns).value, rtol=1e-6)


def test_a_failed_point_is_impossible_and_spoils_no_other():
    likelihood, cells, columns = made("negative_binomial")
    cells[0, 2], cells[1, 3] = np.nan, cells[1, 2]
    found = likelihood.score(cells, columns)
    assert found.value[0] == -np.inf
    assert np.isfinite(found.value[1:]).all()
    assert np.isfinite(found.by_cell).all()
    assert not found.by_cell[0].any()


@pytest.mark.parametrize(
    ("family", "spread", "law"),
    [
        ("poisson", 1.0, stats.poisson(400)),
        ("negative_binomial", 30.0, stats.nbinom(30, 30 / 430)),
        ("normal", 30.0, stats.norm(400, 30)),
        ("lognormal", 0.2, stats.lognorm(0.2, scale=400)),
    ],
)
def test_the_reach_of_reports(family, spread, law):
    likelihood = Likelihood(np.ones(1), None, (Part(np.arange(1), family, 1.0, spread, False),))
    assert_allclose(likelihood.reach(np.array([[400.0]]), {})[:, 0], law.ppf([0.025, 0.975]), rtol=0.03)

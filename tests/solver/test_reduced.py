import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.ir import graph, ops
from episweep.kernels import packing
from episweep.kernels.simd import ROWS
from episweep.solver import approximate, interpolation
from episweep.sweeps.running import blocks
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import assert_same_bits
from tests.networks import random_network

GRID = {
    "kappa_i": {"from": 0, "to": 9, "count": 20},
    "kappa_e": {"from": 0, "to": 16, "count": 20},
    "travel_level": {"from": 0.2, "to": 1, "count": 10},
}
SPEC = {"model": "network", "outputs": ["cases", "cost", "deaths"], "slopes": False, "grid": GRID}


def assert_within(spec, tolerance, **options):
    found, exact = episweep.run(spec | {"tolerance": tolerance}, **options), episweep.run(spec, **options)
    assert 0 < found.worst_error <= found.tolerance == tolerance
    assert "worst_error" not in exact.attrs
    assert found.reduced_scenarios + found.float32_scenarios >= found.failure.size
    for name in spec["outputs"]:
        assert_allclose(found[name], exact[name], rtol=tolerance)
    return found, exact


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_every_scenario_is_within_the_tolerance(tolerance):
    grid = GRID | {"start": ["2020-01-10", "2020-02-20"]}  # The infected travel after the first.
    assert_within(SPEC | {"grid": grid, "outputs": ["cases", "deaths", "cases_by_city"]}, tolerance)


def test_on_real_flows_with_other_parameters(china):
    grid = {name: GRID[name] for name in ("kappa_i", "kappa_e")} | {
        "alpha": [0.1, 0.15, 0.2],
        "days": [9, 20, 25, 30],
    }
    assert_within(
        SPEC | {"grid": grid, "fixed": {"balance_travel": False, "flow_scale": 0.5, "smoothing": 0.2}},
        1e-6,
        data=china,
    )


def test_gradients():
    spec = SPEC | {"outputs": ["cases"], "gradients": ["kappa_i", "beta_e"], "fixed": {"days": 15}}
    found, exact = assert_within(spec, 1e-6)
    assert_allclose(found.cases_gradient, exact.cases_gradient, rtol=1e-6)


def test_workers_do_not_change_the_bits(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_SCENARIOS", 800)
    alone = episweep.run(SPEC | {"tolerance": 1e-6})
    assert alone.worst_error > 0
    assert_same_bits(alone, episweep.run(SPEC | {"tolerance": 1e-6}, workers=2))


def test_a_block_that_fails_its_check_is_run_exactly(monkeypatch):
    monkeypatch.setattr(approximate, "_AIM", np.inf)  # so that the coarsest coupling is taken
    monkeypatch.setattr(approximate, "_RESIDUALS", np.array([1e6]))
    found = episweep.run(SPEC | {"tolerance": 1e-7})
    assert found.worst_error == 0
    assert_same_bits(found, episweep.run(SPEC))


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"grid": {"kappa_i": [1, 2]}}, "4,000 scenarios to gain"), ({"tolerance": 1e-17}, "")],
    ids=["small", "unreachable"],
)
def test_it_is_exact_where_it_cannot_gain(change, reason, caplog):
    with caplog.at_level(logging.INFO, "episweep"):
        found = episweep.run(SPEC | {"tolerance": 1e-6} | change)
    assert reason in caplog.text
    assert_same_bits(found, episweep.run(SPEC | change | {"tolerance": 0}))


def test_interpolation_finds_the_rank():
    random = np.random.default_rng(0)
    basis, net = random.random((40, 5)) * 10 ** random.uniform(-9, 0, (40, 1)), random.normal(size=(40, 40))
    basis[7] = 0
    snapshots = basis @ random.random((5, 60)) * 10 ** random.uniform(-200, 0, 60)
    pivots, matrix = interpolation.Interpolation(snapshots, net.T, 1e-12, 20).at(1e-10)
    other = basis @ random.random(5)
    assert len(pivots) == 5
    assert_allclose(matrix.T @ other[pivots], net.T @ other, rtol=1e-9)


def test_pivots_are_those_of_gram_schmidt_done_a_step_at_a_time():
    random = np.random.default_rng(1)
    left = random.normal(size=(50, 30)) * np.logspace(0, -11, 30) @ random.normal(size=(30, 80))
    pivots, residuals, shares = interpolation._pivoted(left.copy(), 0, 30)
    for pivot, residual, share in zip(pivots, residuals, shares.T, strict=True):
        lengths = np.linalg.norm(left, axis=1)
        assert pivot == lengths.argmax()
        assert_allclose(residual, lengths[pivot], atol=1e-13)
        assert_allclose(
            share, left @ left[pivot] / lengths[pivot] ** 2, rtol=0, atol=1e-13 / residual + 1e-11
        )
        left -= np.outer(left @ left[pivot] / lengths[pivot] ** 2, left[pivot])
    assert len(pivots) == 30


@pytest.mark.parametrize(("density", "rows"), [(0.7, ROWS), (0.02, 1)])
def test_the_packing_follows_the_links(tmp_path, density, rows):
    data = random_network(1, 60, density).write(tmp_path / "data")
    equations = resolve({"model": "network"}, Overrides(data)).solver.compiled.lowered.equations
    products = [node for node in graph.order(equations.part("update").values()) if node.op is ops.MATVEC]
    assert {packing.pack(node.data).sizes[0] for node in products} == {rows}


def test_a_users_model_gains_too():
    spec = {
        "model": "places",
        "outputs": ["infected", "infected_by_age"],
        "slopes": False,
        "fixed": {"days": 10},
    }
    grid = {"cut": np.linspace(0, 0.9, 70), "cut[p3]": np.linspace(0, 1, 60)}
    assert_within(spec | {"grid": grid}, 1e-4)


def test_a_sample_is_reduced_through_its_history():
    ranges = {"beta_i": (0.015, 0.025), "alpha": (0.1, 0.2), "seed_cases": (5, 30), "kappa_e": (0, 16)}
    sample = {
        "method": "sobol",
        "count": 4096,
        "parameters": {x: {"from": a, "to": b} for x, (a, b) in ranges.items()},
    }
    spec = {"model": "network", "outputs": ["cases", "deaths"], "fixed": {"start": "2019-12-28", "days": 5}}
    assert_within(spec | {"sample": sample}, 1e-6)
    solver = resolve(spec | {"sample": sample, "tolerance": 1e-6}, Overrides()).solver
    assert {site.loop.value for site in solver.approximate.reduction.sites(True)} == {"history", "days"}


@pytest.mark.parametrize("model", ["ages", "seasons"])
def test_float32_is_taken_only_with_room_to_spare(model):
    outputs = ["worst", "left"] if model == "seasons" else ["worst", "attack_rate"]
    default = {"ages": 0.035, "seasons": 0.45}[model]
    spec = {"model": model, "outputs": outputs, "slopes": False, "fixed": {"days": 20}}
    spec |= {"grid": {"beta": np.linspace(0.8, 1.2, 4000) * default}}
    found, exact = assert_within(spec, 1e-4)
    assert (found.reduced_scenarios, found.float32_scenarios, found.worst.dtype) == (0, 4000, np.float64)
    strict = episweep.run(spec | {"tolerance": 1e-7})
    assert strict.float32_scenarios == 0
    assert_same_bits(strict, exact)


def test_float32_that_loses_a_small_change_is_not_taken():
    parts = {"states": {"x": 1e9}, "outputs": {"gained": episweep.final(lambda m: m.x - 1e9)}, "days": 3}
    model = episweep.Model("drip", parameters={"rate": 1.0}, rates=lambda m: {"x": m.rate}, **parts)
    found = episweep.run({"model": model, "tolerance": 1e-3, "grid": {"rate": np.linspace(1, 2, 4000)}})
    assert found.float32_scenarios == 0
    assert_allclose(found.gained, 3 * found.rate, rtol=1e-6)


def test_products_alone_are_float32_where_the_whole_model_cannot_be():
    """Its states start too large for float32 to see them change, and its table has no few pivots."""
    table = episweep.Table(("place", "place"), np.random.default_rng(0).random((18, 18)) + 9 * np.eye(18))
    model = episweep.Model(
        "spread",
        dims={"place": 18},
        tables={"links": table},
        parameters={"rate": 1.0},
        states=lambda m: {"x": 1e7 + m.zeros("place")},
        rates=lambda m: {"x": m.links @ (m.rate * m.x * 1e-9)},
        outputs={"gained": episweep.final(lambda m: m.x - 1e7)},
        days=3,
    )
    spec = {"model": model, "outputs": ["gained"], "grid": {"rate": np.linspace(1, 2, 4000)}}
    found, _ = assert_within(spec, 1e-5)
    assert (found.reduced_scenarios, found.float32_scenarios) == (0, 4000)

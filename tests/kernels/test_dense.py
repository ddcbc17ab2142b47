"""Dense solves and the spectral radius, in kernels and in the interpreter, against NumPy."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from episweep.integrators.jacobian import Shifted
from episweep.ir import dense, graph, interpret, numbers, ops, program
from episweep.ir.program import Role
from episweep.transforms import forward, reverse
from tests.ir.helpers import on_arrays, with_results


def given(name, *shape):
    return program.variable(Role.INPUT, name, shape)


def computed(node, values, single=""):
    result = program.rows(Role.RESULT, "x", node.shape)
    return on_arrays(with_results((), {result: node}), [result], values, single)[result]


def radii(matrices, single=""):
    a = given("a", 1, *matrices[0].shape)
    return computed(dense.radius(a), {a: np.array(matrices)[:, None]}, single)[:, 0]


@pytest.mark.parametrize("size", [1, 3, 17])
def test_each_lane_pivots_by_itself(size):
    rng, a, b = np.random.default_rng(size), given("a", 2, size, size), given("b", 2, size, 5)
    values = {x: rng.normal(size=(11, *x.shape)) for x in (a, b)}
    values[a][::2] = rng.permutation(np.eye(size)) + 1e-20 * values[a][::2]
    node, expected = dense.left_divide(a, b), np.linalg.solve(values[a], values[b])
    assert_allclose(computed(node, values), expected, rtol=1e-9)
    assert_allclose(interpret.evaluate(node, values), expected, rtol=1e-9)


def test_a_singular_matrix_gives_no_number():
    a = given("a", 1, 2, 2)
    solution = computed(
        dense.left_divide(a, graph.constant(1, (1, 2))), {a: np.array([[[[1.0, 2], [2, 4]]]])}
    )
    assert not np.isfinite(solution).any()


def hard_matrices(size):
    """Each with its radius."""
    rng, half = np.random.default_rng(size), size // 2
    chain, weights = np.eye(size, k=1), 10 ** rng.uniform(-3, 3, size)
    yield np.zeros((size, size)), 0
    yield chain, 0
    yield np.triu(np.ones((size, size)), 1), 0
    yield chain + 0.3 * np.eye(size), 0.3
    yield np.diag(weights) - 1e6 * chain, weights.max()
    yield weights * np.roll(np.eye(size), 1, 1), np.exp(np.log(weights).mean())
    yield chain + 1e-30 * np.eye(size, k=1 - size), 1e-30 ** (1 / size)
    yield np.kron(np.eye(half) + np.eye(half, k=1), [[0, 8], [0.5, 0]]), 2
    host_vector = rng.random((size, size)) * np.kron([[0, 1], [1, 0]], np.ones((half, half)))
    sparse = [
        rng.random((size, size)) * (rng.random((size, size)) < k / size) for k in [1, 1.5, 2, 4, size] * 3
    ]
    for matrix in [host_vector, *sparse, np.diag(1 + 1e-9 * rng.random(size)) + 1e-10 * sparse[-1]]:
        radius = abs(np.linalg.eigvals(matrix)).max()
        yield from [
            (matrix, radius),
            (1e-200 * matrix, 1e-200 * radius),
            (matrix * weights / weights[:, None], radius),
        ]


@pytest.mark.parametrize("size", [2, 6, 50])
def test_the_radius_of_reducible_periodic_and_defective_matrices(size):
    matrices, expected = zip(*hard_matrices(size), strict=True)
    order = np.random.default_rng(0).permutation(size)
    matrices = [*matrices, *(x[order][:, order].T for x in matrices)]
    found = radii(matrices)
    assert_allclose(found, expected * 2, rtol=1e-12)
    assert_array_equal(radii(matrices[::-1][1:]), found[::-1][1:])


def test_the_radius_in_float32():
    matrices, expected = zip(*list(hard_matrices(6))[:9], strict=True)
    assert_allclose(radii(matrices, "all"), expected, rtol=1e-6)


def test_negative_entries_give_the_radius_or_nan():
    rng = np.random.default_rng(0)
    matrices = rng.normal(0.7, 1, (400, 3, 3)) * (rng.random((400, 3, 3)) < 0.5)
    found, expected = radii(matrices), abs(np.linalg.eigvals(matrices)).max(axis=1)
    is_known = ~np.isnan(found)
    assert_allclose(found[is_known], expected[is_known], rtol=1e-10)
    assert is_known[matrices.min(axis=(1, 2)) >= 0].all()
    assert np.isnan(radii([np.full((3, 3), x) for x in (np.nan, np.inf, -np.inf)])).all()


@pytest.mark.parametrize("size", [2, 7])
@pytest.mark.parametrize("name", ["solve", "radius", "reducible radius"])
def test_derivatives_are_differences(name, size):
    rng, a, b = np.random.default_rng(size), given("a", 2, size, size), given("b", 2, size, 3)
    node = dense.left_divide(a, b) if name == "solve" else dense.radius(a)
    mask = {a: np.tri(size) if name == "reducible radius" else 1, b: 1}
    values = {x: rng.uniform(0.1, 1, (5, *x.shape)) * mask[x] for x in (a, b)}
    way = {x: rng.normal(size=x.shape) * mask[x] for x in (a, b)}
    up, down = (interpret.evaluate(node, {x: values[x] + h * way[x] for x in way}) for h in (1e-7, -1e-7))
    slopes, result = (up - down) / 2e-7, program.rows(Role.RESULT, "x", node.shape)
    whole, tangent = with_results((), {result: node}), forward.tangent(result, 0)

    seeds = {x: numbers.table(way[x]) for x in way}
    found = on_arrays(forward.differentiate(whole, [seeds], False), [result, tangent], values)
    assert_allclose(found[tangent], slopes, rtol=1e-5)
    assert_array_equal(found[result], computed(node, values))

    weights, gradients = rng.normal(size=slopes.shape), {x: reverse.gradient(x) for x in way}
    back = reverse.differentiate(whole, way, [result], False, False, {})
    adjoints = on_arrays(back, gradients.values(), values | {reverse.adjoint(result): weights})
    total = functools.reduce(np.add, ((adjoints[gradients[x]] * way[x]).reshape(5, -1).sum(1) for x in way))
    assert_allclose(total, (weights * found[tangent]).reshape(5, -1).sum(1), rtol=1e-9)


def test_a_jacobian_passes_through_both():
    rng, a = np.random.default_rng(0), given("a", 2, 3, 3)
    rate = graph.apply(
        ops.MUL, dense.left_divide(a, dense.transposed(a)), graph.place(dense.radius(a), [0], a.shape)
    )
    point, into = rng.random(a.shape) + np.eye(3), program.variable(Role.LOCAL, "k", a.shape)
    matrix = Shifted({a: rate}, graph.constant(9))
    found = interpret.run((*matrix.factoring, *matrix.solve({a: a}, {a: into})), {a: point[None]}, 1)[into]
    up, down = (interpret.evaluate(rate, {a: point + h * found}) for h in (1e-6, -1e-6))
    assert_allclose(9 * found - (up - down) / 2e-6, point[None], rtol=1e-6)

"""The factors of shift · I − J against NumPy's dense solve. Complex steps give the reference its Jacobian."""

import numpy as np
import pytest
from scipy import sparse

from episweep.integrators import jacobian
from episweep.ir import elimination, graph, interpret, numbers, ops, program, verify
from episweep.ir.derivatives import _Operand
from episweep.ir.matrices import Matrices
from episweep.ir.picks import Pick
from episweep.ir.program import Role
from episweep.transforms import forward, reverse
from tests.ir.helpers import on_arrays, with_results

CASES = 3


def times(matrix, x):
    if not isinstance(x, _Operand):
        return matrix @ x
    matrices = Matrices([sparse.csr_matrix(matrix)], matrix.shape[:1], matrix.shape[1:])
    return _Operand(matrices.times(x.node, graph.constant(0)))


def total(x, axes=None):
    return _Operand(graph.reduce(ops.ADD, x.node, axes)) if isinstance(x, _Operand) else x.sum(axes)


def table(values, like):
    return _Operand(numbers.table(values)) if isinstance(like, _Operand) else values


def running_back(x):
    if not isinstance(x, _Operand):
        return np.cumsum(x[::-1], axis=0)
    shape = x.node.shape
    turned = graph.view(x.node, (Pick(0, shape[0] - 1, -1), Pick(1)), shape)
    return _Operand(graph.make(ops.CUMSUM, [turned], None, shape))


def host(p, T, R, I, E, V, F, B, A, C, load):
    new, shielded, bound = p * T * V, 5 * F * T - 0.1 * R, 3 * V * A - 2 * C
    cells = -new - shielded, shielded, 4 * E - I, new - 4 * E
    immune = 2 * (I - F), B * (1 - B) * V / (V + 0.01), 0.1 * (10 * B - A) - bound + C, bound - C
    return *cells, 3 * I - 10 * V - bound, *immune, 1.0 * V


def short(p, S, I, count):
    new = p * S * total(table(np.triu(np.ones((3, 3))), I) * I, (1,))
    return -new, new - np.sqrt(I), total(new) - count


def doses(p, S, I):
    return -p * S * running_back(I) / 9, S * total(I, (0,)) / 9 - I


def coupled(size, share):
    rng = np.random.default_rng(size)
    matrix = rng.random((size, size)) * (rng.random((size, size)) < share) / (size * share)

    def rates(p, S, E, I, count):
        new = p * S * times(matrix, I / (S + E + I))
        return -new, new - E / 4, E / 4 - I * np.exp(-count), total(new) / size

    return rates, [(size,)] * 3 + [()]


MODELS = {
    "host": (host, [()] * 10),
    "host in loops": (host, [()] * 10),
    "short": (short, [(3,), (3,), ()]),
    "doses": (doses, [(6, 2), (6, 2)]),
    "ages": coupled(16, 1),
    "network": coupled(30, 0.06),
}


def shifted(name):
    rates, shapes = MODELS[name]
    keys = [program.variable(Role.INPUT, f"y{k}", shape) for k, shape in enumerate(shapes)]
    p, shift = (program.variable(Role.INPUT, x) for x in ("p", "shift"))
    values = {x: rate.node for x, rate in zip(keys, rates(*map(_Operand, [p, *keys])), strict=True)}
    return jacobian.Shifted(values, shift), values, [shift, p, *keys]


def dense(name, inputs):
    """Two solves in a row, the first of the rates themselves."""
    rates, shapes = MODELS[name]
    shift, p, y = inputs[0], inputs[1], inputs[2:]
    ends = np.cumsum([np.prod(x, dtype=int) for x in shapes])[:-1]

    def flat(y):
        states = [x.reshape(shape) for x, shape in zip(np.split(y, ends), shapes, strict=True)]
        return np.concatenate([np.ravel(x) for x in rates(p, *states)])

    matrix = shift * np.eye(len(y)) - np.array([flat(y + 1e-30j * x).imag * 1e30 for x in np.eye(len(y))]).T
    return np.linalg.solve(matrix, np.linalg.solve(matrix, flat(y)))


def interpreted(whole, results, given):
    verify.whole(whole)
    memory = interpret.run(whole, given, 8)
    return {x: np.broadcast_to(memory[x][:, 0], (CASES, *x.shape[1:])) for x in results}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("run", [interpreted, on_arrays])
def test_solves_and_their_derivatives_are_numpys(monkeypatch, name, run):
    if name == "host in loops":
        monkeypatch.setattr(jacobian, "_MOST_WRITTEN_OUT", 0)
    matrix, rates, inputs = shifted(name)
    into = {x: program.variable(Role.LOCAL, f"k {x.data}", x.shape) for x in rates}
    results = {program.rows(Role.RESULT, f"x {x.data}", x.shape): k for x, k in into.items()}
    whole = with_results([*matrix.factoring, *matrix.solve(rates, into), *matrix.solve(into, into)], results)
    rng = np.random.default_rng(0)
    given = {x: rng.uniform(0.2, 1, (CASES, *x.shape)) for x in inputs}
    given[inputs[0]] += 6
    way = {x: rng.normal(size=x.shape) for x in inputs}

    def joined(values, keys):
        return np.concatenate([values[x].reshape(CASES, -1) for x in keys], axis=1)

    points, step = joined(given, inputs), np.concatenate([x.ravel() for x in way.values()])
    values = joined(run(whole, results, given), results)
    np.testing.assert_allclose(values, [dense(name, x) for x in points], rtol=1e-11, atol=1e-15)
    slopes = np.array([dense(name, x + 1e-6 * step) - dense(name, x - 1e-6 * step) for x in points]) / 2e-6

    tangents = [forward.tangent(x, 0) for x in results]
    seeds = {x: numbers.literal(way[x]) for x in inputs}
    found = run(forward.differentiate(whole, [seeds], False), [*results, *tangents], given)
    np.testing.assert_array_equal(joined(found, results), values)
    np.testing.assert_allclose(joined(found, tangents), slopes, rtol=1e-6, atol=1e-9)

    weights = {reverse.adjoint(x): rng.normal(size=(CASES, 1, *x.shape[1:])) for x in results}
    gradients = [reverse.gradient(x) for x in inputs]
    back = reverse.differentiate(whole, inputs, results, False, False, {})
    adjoints = run(back, [*results, *gradients], given | weights)
    np.testing.assert_array_equal(joined(adjoints, results), values)
    weighted = (joined(weights, weights) * joined(found, tangents)).sum(axis=1)
    np.testing.assert_allclose(joined(adjoints, gradients) @ step, weighted, rtol=1e-10)


def test_a_small_system_is_only_arithmetic():
    nodes = program.nodes(shifted("host")[0].factoring)
    assert all(not x.shape and (x.op.is_elementwise or not x.args) for x in nodes)
    assert sum(x.op is ops.MUL for x in nodes) < 60


def test_code_does_not_grow_with_a_long_dimension(monkeypatch):
    monkeypatch.setitem(MODELS, "large", coupled(400, 0.005))
    small, large = (program.nodes(shifted(name)[0].factoring) for name in ("network", "large"))
    assert len(large) <= len(small) + 10
    assert max(x.size for x in large) < 1201**2 / 20


def test_an_arrow_is_ordered_so_that_nothing_fills():
    arrow = np.eye(30, dtype=bool)
    arrow[0] = arrow[:, 0] = True
    assert len(elimination.plan(arrow, 1000).pattern.rows) == arrow.sum()


@pytest.mark.parametrize("limit", ["MOST_STATES", "MOST_ENTRIES", "MOST_WORK"])
def test_too_large_a_system_is_refused(monkeypatch, limit):
    monkeypatch.setattr(jacobian, limit, 40)
    with pytest.raises(jacobian.TooLargeToFactor, match="49 states"):
        shifted("ages")


def odd_rates():
    a, b, c, i = (
        program.variable(Role.INPUT, *x) for x in (("a", ()), ("b", (7,)), ("c", (7, 3)), ("i", ()))
    )
    odd, apply = numbers.table(np.arange(7.0) % 2), graph.apply
    largest = graph.reduce(ops.MAX, c, [0])
    yield {a: graph.constant(1), b: apply(ops.MUL, b, 0)}
    yield {
        a: graph.row(b, i),
        b: graph.with_row(apply(ops.MUL, b, b), i, a),
        c: graph.with_row(c, i, largest),
    }
    yield {a: graph.reduce(ops.MIN, b), b: apply(ops.WHERE, odd, a, apply(ops.MUL, apply(ops.LT, b, 0.5), b))}


@pytest.mark.parametrize("rates", list(odd_rates()))
def test_constants_choices_and_indices_that_move(rates):
    rng, matrix = np.random.default_rng(0), jacobian.Shifted(rates, graph.constant(9))
    given = {x: rng.uniform(0.2, 1, (CASES, *x.shape)) for x in rates}
    given[program.variable(Role.INPUT, "i")] = np.array([0.0, 2, 6])
    into = {x: program.variable(Role.LOCAL, f"k {x.data}", x.shape) for x in rates}
    found = interpret.run((*matrix.factoring, *matrix.solve({x: x for x in rates}, into)), given, 1)
    for x, rate in rates.items():
        moved = ({y: given[y] + h * found[into[y]] for y in rates} for h in (1e-6, -1e-6))
        up, down = (interpret.evaluate(rate, given | each) for each in moved)
        np.testing.assert_allclose(9 * found[into[x]] - (up - down) / 2e-6, given[x], rtol=1e-7)

"""SciPy's special functions, `select` and `interp` in models: their values, edges and derivatives."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

from episweep import InputError, Model, Parameter, final
from episweep.ir import derivatives, ops, program
from episweep.ir.graph import apply, constant
from episweep.ir.program import Role
from episweep.kernels import simd
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.ir.helpers import in_kernel
from tests.kernels.test_maths import EDGES, TINY, in_a_kernel
from tests.language.helpers import solved, still

A, X = (program.variable(Role.PARAMETER, name) for name in "ax")
WAYS = ["forward", "reverse"]


def of_nodes(nodes, a, x):
    results = {program.rows(Role.RESULT, f"y{k}"): node for k, node in enumerate(nodes)}
    return np.array(list(in_kernel((), results, {A: a, X: x}).values()))


def slope(node, by):
    return derivatives.jvp([node], {by: constant(1)})[node]


def shapes_and_points(count):
    random = np.random.default_rng(0)
    a = 10 ** random.uniform(-3, 4, count)
    near = abs(a + np.sqrt(a) * random.uniform(-6, 6, count))
    return a, np.where(random.random(count) < 0.7, near, 10 ** random.uniform(-5, 2, count))


# Where the share allowed is above 1e-14, it is SciPy that has lost the digits.
@pytest.mark.parametrize(
    ("function", "low", "high", "share"),
    [
        (special.expit, -700, 700, 1e-15),
        (special.logit, 0, 1, 1e-15),
        (special.erf, -6, 6, 1e-15),
        (special.erfc, -6, 26, 1e-13),
        (special.ndtr, -37, 9, 4e-13),
        (special.gammaln, 2.1, 30, 2e-15),
        (special.gammaln, -30, 2.1, 1e-12),
        (np.tan, -1000, 1000, 1e-15),
    ],
)
def test_values_and_edges_are_scipys(function, low, high, share):
    random = np.random.default_rng(0)
    x = np.r_[EDGES, random.uniform(low, high, 2000), 10 ** random.uniform(-300, 300, 200)]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_a_kernel(function, x), function(x), share, TINY)


@pytest.mark.parametrize("function", [special.gammainc, special.gammaincc])
def test_incomplete_gamma_and_its_edges_are_scipys(function):
    edges = [x.ravel() for x in np.meshgrid(EDGES[:12], EDGES)]
    a, x = (np.concatenate(each) for each in zip(edges, shapes_and_points(2000), strict=True))
    np.testing.assert_allclose(in_a_kernel(function, a, x), function(a, x), 1e-12, TINY)


def test_the_tails_keep_digits_that_scipy_loses():
    """The expected values are from 40-digit arithmetic."""
    cases = [
        (ops.NDTR, 0, -30, 4.906713927148187e-198),
        (ops.ERFC, 0, 25.3, 2.293036860845902e-280),
        (ops.GAMMALN, 0, 1.000001, -5.772148423874147e-07),
        (ops.GAMMALN, 0, 1.999999, -4.227840125965854e-07),
        (ops.GAMMAINC, 10000.0, 7000, 9.711672437705851e-249),
        (ops.GAMMAINC, 10000.0, 9990, 0.4614824257093641),
        (ops.GAMMAINCC, 10000.0, 13000, 4.712347177485643e-166),
        (ops.GAMMAINCC, 0.001, 0.9, 0.0002604296998218178),
    ]
    a, x, expected = np.array([case[1:] for case in cases]).T
    nodes = [apply(op, *[A, X][-op.arity :]) for op, *_ in cases]
    np.testing.assert_allclose(of_nodes(nodes, a, x).diagonal(), expected, 4e-15)


def test_a_series_that_is_too_long_gives_nan():
    huge = np.array([1e12, 1e308])
    assert np.isnan(of_nodes([apply(ops.GAMMAINC, A, X)], huge, huge)).all()


def test_bits_depend_neither_on_the_width_nor_on_other_lanes(monkeypatch):
    a, x = shapes_and_points(96)
    a[::7], x[::5], x[::11] = np.nan, -x[::5], np.inf
    nodes = [apply(op, X) for op in (ops.ARCTAN, ops.LOGIT, ops.NDTR, ops.GAMMALN, ops.TRIGAMMA)]
    nodes += [apply(op, A, X) for op in (ops.GAMMAINCC, ops.GAMMAINC_BY_SHAPE)]
    expected = of_nodes(nodes, a, x)
    order = np.random.default_rng(1).permutation(len(a))
    for width in {2, 4, 8} - {simd.WIDTH}:
        monkeypatch.setattr(simd, "WIDTH", width)
        np.testing.assert_array_equal(of_nodes(nodes, a[order], x[order]), expected[:, order])


def test_the_slope_by_the_shape_is_its_integral_in_both_tails():
    def integral(a, x):
        def integrand(t):
            return stats.gamma.pdf(t, a) * (np.log(t) - special.psi(a))

        sign, ends = (1, (0, x)) if x < a else (-1, (x, np.inf))
        return sign * integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-11)[0]

    a, x = np.array([(0.001, 0.5), (1, 3), (2, 90), (3, 0.001), (40, 39), (40, 41), (300, 200)]).T
    found = of_nodes([slope(apply(ops.GAMMAINC, A, X), A)], a, x)[0]
    np.testing.assert_allclose(found, list(map(integral, a, x)), 1e-10)


def test_slopes_where_a_delay_begins():
    share = apply(ops.GAMMAINC, A, X)
    nodes = [slope(share, A), slope(share, X), slope(slope(share, X), X)]
    found = of_nodes(nodes, np.array([0.5, 1, 2, 3]), np.zeros(4))
    np.testing.assert_array_equal(found, [[0, 0, 0, 0], [np.inf, 1, 0, 0], [-np.inf, -1, 1, 0]])


def test_second_derivatives_are_differences_of_the_first():
    a, x = np.random.default_rng(0).uniform([0.2, 0.1], [15, 0.9], (30, 2)).T
    share = apply(ops.GAMMAINC, A, apply(ops.MUL, X, 12))
    nodes = [apply(op, X) for op in (ops.ARCTAN, ops.LOGIT, ops.ERF, ops.NDTR, ops.GAMMALN)]
    first = [*(slope(node, X) for node in (*nodes, share)), slope(share, A)]
    up, down = np.split(of_nodes(first, np.r_[a, a], np.r_[x + 1e-6, x - 1e-6]), 2, axis=1)
    *by_x, mixed = of_nodes([*(slope(node, X) for node in first), slope(first[-2], A)], a, x)
    np.testing.assert_allclose(by_x, (up - down) / 2e-6, 1e-6, 1e-8)
    np.testing.assert_allclose(mixed, by_x[-1], 1e-12)


def test_derivatives_that_are_not_available_are_refused():
    with pytest.raises(InputError, match="no second derivative by their shape"):
        slope(slope(apply(ops.GAMMAINC, A, X), A), A)
    with pytest.raises(InputError, match="no third derivative"):
        slope(slope(slope(apply(ops.GAMMALN, X), X), X), X)


def everything(a, b, x):
    """Of two numbers and an array."""
    return np.stack(
        [
            special.expit(a * x - b),
            special.logit(x / (4 + a + b)),
            special.erf(a - x) + special.erfc(b * x),
            special.ndtr(a - b * x),
            special.gammaln(a - b * x),
            special.gammainc(a, b * x) + special.gammainc(b, 2),
            special.gammaincc(a * x, b),
            np.tan(a + x) * np.arctan(b * x),
            np.select([x < a, x < 2 * b], [a * x, np.sqrt(x - a)], b),
            np.interp(x, [a, a + 1, a + b + 0.5], [b, 1, a * b]),
            np.interp(x, [a, a + b], [2, a], left=b * b, right=a * b),
        ]
    )


@pytest.mark.parametrize("way", WAYS)
def test_gradients_are_differences(way):
    x = np.array([0.1, 0.9, 1.55, 2.3, 3.9])
    model = still(
        dims={"function": 11, "point": 5},
        parameters={"a": 1.0, "b": 1.0},
        outputs={"y": final(lambda m: everything(m.a, m.b, m.x * x))},
    )
    found = solved({"model": model, "gradients": ["a", "b"], "grid": {"a": [0.7, 1.2], "b": [1.37]}}, way)
    for k, a in enumerate([0.7, 1.2]):
        with np.errstate(invalid="ignore"):
            steps = [(0, 0), (1e-6, 0), (0, 1e-6), (-1e-6, 0), (0, -1e-6)]
            values = np.stack([everything(a + da, 1.37 + db, x) for da, db in steps], axis=-1)
        np.testing.assert_allclose(found["y"][k], values[..., 0], 1e-13)
        np.testing.assert_allclose(
            found["y_gradient"][k], (values[..., 1:3] - values[..., 3:]) / 2e-6, 1e-6, 1e-8
        )


@pytest.mark.parametrize("way", WAYS)
def test_a_gamma_delay_in_the_rates_has_gradients_from_time_zero(way):
    model = Model(
        "delay",
        parameters={"shape": 2.0, "scale": 3.0},
        states={"done": 0},
        rates=lambda m: {"done": special.gammainc(m.shape, m.t / m.scale) * special.expit(-m.done)},
        outputs={"y": final("done")},
        days=5,
    )
    grid = {"shape": 0.6 + np.array([-1e-6, 0, 1e-6]), "scale": 3 + np.array([-1e-6, 0, 1e-6])}
    found = solved({"model": model, "gradients": ["shape", "scale"], "grid": grid}, way)
    y = found["y"]
    np.testing.assert_allclose(found["y_gradient"][4], [(y[7] - y[1]) / 2e-6, (y[5] - y[3]) / 2e-6], 1e-7)


def test_expit_has_slopes_in_its_tails():
    model = still(
        parameters={"z": Parameter(0.0, low=-800)}, outputs={"y": final(lambda m: special.expit(m.z))}
    )
    z = np.array([-700.0, 0, 700])
    found = solved({"model": model, "gradients": ["z"], "grid": {"z": z}})
    np.testing.assert_allclose(found["y_gradient"].ravel(), special.expit(z) * special.expit(-z), 1e-15)


@pytest.mark.parametrize("ends", [{}, {"left": 5, "right": 6}])
def test_knots_out_of_order_fail_their_scenario_and_equal_knots_make_a_step(ends):
    model = still(
        parameters={"knot": 1.0},
        outputs={"y": final(lambda m: np.interp(m.x * 9, [0, m.knot, 2], [1, 2, 3], **ends))},
    )
    spec = resolve({"model": model, "grid": {"knot": [1, 2, 3]}}, Overrides(None))
    answer = spec.solver.evaluate(spec.space.at(np.arange(3)), 3)
    assert answer.failures.astype(bool).tolist() == [False, False, True]
    assert (answer.values["y"][:2] == ends.get("right", 3)).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m: np.select([m.x > 0], [1, 2]), "1 conditions and 2 values"),
        (lambda m: np.interp(m.x, [0, m.x], [1, 2], period=3), "needs plain points"),
    ],
)
def test_mistakes_are_named(function, message):
    with pytest.raises(InputError, match=message):
        solved({"model": still(outputs={"y": final(function)})})


def test_other_models_do_not_import_scipys_functions():
    script = (
        "import sys; from episweep import final; from tests.language.helpers import solved, still;"
        "solved({'model': still(outputs={'y': final('x')})}); assert 'scipy.special' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

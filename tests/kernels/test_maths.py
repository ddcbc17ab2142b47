"""The kernels' own series, against the C library's in extended precision."""

import numpy as np
import pytest

from episweep import Model, Parameter, Table, final
from episweep.ir import graph, ops, program
from episweep.ir.program import Role
from tests.ir.helpers import in_kernel
from tests.language.helpers import solved

COUNT = 20_000
TINY = np.finfo(float).tiny
EDGES = [
    0.0,
    np.inf,
    -np.inf,
    np.nan,
    1.0,
    -1.0,
    2.0,
    -2.0,
    0.5,
    -0.5,
    3.0,
    -3.0,
    1e308,
    -1e308,
    710.0,
    -800.0,
]


def wide(random, low, high, signed=True):
    return 10 ** random.uniform(low, high, COUNT) * (random.choice([-1, 1], COUNT) if signed else 1)


def arguments(name, random):
    """Lists of arguments, over the whole range and where each series is weakest."""
    near, even = 1 + wide(random, -16, -0.3), lambda size: random.uniform(-size, size, COUNT)
    if name == "power":
        x = wide(random, -300, 300, False)
        whole = np.rint(even(20))
        return [
            (x, even(700) / np.log(x)),
            (near, even(700) / np.log1p(abs(near - 1) + 1e-16) / 2),
            (abs(even(3)), even(9)),
            (even(9), whole),
            (1 + even(0.5), even(4)),
            (1.41 + even(0.02), 4 - abs(even(0.2))),
            (wide(random, -80, 80, False), even(4)),
        ]
    if name in ("sin", "cos"):
        return [(x,) for x in (even(7), even(1e6), wide(random, -300, 300), np.rint(even(6e5)) * (np.pi / 2))]
    found = {
        "exp": [even(1), even(708), wide(random, -300, 0), 709.78 - abs(even(1))],
        "expm1": [even(1), even(40), wide(random, -300, 0), even(709)],
        "log": [near, wide(random, -307, 308, False), abs(even(4)), 1 + even(0.5)],
        "log1p": [
            even(1),
            wide(random, -300, 0),
            wide(random, 0, 308, False),
            -1 + wide(random, -15, 0, False),
        ],
        "arctan": [even(1), even(5), wide(random, -300, 300), 0.5 + even(0.1), 2 + even(0.1)],
        "tanh": [even(1), even(25), wide(random, -300, 300), 0.55 + even(0.1)],
    }
    return [(x,) for x in found.get(name, found["log"])]


def in_a_kernel(function, *given):
    """The arguments are states. A state may not be infinite, so those are made by dividing."""
    tables = {}
    for k, x in enumerate(given):
        tables[f"top{k}"] = Table("case", np.where(np.isfinite(x), x, np.nan_to_num(np.sign(x))))
        tables[f"bottom{k}"] = Table("case", 1.0 * np.isfinite(x))

    def value(m):
        y = function(*(m[f"top{k}"] * m.x / m[f"bottom{k}"] for k in range(len(given))))
        return np.stack([np.where(np.isinf(y), 0, y), np.where(np.isinf(y), np.sign(y), 0)])

    model = Model(
        "maths",
        dims={"case": len(given[0]), "part": 2},
        tables=tables,
        parameters={"one": Parameter(1.0)},
        states=lambda m: {"x": m.one},
        update=lambda m: {"x": m.x * m.one},
        outputs={"y": final(value, gaps=True)},
        days=1,
    )
    finite, infinite = solved({"model": model})["y"][0]
    return np.where(infinite != 0, np.copysign(np.inf, infinite), finite)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="this machine has no extended precision")
@pytest.mark.parametrize(
    "name", ["exp", "expm1", "log", "log1p", "log2", "log10", "power", "sin", "cos", "tanh", "arctan"]
)
def test_within_two_units_in_the_last_place_and_numpys_at_the_edges(name):
    function = getattr(np, name)
    edges = [x.ravel() for x in np.meshgrid(*[EDGES] * function.nin)]
    given = [np.concatenate(x) for x in zip(edges, *arguments(name, np.random.default_rng(0)), strict=True)]
    found = in_a_kernel(function, *given)
    with np.errstate(all="ignore"):
        exact, plain = function(*(x.astype(np.longdouble) for x in given)), function(*given)
    ordinary = np.isfinite(plain) & (abs(plain) >= TINY)
    np.testing.assert_allclose(found[~ordinary], plain[~ordinary], rtol=0, atol=TINY)
    errors = abs(found[ordinary] - exact[ordinary]) / np.spacing(abs(plain[ordinary]))
    assert errors.max() <= 2, [x[ordinary][errors.argmax()] for x in given]


@pytest.mark.parametrize("name", ["floor_divide", "remainder", "minimum", "maximum"])
def test_extremes_and_finite_quotients_are_numpys(name):
    some = [x for x in EDGES[:12] if name in ("minimum", "maximum") or not np.isinf(x)]
    given = [x.ravel() for x in np.meshgrid(*[[*some, 0.1, 0.3, -0.7, 365.25]] * 2)]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            in_a_kernel(getattr(np, name), *given), getattr(np, name)(*given), rtol=1e-15
        )


def test_the_quick_waves_and_the_rough_power_are_as_near_as_is_said():
    x, result = program.variable(Role.PARAMETER, "x"), program.rows(Role.RESULT, "y")
    angles = np.concatenate([np.linspace(-7, 7, 4001), np.random.default_rng(0).uniform(-1e7, 1e7, 4000)])
    for op, right in ((ops.QUICK_SIN, np.sin), (ops.QUICK_COS, np.cos)):
        assert (
            abs(in_kernel((), {result: graph.apply(op, x)}, {x: angles})[result] - right(angles)).max()
            < 4e-16
        )
    errors = np.geomspace(1e-300, 1e300, 4001)
    power = in_kernel((), {result: graph.make(ops.ROUGH_POW, [x, graph.constant(-0.1)])}, {x: errors})[result]
    np.testing.assert_allclose(power, errors**-0.1, rtol=0.1)

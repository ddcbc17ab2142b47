"""Every operation, once: its arity, its shape, its meaning in NumPy, its derivative and its instructions.

An elementwise operation needs nothing but its entry here. If its `ufunc` is one of NumPy's or SciPy's, a model can
call it by that name. The few operations on whole arrays have their derivatives in `derivatives.py`;
and they are loops, which `kernels/` writes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.ir import factors, picks, special
from episweep.ir.picks import Shape
from episweep.ir.special import Special
from episweep.llvm import gamma, incomplete, normal, real, series
from episweep.llvm.real import Real

BY_NAME: dict[str, "Op"] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Op:
    """`slopes` is given the value and then the arguments, and is written in NumPy. For each argument it gives:

    - a slope, or a tuple of factors that are applied in turn;
    - a condition, where the derivative passes only if that holds, and is selected rather than multiplied;
    - None, if no derivative passes; or
    - the text of an error, if the slope is not available.
    """

    name: str
    arity: int
    shape: Callable[[Any], Shape]  # that a node must have, from its arguments and its data
    ufunc: Callable[..., Any] | None = None  # its meaning for each element
    meaning: Callable[..., Any] | None = None  # or else for a node, given batches of its arguments
    slopes: Callable[..., Sequence[Any]] | None = None
    instructions: Callable[..., Real] | None = None  # for one element
    is_elementwise: bool = False  # `graph.apply` makes it, and may fold or simplify it.
    takes_indices: bool = False  # as further arguments
    conditions: int = 0  # How many of its first arguments are conditions.
    is_condition: bool = False
    jumps: bool = False  # Its value moves in steps.
    is_steep: bool = False  # A slope may be infinite at an ordinary point.
    is_exact: bool = False  # NumPy and a kernel give the same bits, whatever is fused with it.
    sees_last_bit: bool = False  # The least change to an argument can change it wholly.
    is_series: bool = False  # Its instructions are many, and only for float64.
    cost: int = 1  # instructions, roughly

    def __post_init__(self) -> None:
        BY_NAME[self.name] = self

    def each(self, *arrays: Any) -> Any:
        assert self.ufunc, f"{self} is not done element by element"
        return self.ufunc(*arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

    def __repr__(self) -> str:
        return self.name


def _named(name: str) -> Op:
    return BY_NAME[name]


def _own(node: Any) -> Shape:
    return tuple(node.shape)


def _of_first(node: Any) -> Shape:
    return tuple(node.args[0].shape)


def _of_all(node: Any) -> Shape:
    shapes = {each.shape for each in node.args}
    return tuple(shapes.pop()) if len(shapes) == 1 else (-1,)


def _elementwise(
    name: str, arity: int, ufunc: Any, instructions: Callable[..., Real], slopes: Any = None, **traits: Any
) -> Op:
    return Op(name, arity, _of_all, ufunc, None, slopes, instructions, is_elementwise=True, **traits)


def _series(name: str, ufunc: Any, instructions: Callable[..., Real], slopes: Any, **traits: Any) -> Op:
    return _elementwise(name, ufunc.nin, ufunc, instructions, slopes, is_series=True, **{"cost": 25} | traits)


def _step(name: str, arity: int, ufunc: Any, instructions: Callable[..., Real], **traits: Any) -> Op:
    return _elementwise(name, arity, ufunc, instructions, jumps=True, sees_last_bit=True, **traits)


def _test(name: str, ufunc: Any, instructions: Callable[..., Real], **traits: Any) -> Op:
    return _elementwise(name, ufunc.nin, ufunc, instructions, is_condition=True, is_exact=True, **traits)


def _power_slopes(y: Any, base: Any, exponent: Any) -> list[Any]:
    by_base = np.where(exponent == 0, 0, exponent * np.power(base, exponent - 1))
    return [by_base, np.where(y == 0, 0, y * np.log(base))]


def _gammainc_slopes(y: Any, a: Any, x: Any) -> list[Any]:
    return [GAMMAINC_BY_SHAPE.each(a, x), GAMMA_DENSITY.each(a, x)]


def _density_by_shape(density: Any, a: Any, x: Any) -> Any:
    return np.where(density == 0, 0, density * (np.log(x) - DIGAMMA.each(a)))


def _density_slopes(y: Any, a: Any, x: Any) -> list[Any]:
    """The density of the shape a − 1 is y (a − 1) / x, and has a value at x = 0."""
    of_less = np.where(a < 1, y * (a - 1) / x, GAMMA_DENSITY.each(a - 1, x))
    return [_density_by_shape(y, a, x), of_less - y]


def _by_shape_slopes(y: Any, a: Any, x: Any) -> list[Any]:
    refusal = "gammainc and gammaincc have no second derivative by their shape. Keep states out of the shape."
    return [refusal, _density_by_shape(GAMMA_DENSITY.each(a, x), a, x)]


def _bell(x: Any) -> Any:
    return 2 / np.sqrt(np.pi) * np.exp(-x * x)


def _bit_and(a: Any, b: Any) -> Any:
    return np.where(np.isfinite(a + b), np.int64(a) & np.int64(b), np.nan)


def _same(x: Any) -> Any:
    return x


def _first(x: Any, other: Any) -> Any:
    return x


# Arithmetic. In a tie, `min` and `max` follow their first argument, and `abs` the positive side.
ADD = _elementwise("add", 2, np.add, Real.__add__, lambda y, a, b: [1, 1], is_exact=True)
SUB = _elementwise("sub", 2, np.subtract, Real.__sub__, lambda y, a, b: [1, -1], is_exact=True)
NEG = _elementwise("neg", 1, np.negative, Real.__neg__, lambda y, x: [-1], is_exact=True)
MUL = _elementwise("mul", 2, np.multiply, Real.__mul__, lambda y, a, b: [b, a])
DIV = _elementwise("div", 2, np.divide, Real.__truediv__, lambda y, a, b: [1 / b, (1 / b, y, -1)])
MOD = _elementwise("mod", 2, np.mod, real.remainder, lambda y, a, b: [1, -(a // b)], sees_last_bit=True)
ABS = _elementwise("abs", 1, np.abs, real.call("fabs"), lambda y, x: [np.where(x < 0, -1, 1)], is_exact=True)
MIN = _elementwise("min", 2, np.minimum, real.minimum, lambda y, a, b: [~(b < a), b < a], is_exact=True)
MAX = _elementwise("max", 2, np.maximum, real.maximum, lambda y, a, b: [~(a < b), a < b], is_exact=True)
WHERE = _elementwise(
    "where", 3, np.where, real.where, lambda y, c, a, b: [None, c, ~c], conditions=1, is_exact=True
)
# It keeps a product from fusing with the sum that reads it.
BARRIER = _elementwise("barrier", 1, _same, _same, lambda y, x: [1], is_exact=True)
# These two change only derivatives. None passes through the first, and the second gains that of its second argument.
HELD = _elementwise("held", 1, _same, _same, is_exact=True)
NUDGE = _elementwise("nudge", 2, _first, _first, lambda y, x, by: [1, 1], is_exact=True)

# Functions.
_FROM_ZERO: dict[str, Any] = {"is_steep": True, "sees_last_bit": True}
SQRT = _elementwise("sqrt", 1, np.sqrt, real.call("sqrt"), lambda y, x: [0.5 / y], **_FROM_ZERO)
POW = _series("pow", np.power, series.power, _power_slopes, is_steep=True, cost=70)
EXP = _series("exp", np.exp, series.exp, lambda y, x: [y])
EXPM1 = _series("expm1", np.expm1, series.expm1, lambda y, x: [np.exp(x)])
LOG = _series("log", np.log, series.log, lambda y, x: [1 / x], **_FROM_ZERO)
LOG2 = _series("log2", np.log2, series.log2, lambda y, x: [1 / np.log(2) / x], **_FROM_ZERO)
LOG10 = _series("log10", np.log10, series.log10, lambda y, x: [1 / np.log(10) / x], **_FROM_ZERO)
LOG1P = _series("log1p", np.log1p, series.log1p, lambda y, x: [1 / (x + 1)], is_steep=True)
SIN = _series("sin", np.sin, series.sin, lambda y, x: [np.cos(x)])
COS = _series("cos", np.cos, series.cos, lambda y, x: [-np.sin(x)])
# For error control. They are within 4e-16 of those two, and take under half the time.
QUICK_SIN = _series(
    "quick_sin",
    Special("quick_sin", 1, lambda _, x: np.sin(x)),
    series.quick_sin,
    lambda y, x: [np.cos(x)],
)
QUICK_COS = _series(
    "quick_cos",
    Special("quick_cos", 1, lambda _, x: np.cos(x)),
    series.quick_cos,
    lambda y, x: [-np.sin(x)],
)
TANH = _series("tanh", np.tanh, series.tanh, lambda y, x: [1 - y * y])
ARCTAN = _series("arctan", np.arctan, series.arctan, lambda y, x: [1 / (x * x + 1)])

# SciPy's functions, and those that their slopes need.
LOGIT = _series("logit", Special("logit"), normal.logit, lambda y, p: [1 / (p * (1 - p))], **_FROM_ZERO)
ERF = _series("erf", Special("erf"), normal.erf, lambda y, x: [_bell(x)], cost=80)
ERFC = _series("erfc", Special("erfc"), normal.erfc, lambda y, x: [-_bell(x)], cost=80)
NDTR = _series(
    "ndtr", Special("ndtr"), normal.ndtr, lambda y, x: [np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)], cost=80
)
_GAMMA: dict[str, Any] = _FROM_ZERO | {"cost": 150}
_NO_THIRD = "gammaln has no third derivative, nor digamma a second. Keep states out of its argument."
TRIGAMMA = _series("trigamma", special.TRIGAMMA, gamma.trigamma, lambda y, x: [_NO_THIRD], **_GAMMA)
DIGAMMA = _series("digamma", Special("psi"), gamma.digamma, lambda y, x: [TRIGAMMA.each(x)], **_GAMMA)
GAMMALN = _series("gammaln", Special("gammaln"), gamma.gammaln, lambda y, x: [DIGAMMA.each(x)], **_GAMMA)
_LOOPS: dict[str, Any] = _FROM_ZERO | {"cost": 600}
GAMMAINC = _series("gammainc", Special("gammainc", 2), incomplete.lower, _gammainc_slopes, **_LOOPS)
GAMMAINCC = _series(
    "gammaincc",
    Special("gammaincc", 2),
    incomplete.upper,
    lambda y, a, x: [-slope for slope in _gammainc_slopes(y, a, x)],
    **_LOOPS,
)
GAMMAINC_BY_SHAPE = _series(
    "gammainc_by_shape", special.BY_SHAPE, incomplete.by_shape, _by_shape_slopes, **_LOOPS
)
GAMMA_DENSITY = _series("gamma_density", special.DENSITY, incomplete.density, _density_slopes, **_GAMMA)
# For the length of a step. It is within a tenth of a power of a positive number, and takes five instructions.
ROUGH_POW = Op("rough_pow", 2, _of_all, np.power, instructions=series.rough_power, is_series=True)

# Whole numbers.
FLOOR = _step("floor", 1, np.floor, real.call("floor"), is_exact=True)
CEIL = _step("ceil", 1, np.ceil, real.call("ceil"), is_exact=True)
RINT = _step("rint", 1, np.rint, real.call("rint"), is_exact=True)
FLOORDIV = _step("floordiv", 2, np.floor_divide, real.floor_divide)
BIT_AND = _step("bit_and", 2, _bit_and, real.bit_and)

# Conditions.
LT = _test("lt", np.less, Real.__lt__, jumps=True)
LE = _test("le", np.less_equal, Real.__le__, jumps=True)
EQ = _test("eq", np.equal, Real.equals, jumps=True, sees_last_bit=True)
ISNAN = _test("isnan", np.isnan, Real.is_nan)
AND = _test("and", np.logical_and, Real.__and__, conditions=2)
OR = _test("or", np.logical_or, Real.__or__, conditions=2)
NOT = _test("not", np.logical_not, Real.__invert__, conditions=1)

# Arrays. The data of each is in the comment.
CONSTANT = Op("constant", 0, _own, meaning=lambda node: np.array([node.data]), is_exact=True)  # a float
TABLE = Op("table", 0, _own, meaning=lambda node: node.data.dense()[None], is_exact=True)  # Numbers
VARIABLE = Op("variable", 0, _own)  # program.Variable
VIEW = Op("view", 1, _own, meaning=picks.view, takes_indices=True, is_exact=True)  # Picks
SCATTER = Op("scatter", 2, _of_first, meaning=picks.scatter, takes_indices=True, is_exact=True)  # Scatter
REPLACE = Op("replace", 2, _of_all, lambda old, new: new)  # how a scatter combines when it only assigns
CUMSUM = Op("cumsum", 1, _of_first, meaning=lambda node, x: np.cumsum(x, axis=1))  # along the first axis
MATVEC = Op(  # Matrices. Its second argument is the number of the matrix.
    "matvec",
    2,
    lambda node: node.data.shape_of(node.args[0].shape),
    meaning=lambda node, x, which: node.data.multiply(x, which),
    cost=1000,
)
DRAW = Op("draw", 5, _of_first, sees_last_bit=True, cost=60)  # chance.Draw

# Linear algebra: sparse, as in `elimination.py`, and then dense, as in `dense.py`. No derivative passes through
# factors. The arguments of a solve are the right side, the factors, and the matrix that they are of.
FACTOR = Op("factor", 1, _of_first, meaning=factors.sparse_factors, cost=100)  # elimination.Pattern
SOLVE = Op("solve", 3, _of_first, meaning=factors.sparse_solution, cost=100)  # elimination.System
LU = Op("lu", 1, _of_first, meaning=factors.dense_factors, cost=100)
LEFT_DIVIDE = Op("left_divide", 3, _of_first, meaning=factors.dense_solution, cost=100)
RADIUS = Op("radius", 1, lambda node: _of_first(node)[:1], meaning=factors.radii, cost=1000)

# Only in equations. `language/equations.py` says what each is.
PARAMETER, DATA, DATED = (Op(name, 0, _own) for name in ("parameter", "data", "dated"))
STATE, MORNING, FLOW, OUTPUT = (Op(name, 0, _own) for name in ("state", "morning", "flow", "output"))
DAY, TIME, DT, COUNTED = (Op(name, 0, lambda node: ()) for name in ("day", "time", "dt", "counted"))
DELAYED, LAGGED = Op("delayed", 2, _own), Op("lagged", 2, _own)
INDEX, CONTINUOUS = (Op(name, 1, _of_first, _same) for name in ("index", "continuous"))
MATRIX_POWER = Op("matrix_power", 2, _of_first, meaning=lambda node, *given: _matrix_power(*given))
ONLY_IN_EQUATIONS = {PARAMETER, DATA, DATED, STATE, MORNING, FLOW, OUTPUT, DAY, TIME, DT, COUNTED, DELAYED}
ONLY_IN_EQUATIONS |= {LAGGED, INDEX, CONTINUOUS, MATRIX_POWER}

# Made by passes.
DECIDED = Op("decided", 1, _of_first, _same, is_condition=True, is_exact=True)  # its value in this sweep
# Both are 0, except to `forward`: a derivative; and the largest value, over the directions, of what reads those.
CHANGE, WORST = (Op(name, 1, _of_first, np.zeros_like) for name in ("change", "worst"))
MUL_ADD = Op("mul_add", 3, _of_all, lambda a, b, c: a * b + c, instructions=Real.mul_add)
MUL_SUB = Op("mul_sub", 3, _of_all, lambda a, b, c: a * b - c, instructions=lambda a, b, c: a.mul_add(b, -c))
SUB_MUL = Op(
    "sub_mul", 3, _of_all, lambda a, b, c: c - a * b, instructions=lambda a, b, c: (-a).mul_add(b, c)
)
DOT = Op("dot", 3, _of_first, meaning=lambda node, base, a, b: picks.scatter(node, base, a * b))  # Scatter
SLIDE = Op("slide", 1, _of_first, meaning=lambda node, x: np.roll(x, node.data.by, 1 + node.data.axis))

# Only while one assignment is scheduled. `kernels/schedule.py` says what each is.
COPY = Op("copy", 1, _of_first, _same, instructions=_same)
PATCH = Op("patch", 3, _of_first)
WRITE = Op("write", 1, _of_first)
ONLY_IN_SCHEDULES = {COPY, PATCH, WRITE}


def _matrix_power(matrices: Any, powers: Any) -> Any:
    each = np.broadcast_to(powers, max(len(matrices), len(powers))).astype(int).tolist()
    return np.array([np.linalg.matrix_power(matrices[k % len(matrices)], n) for k, n in enumerate(each)])


def by_ufunc() -> dict[Any, Op]:
    """The operations that NumPy's dispatch can reach."""
    elementwise = (op for op in BY_NAME.values() if op.is_elementwise)
    return {op.ufunc: op for op in elementwise if isinstance(op.ufunc, np.ufunc | Special)}

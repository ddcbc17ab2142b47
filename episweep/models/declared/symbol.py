"""The stand-in for a number that a user's functions are called with. It records what is done to it."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from episweep.errors import suggest
from episweep.models.declared.graph import Graph

_SAME_NAME = ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor", "ceil")


class Unsupported(Exception):
    """The text is the cause and the mend."""


class Trace:
    """One call of a user's function. It takes the `planned` way at each `if`, and beyond them the true one."""

    def __init__(self, graph: Graph, planned: dict[int, bool]) -> None:
        self.graph, self.decisions = graph, dict(planned)

    def node(self, value: object) -> int:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Symbol):
            return value.node
        if isinstance(value, numbers.Real | np.bool_):
            return self.graph.constant(float(value))
        raise Unsupported(f"{value!r:.60} is not a number. Use numbers, parameters, states and inputs.")

    def apply(self, operation: str, *operands: object) -> "Symbol":
        return Symbol(self, self.graph.apply(operation, *map(self.node, operands)))


_MOST_DECISIONS = 64


def _binary(operation: str, reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    def apply(symbol: "Symbol", other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return np.frompyfunc(lambda item: apply(symbol, item), 1, 1)(other)
        return symbol.trace.apply(operation, *((other, symbol) if reflected else (symbol, other)))

    return apply


def _unary(operation: str) -> Callable[["Symbol"], "Symbol"]:
    return lambda symbol: symbol.trace.apply(operation, symbol)


class Symbol:
    def __init__(self, trace: Trace, node: int, labels: tuple[str, ...] = ()) -> None:
        self.trace, self.node, self.labels = trace, node, labels

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", True)
    __truediv__, __rtruediv__ = _binary("truediv"), _binary("truediv", True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", True)
    __lt__, __le__, __gt__, __ge__ = _binary("lt"), _binary("le"), _binary("lt", True), _binary("le", True)
    __and__, __rand__, __or__, __ror__ = _binary("and"), _binary("and"), _binary("or"), _binary("or")
    __neg__, __abs__, __invert__ = _unary("neg"), _unary("abs"), _unary("not")
    __floor__, __ceil__ = _unary("floor"), _unary("ceil")
    # NumPy calls these on the items of an array.
    exp, log, sqrt, sin, cos, tanh = map(_unary, _SAME_NAME[:6])

    def __pos__(self) -> "Symbol":
        return self

    def __floordiv__(self, other: object) -> Any:
        return math.floor(self / other)

    def __mod__(self, other: Any) -> Any:
        return self - (self // other) * other

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str) and self.labels:
            if other not in self.labels:
                raise Unsupported(
                    f"{other} is not one of this parameter's labels. {suggest(other, self.labels)}"
                )
            other = self.labels.index(other)
        return self.trace.apply("eq", self, other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __bool__(self) -> bool:
        if len(self.trace.decisions) > _MOST_DECISIONS:
            raise Unsupported("a loop's length, or too many ifs, depend on the model's values. Use np.where.")
        return self.trace.decisions.setdefault(self.trace.graph.condition(self.node), True)

    def __float__(self) -> NoReturn:
        raise Unsupported(
            "this needs one plain number, but a value here stands for many scenarios. Use arithmetic and NumPy's "
            "functions (np.exp, not math.exp); for a table by day, return it as a list from inputs."
        )

    __int__ = __index__ = __round__ = __hash__ = __float__

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        name, apply = ufunc.__name__, self.trace.apply
        if method != "__call__" or options or name not in (*_SAME_NAME, *_UFUNCS):
            raise Unsupported(
                f"np.{name} is not available. Use {', '.join(_SAME_NAME)}, minimum, maximum or where."
            )
        function = (lambda x: apply(name, x)) if name in _SAME_NAME else lambda *xs: _UFUNCS[name](apply, *xs)
        return np.frompyfunc(function, len(operands), 1)(*(np.array(x, dtype=object) for x in operands))

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.where and len(operands) == 3:
            return self.trace.apply("where", *operands)
        if function is np.clip and len(operands) == 3:
            value, low, high = operands
            value = value if low is None else self.trace.apply("max", value, low)
            return value if high is None else self.trace.apply("min", value, high)
        raise Unsupported(
            f"np.{function.__name__} is not available in this form. Use arithmetic, np.where or np.clip."
        )


def _as(operation: str, reflected: bool = False) -> Callable[..., Any]:
    return lambda apply, *operands: apply(operation, *operands[:: -1 if reflected else 1])


_RENAMED = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "power": "pow",
    "negative": "neg",
    "absolute": "abs",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "less": "lt",
    "less_equal": "le",
    "equal": "eq",
    "logical_and": "and",
    "logical_or": "or",
    "logical_not": "not",
    "bitwise_and": "and",
    "bitwise_or": "or",
}
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: _as(operation) for name, operation in _RENAMED.items()},
    "greater": _as("lt", True),
    "greater_equal": _as("le", True),
    "not_equal": lambda apply, x, y: ~apply("eq", x, y),
    "square": lambda apply, x: apply("mul", x, x),
    "log10": lambda apply, x: apply("log", x) / math.log(10),
}

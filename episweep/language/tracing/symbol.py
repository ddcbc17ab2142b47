"""The stand-ins for numbers and arrays that a user's functions are called with. They record what is done."""

import datetime as dt
import numbers as kinds
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from episweep.errors import suggest
from episweep.language import graph, numbers
from episweep.language.blame import Unsupported
from episweep.language.graph import Node
from episweep.language.tracing import indexing
from episweep.language.tracing.indexing import Selection
from episweep.language.tracing.trace import Named, Trace, fitted, joined

# NumPy's functions and ufuncs, by name, which `functions` fills. Each takes the trace first.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
_MOST_UNROLLED = 4096


def named(trace: Trace, value: object) -> Named:
    """Whatever a function may use as a number or an array."""
    if isinstance(value, Symbol):
        return Named(value.node, value.names)
    if isinstance(value, kinds.Real | np.bool_):
        return Named(graph.constant(float(value)))
    if isinstance(value, dt.date):
        return Named(graph.constant(value.toordinal() - trace.first_day.toordinal()))
    if isinstance(value, list | tuple) and any(isinstance(each, Symbol | list | tuple) for each in value):
        return named(trace, FUNCTIONS["stack"](trace, value))
    if hasattr(value, "toarray"):
        raise Unsupported(
            "a sparse matrix cannot be used as it is. Declare it among the tables, and read it from m."
        )
    array = np.asarray(value) if hasattr(value, "__len__") and not isinstance(value, str | dict) else None
    if array is not None and array.dtype == object:
        return named(trace, array.item() if array.ndim == 0 else FUNCTIONS["stack"](trace, list(array)))
    if array is None or array.dtype.kind not in "biuf":
        raise Unsupported(f"{value!r:.60} is not a number. Use numbers, parameters, states and inputs.")
    return Named(numbers.literal(array), (None,) * array.ndim)


def symbol(trace: Trace, value: Named, held: bool = False, labels: tuple[str, ...] = ()) -> "Symbol":
    trace.count(value.node.shape)
    return (Array if value.names else Symbol)(trace, value, held, labels)


def apply(trace: Trace, op: str, *operands: object) -> "Symbol":
    values = [named(trace, each) for each in operands]
    names = joined(values)[1]
    return symbol(trace, Named(graph.apply(op, *(each.node for each in values)), names))


def unrolled(value: Any) -> Any:
    """With arrays as NumPy's own arrays of single symbols, on which NumPy can do the rest."""
    if isinstance(value, list | tuple):
        return type(value)(map(unrolled, value))
    if not isinstance(value, Symbol):
        return value
    if value.size > _MOST_UNROLLED:
        raise Unsupported(f"it would be done element by element, on more than {_MOST_UNROLLED:,}")
    found = np.empty(value.shape, object)
    for place in np.ndindex(value.shape):
        found[place] = value[place]
    return found


def _by_elements(trace: Trace, name: str, function: Callable[[], Any]) -> Any:
    try:
        found = function()
    except (TypeError, AttributeError, Unsupported):
        raise Unsupported(f"{name} is not available in this form. docs/language.md lists what is.") from None
    is_array = isinstance(found, np.ndarray) and found.dtype == object
    return symbol(trace, named(trace, found)) if is_array else found


def _operator(op: str, reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    return lambda x, other: apply(x.trace, op, *((other, x) if reflected else (x, other)))


def _unary(op: str) -> Callable[["Symbol"], "Symbol"]:
    return lambda x: apply(x.trace, op, x)


def _method(name: str) -> Callable[..., Any]:
    return lambda x, *given, **options: FUNCTIONS[name](x.trace, x, *given, **options)


class Symbol:
    """One number. It has no length, so that NumPy can gather it into an array of objects."""

    def __init__(self, trace: Trace, value: Named, held: bool = False, labels: tuple[str, ...] = ()) -> None:
        self.trace, self._node, self.names, self.held, self.labels = (
            trace,
            value.node,
            value.names,
            held,
            labels,
        )
        self._part_of: tuple[Array, Selection] | None = None

    @property
    def node(self) -> Node:
        return self._part_of[1].of(self._part_of[0].node).node if self._part_of else self._node

    shape = property(lambda x: x._node.shape)
    ndim = property(lambda x: len(x.names))
    size = property(lambda x: x._node.size)
    T = property(_method("transpose"))
    dtype = np.dtype(np.float64)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __floordiv__, __rfloordiv__ = _operator("floordiv"), _operator("floordiv", True)
    __mod__, __rmod__ = _operator("mod"), _operator("mod", True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", True)
    __lt__, __le__, __gt__, __ge__ = (
        _operator("lt"),
        _operator("le"),
        _operator("lt", True),
        _operator("le", True),
    )
    __and__, __rand__, __or__, __ror__ = _operator("and"), _operator("and"), _operator("or"), _operator("or")
    __xor__ = __rxor__ = _method("logical_xor")
    __neg__, __abs__, __invert__ = _unary("neg"), _unary("abs"), _unary("not")
    __floor__, __ceil__ = _unary("floor"), _unary("ceil")
    __matmul__, __round__, __pos__ = _method("matmul"), _method("round"), _method("copy")
    # NumPy calls these on the items of an array of objects.
    exp, expm1, log, log1p, sqrt, rint = map(_unary, ("exp", "expm1", "log", "log1p", "sqrt", "rint"))
    sin, cos, tanh = map(_unary, ("sin", "cos", "tanh"))
    sum, mean, max, min, any, all = map(_method, ("sum", "mean", "max", "min", "any", "all"))
    cumsum, dot, clip, round, copy = map(_method, ("cumsum", "dot", "clip", "round", "copy"))
    astype, squeeze, swapaxes = map(_method, ("astype", "squeeze", "swapaxes"))

    def transpose(self, *axes: Any) -> Any:
        return FUNCTIONS["transpose"](self.trace, self, axes[0] if len(axes) == 1 else axes or None)

    def __rmatmul__(self, other: object) -> Any:
        return FUNCTIONS["matmul"](self.trace, other, self)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str) and self.labels:
            if other not in self.labels:
                raise Unsupported(
                    f"{other} is not one of this parameter's labels. {suggest(other, self.labels)}"
                )
            other = self.labels.index(other)
        return apply(self.trace, "eq", self, other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __bool__(self) -> bool:
        if self.size != 1:
            raise Unsupported("an if, max or min needs one value, not an array. Use np.where or np.maximum.")
        return self.trace.decide(graph.condition(graph.narrow(self.node, [])))

    def __float__(self) -> NoReturn:
        raise Unsupported(
            "this needs one plain number, but a value here stands for many scenarios. Use arithmetic and NumPy's "
            "functions (np.exp, not math.exp). To fill an array, start from m.zeros or np.zeros_like, not np.zeros. "
            "To look a value up, declare the array as a Table, or return a list by day from inputs."
        )

    __int__ = __index__ = __hash__ = __float__

    def _selection(self, key: Any) -> Selection:
        items = [self._index(each) for each in (key if isinstance(key, tuple) else [key])]
        return indexing.select(self.trace, Named(self.node, self.names), items)

    def _index(self, item: Any) -> Any:
        if isinstance(item, list | np.ndarray) and [
            x for x in np.ravel(np.array(item, object)) if isinstance(x, Symbol)
        ]:
            return named(self.trace, item)
        return named(self.trace, item) if isinstance(item, Symbol) else item

    def part(self, selection: Selection) -> "Symbol":
        found = symbol(self.trace, selection.of(self.node), self.held and selection.is_view, self.labels)
        if isinstance(self, Array) and isinstance(found, Array) and selection.is_view and not self.held:
            found._part_of = self, selection
        return found

    def __getitem__(self, key: Any) -> "Symbol":
        return self.part(self._selection(key))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        target = options.pop("out", [None])[0]
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if name not in FUNCTIONS or (options and method == "__call__"):
            raise Unsupported(
                f"np.{name} is not available{' in this form' * bool(options)}. docs/language.md lists what is."
            )
        found = FUNCTIONS[name](self.trace, *operands, **options)
        if target is None:
            return found
        if isinstance(target, np.ndarray) and target.dtype != object:
            raise Unsupported(
                "a plain array cannot take the model's values. Start from m.zeros, or write x = x + y."
            )
        target[...] = unrolled(found) if isinstance(target, np.ndarray) else found
        return target

    def __array_function__(self, function: Any, types: Any, operands: Sequence[Any], options: Any) -> Any:
        name = function.__name__
        if name in FUNCTIONS:
            return FUNCTIONS[name](self.trace, *operands, **options)
        plain = {key: unrolled(value) for key, value in options.items()}
        return _by_elements(
            self.trace, f"np.{name}", lambda: function._implementation(*unrolled(operands), **plain)
        )


def _in_place(op: str) -> Callable[["Array", Any], Any]:
    def change(x: "Array", other: Any) -> Any:
        found = apply(x.trace, op, x, other)
        if x.held or found.shape != x.shape:
            return found
        x.names = found.names
        x.become(found.node)
        return x

    return change


class Array(Symbol):
    """As in NumPy, a change to an array is seen through every name for it and every slice of it."""

    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = map(_in_place, ("add", "sub", "mul", "div", "pow"))

    def __len__(self) -> int:
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Symbol]:
        return (self[k] for k in range(len(self)))

    def become(self, node: Node) -> None:
        if self._part_of:
            self._part_of[0].assign(self._part_of[1], node)
        self._node = node

    def assign(self, at: Selection, node: Node) -> None:
        self.become(graph.put("set", self.node, node, at.picks, at.indices))

    def __setitem__(self, key: Any, value: object) -> None:
        if self.held:
            raise Unsupported("what m holds cannot be changed. Assign into a copy: x = m.name.copy().")
        if isinstance(key, Array) and key.node.is_condition and not named(self.trace, value).names:
            mask = key[(..., *[None] * (self.ndim - key.ndim))]
            return self.become(
                fitted(
                    named(self.trace, apply(self.trace, "where", mask, value, self)),
                    named(self.trace, self),
                    "this array",
                ).node
            )
        at, given = self._selection(key), named(self.trace, value)
        while len(given.names) > len(at.shape) and given.node.shape[0] == 1:
            given = Named(graph.narrow(given.node, range(1, len(given.names))), given.names[1:])
        self.trace.count(at.shape)
        return self.assign(at, fitted(given, at.of(self.node), "this part of the array").node)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.trace.dims:
            raise Unsupported(
                "NumPy cannot take the model's arrays in this way. To join arrays, use np.stack and not np.array. To "
                "fill one, start from m.zeros or np.zeros_like. To look values up, declare the array as a Table."
            )
        return unrolled(self)

    def __getattr__(self, name: str) -> Any:
        """Any other of NumPy's methods, element by element."""
        if name.startswith("_") or not hasattr(np.ndarray, name) or name in ("sort", "fill", "put", "resize"):
            raise AttributeError(f"the model's arrays have no {name}")
        if not callable(getattr(np.ndarray, name)):
            return getattr(unrolled(self), name)
        return lambda *given, **options: _by_elements(
            self.trace, f".{name}", lambda: getattr(unrolled(self), name)(*unrolled(given), **options)
        )

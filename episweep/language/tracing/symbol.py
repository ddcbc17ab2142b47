"""The stand-ins for numbers and arrays that a user's functions are called with. They record what is done."""

import contextlib
import datetime as dt
import numbers as kinds
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from episweep.errors import suggest
from episweep.io import matching
from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.ir.ops import Op
from episweep.language import constants, limits
from episweep.language.blame import Unsupported
from episweep.language.parameter import quoted_date
from episweep.language.tracing import indexing
from episweep.language.tracing.indexing import Selection
from episweep.language.tracing.trace import Named, Trace, fitted, joined

# NumPy's functions and ufuncs, by name, which `functions` fills. Each takes the trace first.
FUNCTIONS: dict[str, Callable[..., Any]] = {}


def named(trace: Trace, value: object) -> Named:
    """Whatever a function may use as a number or an array."""
    if isinstance(value, Symbol):
        return Named(value.node, value.names)
    if isinstance(value, kinds.Real | np.bool_):
        return Named(graph.constant(float(value)))
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    if isinstance(value, dt.date):
        return Named(graph.constant(value.toordinal() - trace.first_day.toordinal()))
    if constants.has_labels(value, trace.dims):
        values, names = constants.matched(value, trace.dims)
        return Named(named(trace, values).node, names)
    if isinstance(value, list | tuple) and any(
        isinstance(each, Symbol | list | tuple) or matching.is_labelled(each) for each in value
    ):
        return named(trace, FUNCTIONS["stack"](trace, value))
    if hasattr(value, "toarray"):
        raise Unsupported(
            "a sparse matrix cannot be used as it is. Declare it among the tables, and read it from m."
        )
    array = np.asarray(value) if hasattr(value, "__len__") and not isinstance(value, str | dict) else None
    if array is not None and array.dtype == object:
        return named(trace, array.item() if array.ndim == 0 else FUNCTIONS["stack"](trace, list(array)))
    if array is None or array.dtype.kind not in "biuf":
        raise Unsupported(
            quoted_date(value)
            or f"{value!r:.60} is not a number. Use numbers, parameters, states and inputs."
        )
    return Named(numbers.literal(array), (None,) * array.ndim)


def symbol(trace: Trace, value: Named, held: bool = False, labels: tuple[str, ...] = ()) -> "Symbol":
    trace.count(value.node)
    return (Array if value.names else Symbol)(trace, value, held, labels)


def _refuse_inverted(truth: object) -> None:
    if isinstance(truth, Symbol) and truth.is_inverted:
        raise Unsupported(
            "~ turns over the bits of a whole number, so ~0 and ~1 both count as true. Write x == 0, or give a "
            "parameter that is a switch low=0 and high=1."
        )


def apply(trace: Trace, op: Op, *operands: object) -> "Symbol":
    if op is ops.WHERE:
        _refuse_inverted(operands[0])
    values = [named(trace, each) for each in operands]
    names = joined(values)[1]
    result = symbol(trace, Named(graph.apply(op, *(each.node for each in values)), names))
    result.of_conditions = op.is_condition
    return result


def unrolled(value: Any, made: list[tuple["Array", Any, Any]] | None = None) -> Any:
    """With arrays as NumPy's own arrays of single symbols, on which NumPy can do the rest.

    An array of conditions becomes plain, by an `if` on each. `made` gathers each array, its items and a copy of them.
    """
    if isinstance(value, list | tuple):
        return type(value)(unrolled(each, made) for each in value)
    if not isinstance(value, Symbol):
        return value
    if value.size > limits.UNROLLED:
        raise Unsupported(
            f"this would be done element by element, on more than the limit of {limits.UNROLLED:,}. Use a "
            "function that docs/language.md lists."
        )
    items = np.empty(value.shape, object)
    for place in np.ndindex(value.shape):
        items[place] = value[place]
    if isinstance(value, Array) and value.is_mask and not value.call.dims:
        return items.astype(bool)
    if isinstance(value, Array) and made is not None:
        made.append((value, items, items.copy()))
    return items


def _matched(trace: Trace, value: Any) -> Any:
    """With whatever has labels in the order of the model's."""
    if isinstance(value, list | tuple):
        return type(value)(_matched(trace, each) for each in value)
    return constants.matched(value, trace.dims)[0] if constants.has_labels(value, trace.dims) else value


def _by_elements(trace: Trace, name: str, function: Callable[..., Any], given: Any, options: Any) -> Any:
    """What NumPy changes in place, as `np.fill_diagonal` does, is written back."""
    made: list[tuple[Array, Any, Any]] = []
    given, options = _matched(trace, tuple(given)), {key: _matched(trace, x) for key, x in options.items()}
    given, options = unrolled(tuple(given), made), {key: unrolled(x, made) for key, x in options.items()}
    try:
        result = function(*given, **options)
    except (TypeError, AttributeError, Unsupported):
        raise Unsupported(f"{name} is not available in this form. docs/language.md lists what is.") from None
    for array, items, before in made:
        if any(x is not y for x, y in zip(items.flat, before.flat, strict=True)):
            array[...] = items
    is_array = isinstance(result, np.ndarray) and result.dtype == object and result.size
    return symbol(trace, named(trace, result)) if is_array else result


def _call(trace: Trace, name: str, numpys: Callable[..., Any], given: Any, options: Any) -> Any:
    """On whole arrays where that is known, and otherwise by NumPy's own function."""
    if name == "interp":  # Its points are plain lists, whatever labels they have.
        given = [given[0], *(np.asarray(x) if matching.is_labelled(x) else x for x in given[1:])]
    if name in FUNCTIONS:
        with contextlib.suppress(TypeError):  # It does not take these arguments.
            return FUNCTIONS[name](trace, *given, **options)
    return _by_elements(trace, f"np.{name}", numpys, given, options)


def _operator(op: Op, reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    return lambda x, other: apply(x.call, op, *((other, x) if reflected else (x, other)))


def _unary(op: Op) -> Callable[["Symbol"], "Symbol"]:
    return lambda x: apply(x.call, op, x)


def _method(name: str) -> Callable[..., Any]:
    def numpys(x: Any, *given: Any, **options: Any) -> Any:
        return getattr(x, name)(*given, **options)

    return lambda x, *given, **options: _call(x.call, name, numpys, (x, *given), options)


class Symbol:
    """One number. It has no length, so that NumPy can gather it into an array of objects."""

    of_conditions = False  # though its node may be plain numbers, as when they are known already
    is_inverted = False  # It is ~ of a whole number.

    def __init__(self, trace: Trace, value: Named, held: bool = False, labels: tuple[str, ...] = ()) -> None:
        self.call = trace  # The name `trace` is one of NumPy's methods.
        self._node, self.names, self.held, self.labels = value.node, value.names, held, labels
        self._part_of: tuple[Array, Selection] | None = None

    @property
    def node(self) -> Node:
        return self._part_of[1].of(self._part_of[0].node).node if self._part_of else self._node

    shape = property(lambda x: x._node.shape)
    ndim = property(lambda x: len(x.names))
    size = property(lambda x: x._node.size)
    is_mask = property(lambda x: x.of_conditions or x.node.is_condition)
    T = property(_method("transpose"))
    # pandas then leaves `series * symbol` to the symbol, which matches the labels.
    __pandas_priority__ = property(lambda x: 5000 if x.call.dims else -1)

    __add__, __radd__ = _operator(ops.ADD), _operator(ops.ADD, True)
    __sub__, __rsub__ = _operator(ops.SUB), _operator(ops.SUB, True)
    __mul__, __rmul__ = _operator(ops.MUL), _operator(ops.MUL, True)
    __truediv__, __rtruediv__ = _operator(ops.DIV), _operator(ops.DIV, True)
    __floordiv__, __rfloordiv__ = _operator(ops.FLOORDIV), _operator(ops.FLOORDIV, True)
    __mod__, __rmod__ = _operator(ops.MOD), _operator(ops.MOD, True)
    __pow__, __rpow__ = _operator(ops.POW), _operator(ops.POW, True)
    __lt__ = _operator(ops.LT)
    __le__ = _operator(ops.LE)
    __gt__ = _operator(ops.LT, True)
    __ge__ = _operator(ops.LE, True)
    __and__ = __rand__ = _method("bitwise_and")
    __or__ = __ror__ = _method("bitwise_or")
    __xor__ = __rxor__ = _method("bitwise_xor")
    __lshift__, __rshift__, __invert__ = map(_method, ("left_shift", "right_shift", "invert"))
    __neg__, __abs__ = _unary(ops.NEG), _unary(ops.ABS)
    __floor__, __ceil__ = _unary(ops.FLOOR), _unary(ops.CEIL)
    __matmul__, __round__, __pos__ = _method("matmul"), _method("round"), _method("copy")
    # NumPy calls these on the items of an array of objects.
    exp, expm1, log, log1p, sqrt, rint = map(_method, ("exp", "expm1", "log", "log1p", "sqrt", "rint"))
    sin, cos, tan, arctan, tanh = map(_method, ("sin", "cos", "tan", "arctan", "tanh"))
    sum, mean, max, min, any, all = map(_method, ("sum", "mean", "max", "min", "any", "all"))
    cumsum, dot, clip, round, copy = map(_method, ("cumsum", "dot", "clip", "round", "copy"))
    astype, squeeze, swapaxes = map(_method, ("astype", "squeeze", "swapaxes"))
    ravel, flatten, log10, log2 = map(_method, ("ravel", "flatten", "log10", "log2"))
    conjugate = _method("copy")

    def transpose(self, *axes: Any) -> Any:
        return FUNCTIONS["transpose"](self.call, self, axes[0] if len(axes) == 1 else axes or None)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return _method("reshape")(self, shape[0] if len(shape) == 1 else shape, **options)

    def __divmod__(self, other: object) -> Any:
        return self // other, self % other

    def __rlshift__(self, other: object) -> Any:
        return FUNCTIONS["left_shift"](self.call, other, self)

    def __rrshift__(self, other: object) -> Any:
        return FUNCTIONS["right_shift"](self.call, other, self)

    def __rmatmul__(self, other: object) -> Any:
        return FUNCTIONS["matmul"](self.call, other, self)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str) and self.labels:
            if other not in self.labels:
                raise Unsupported(
                    f"{other} is not one of this parameter's labels. {suggest(other, self.labels)}"
                )
            other = self.labels.index(other)
        return apply(self.call, ops.EQ, self, other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __bool__(self) -> bool:
        if self.size != 1:
            raise Unsupported("an if, max or min needs one value, not an array. Use np.where or np.maximum.")
        _refuse_inverted(self)
        return self.call.decide(graph.condition(graph.narrow(self.node, [])))

    def __float__(self) -> NoReturn:
        raise Unsupported(
            "this needs one plain number, but a value here stands for many scenarios. Use arithmetic and NumPy's "
            "functions (np.exp, not math.exp). To fill an array, start from m.zeros or np.zeros_like, not np.zeros. "
            "To look a value up, declare the array as a Table, or return a list by day from inputs."
        )

    __int__ = __index__ = __hash__ = __float__

    def _selection(self, key: Any) -> Selection:
        items = [self._index(each) for each in (key if isinstance(key, tuple) else [key])]
        return indexing.select(self.call, Named(self.node, self.names), items)

    def _index(self, item: Any) -> Any:
        if isinstance(item, list | np.ndarray) and [
            x for x in np.ravel(np.array(item, object)) if isinstance(x, Symbol)
        ]:
            return named(self.call, item)
        if isinstance(item, Array) and item.is_mask:
            if self.call.dims:
                raise Unsupported("a condition cannot pick elements here. Write np.where(condition, x, 0).")
            return unrolled(item)
        if isinstance(item, Symbol) and item.labels:
            return indexing.Choice(named(self.call, item), item.labels)
        return named(self.call, item) if isinstance(item, Symbol) else item

    def part(self, selection: Selection) -> "Symbol":
        part = symbol(self.call, selection.of(self.node), self.held and selection.is_view, self.labels)
        if isinstance(self, Array) and isinstance(part, Array) and selection.is_view and not self.held:
            part._part_of = self, selection
        part.of_conditions = self.of_conditions
        return part

    def __getitem__(self, key: Any) -> "Symbol":
        return self.part(self._selection(key))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        target = options.pop("out", [None])[0]
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if method == "outer" and not options:
            x, y = (symbol(self.call, named(self.call, each)) for each in operands)
            result = ufunc(x[(..., *[None] * y.ndim)], y)
        elif options and method == "__call__":
            raise Unsupported(f"np.{name} is not available in this form. Use np.where.")
        else:
            result = _call(self.call, name, getattr(ufunc, method), operands, options)
        if target is None:
            return result
        if isinstance(target, np.ndarray) and target.dtype != object:
            raise Unsupported(
                "a plain array cannot take the model's values. Start from m.zeros, or write x = x + y."
            )
        target[...] = unrolled(result) if isinstance(target, np.ndarray) else result
        return target

    def __array_function__(self, function: Any, types: Any, operands: Sequence[Any], options: Any) -> Any:
        numpys = getattr(function, "_implementation", function)
        return _call(self.call, function.__name__, numpys, operands, options)


def _in_place(name: str) -> Callable[["Array", Any], Any]:
    def change(x: "Array", other: Any) -> Any:
        result = FUNCTIONS[name](x.call, x, other)
        if x.held or x.is_on_m or result.shape != x.shape:
            return result
        x.names, x.of_conditions = result.names, result.of_conditions
        x.become(result.node)
        return x

    return change


class Array(Symbol):
    """As in NumPy, a change to an array is seen through every name for it and every slice of it."""

    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = map(
        _in_place, ("add", "subtract", "multiply", "divide", "power")
    )
    __ifloordiv__, __imod__, __imatmul__ = map(_in_place, ("floor_divide", "remainder", "matmul"))
    __iand__, __ior__ = map(_in_place, ("bitwise_and", "bitwise_or"))
    dtype = np.dtype(np.float64)
    is_on_m = False  # Then += leaves it as it is, though its items can be assigned.
    flat = property(lambda x: x.ravel())

    def __len__(self) -> int:
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Symbol]:
        return (self[k] for k in range(len(self)))

    def become(self, node: Node) -> None:
        if self._part_of:
            self._part_of[0].assign(self._part_of[1], node)
        self._node = node

    def assign(self, at: Selection, node: Node) -> None:
        self.become(graph.scatter(ops.REPLACE, self.node, node, at.picks, at.indices))

    def __setitem__(self, key: Any, value: object) -> None:
        if self.held:
            raise Unsupported("what m holds cannot be changed. Assign into a copy: x = m.name.copy().")
        *before, mask = key if isinstance(key, tuple) and key else [key]
        if isinstance(mask, Array) and mask.is_mask:
            part = self[(*before, ...)] if all(isinstance(each, slice) for each in before) else None
            after = self.ndim - len(before) - mask.ndim
            if part is not None and 0 <= len(named(self.call, value).names) <= after:
                chosen = apply(self.call, ops.WHERE, mask[(..., *[None] * after)], value, part)
                return self.__setitem__((*before, ...), chosen)
        at, given = self._selection(key), named(self.call, value)
        while len(given.names) > len(at.shape) and given.node.shape[0] == 1:
            given = Named(graph.narrow(given.node, range(1, len(given.names))), given.names[1:])
        self.call.count(self.node)
        return self.assign(at, fitted(given, at.of(self.node), "this part of the array").node)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.call.dims:
            raise Unsupported(
                "NumPy cannot take the model's arrays in this way. To join arrays, use np.stack and not np.array. To "
                "fill one, start from m.zeros or np.zeros_like. To look values up, declare the array as a Table."
            )
        return unrolled(self)

    @property
    def variable(self) -> NoReturn:
        """xarray asks for this in `array * symbol`, and would go on to multiply by position."""
        raise Unsupported(
            "a DataArray cannot take the model's arrays. Put the model's array first, or use a Table."
        )

    def __getattr__(self, name: str) -> Any:
        """Any other of NumPy's methods, element by element."""
        if name.startswith("_") or not hasattr(np.ndarray, name) or name == "resize":
            raise AttributeError(f"the model's arrays have no {name}")
        if not callable(getattr(np.ndarray, name)):
            return getattr(unrolled(self), name)
        return lambda *given, **options: _by_elements(
            self.call, f".{name}", getattr(np.ndarray, name), (self, *given), options
        )

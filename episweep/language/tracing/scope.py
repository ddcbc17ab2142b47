"""The `m` of a user's function."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

from episweep.errors import suggest
from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language import names
from episweep.language.blame import Unsupported
from episweep.language.tracing import indexing
from episweep.language.tracing.symbol import Array, Symbol, named, symbol
from episweep.language.tracing.trace import Named, Trace

# `m.lagged` is kept under this key, so that it gives way even to a flow of that name. It is then `m.lagged_`.
LAGGED = "lagged()"
_NOT_IN_A_LAG = {ops.STATE, ops.MORNING, ops.FLOW, ops.OUTPUT, ops.DELAYED, ops.DRAW}
_NOT_IN_A_LAG |= {ops.TIME, ops.DAY, ops.DATED}


class LabelParameter(NamedTuple):
    """A parameter that takes one of its labels."""

    value: Named
    labels: tuple[str, ...]


class Helper(NamedTuple):
    """Something on `m` that needs the trace."""

    make: Callable[[Trace], Any]


def mask(value: Named) -> Helper:
    """A table of true and false, which as an index is no table of the positions 1 and 0."""

    def make(trace: Trace) -> Symbol:
        masked = symbol(trace, value, held=True)
        masked.of_conditions = True
        return masked

    return Helper(make)


def zeros(trace: Trace) -> Callable[..., Symbol]:
    def make(*dims: Any) -> Symbol:
        dims = tuple(dims[0]) if len(dims) == 1 and isinstance(dims[0], tuple | list) else dims
        for dim in dims:
            if dim not in trace.dims and not isinstance(dim, Integral):
                raise Unsupported(f"{dim} is not one of the model's dims. {suggest(str(dim), trace.dims)}")
        shape = tuple(int(dim) if isinstance(dim, Integral) else len(trace.dims[dim]) for dim in dims)
        return symbol(
            trace, Named(graph.constant(0, shape), tuple(x if x in trace.dims else None for x in dims))
        )

    return make


def _check_state(function: str, name: object, states: Mapping[str, Named]) -> None:
    if not isinstance(name, str) or name not in states:
        mend = (
            suggest(name, states) if isinstance(name, str) else f'Give its name, like m.{function}("I", 7).'
        )
        raise Unsupported(f"m.{function} needs the name of a state. {mend}")


def delayed(states: Mapping[str, Named], counted: Node) -> Helper:
    def look_back(trace: Trace, name: str, days: Any) -> Symbol:
        _check_state("delayed", name, states)
        if (back := named(trace, days)).names:
            raise Unsupported(
                "a delay is one whole number. For several, call m.delayed for each, and np.stack them."
            )
        arguments = [indexing.whole_number(trace, back.node, "the delay"), counted]
        node = graph.make(ops.DELAYED, arguments, name, states[name].node.shape)
        return symbol(trace, Named(node, states[name].names), held=True)

    return Helper(lambda trace: lambda name, k: look_back(trace, name, k))


def lagged(states: Mapping[str, Named], time: Node, has_rates: bool) -> Helper:
    def look_back(trace: Trace, name: str, days: Any) -> Symbol:
        _check_state("lagged", name, states)
        if not has_rates:
            raise Unsupported("m.lagged is for a model with rates. Use m.delayed.")
        if (lag := named(trace, days)).names:
            raise Unsupported("a lag is one number. For several, call m.lagged for each, and np.stack them.")
        if any(x.op in _NOT_IN_A_LAG for x in graph.order([lag.node])):
            raise Unsupported("a lag cannot depend on the states, on time or on chance. Make it a parameter.")
        node = graph.make(ops.LAGGED, [graph.number(lag.node), time], name, states[name].node.shape)
        return symbol(trace, Named(node, states[name].names), held=True)

    return Helper(lambda trace: lambda name, tau: look_back(trace, name, tau))


class Scope:
    """What a function may read, as attributes or items. What it assigns is in `vars`."""

    __slots__ = ("__dict__", "__known", "__trace")
    __trace: Trace
    __known: Mapping[str, Any]

    def __init__(self, trace: Trace, known: Mapping[str, Any]) -> None:
        object.__setattr__(self, "_Scope__trace", trace)
        object.__setattr__(self, "_Scope__known", known)

    def __getitem__(self, name: str) -> Any:
        if name not in self.__known:
            name = names.spelling(name, {*self.__known, *vars(self)})
        if name not in self.__known:
            if name in vars(self):
                return vars(self)[name]
            if str(name).rstrip("_") == "lagged" and LAGGED in self.__known:
                return self[LAGGED]
            raise Unsupported(f"{name} is not known here. {suggest(str(name), [*self.__known, *vars(self)])}")
        value = self.__known[name]
        if isinstance(value, Named):
            return symbol(self.__trace, value, held=True)
        if isinstance(value, LabelParameter):
            return symbol(self.__trace, value.value, True, value.labels)
        return value.make(self.__trace) if isinstance(value, Helper) else value

    def __getattr__(self, name: str) -> Any:
        try:
            name = names.attribute(name, self.__known)
        except ValueError as error:
            raise Unsupported(str(error)) from None
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, Array) and self.__trace.dims:
            value.is_on_m = True
        vars(self)[name] = value

    __setitem__ = __setattr__

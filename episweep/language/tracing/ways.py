"""Following every way through a function's ifs, and joining them into one graph."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language import limits
from episweep.language.blame import Unsupported, blame
from episweep.language.tracing.trace import Named, Trace, joined

Key = TypeVar("Key")


def _alike(a: Node, b: Node) -> bool:
    """Whether merging the arguments would save work: they share one, or each pair is itself one operation."""
    if a.op is not b.op or not a.op.is_elementwise:
        return False
    pairs = list(zip(a.args, b.args, strict=True))
    return any(x is y for x, y in pairs) or all(x.op is y.op for x, y in pairs)


def _merge(condition: Node, yes: Node, no: Node, done: dict[tuple[Node, Node], Node]) -> Node:
    """Join the two ways of an `if` at the point where they differ, so that the rest is computed once."""
    if yes is no:
        return yes
    if (yes, no) not in done:
        compared = condition.args
        if condition.op in (ops.LT, ops.LE) and set(compared) == {yes, no}:
            # This is Python's min or max, which bends but does not jump.
            merged = graph.apply(ops.MIN if compared[0] is yes else ops.MAX, no, yes)
        elif _alike(yes, no):
            merged = graph.apply(
                yes.op, *(_merge(condition, *x, done) for x in zip(yes.args, no.args, strict=True))
            )
        elif yes.is_condition and no.is_condition:
            otherwise = graph.apply(ops.AND, graph.apply(ops.NOT, condition), no)
            merged = graph.apply(ops.OR, graph.apply(ops.AND, condition, yes), otherwise)
        else:
            merged = graph.apply(ops.WHERE, condition, yes, no)
        done[yes, no] = merged
    return done[yes, no]


def _takes_m(function: Any) -> bool:
    """False only if it surely cannot be called with one argument."""
    try:
        inspect.signature(function, follow_wrapped=False).bind(None)
    except TypeError:
        return not callable(function)
    except ValueError:  # Some built-in functions have no signature.
        pass
    return True


def follow(
    blank: Trace,
    call: Callable[[Trace], Mapping[Key, Named]],
    function: Any,
    what: str,
    missing: Callable[[Key], Named | None] = lambda key: None,
) -> dict[Key, Named]:
    """What `call` gives, on every way through the user's `function`. `missing` stands in for what a way leaves out."""
    ways = 0

    def from_here(planned: dict[Node, bool]) -> dict[Key, Named]:
        nonlocal ways
        if (ways := ways + 1) > limits.WAYS:
            raise Unsupported(
                f"{what} has too many ifs, mins and maxes. Use np.where, np.minimum and np.maximum."
            )
        trace = replace(blank, decisions=dict(planned))
        merged, decisions = dict(call(trace)), list(trace.decisions)
        for k in reversed(range(len(planned), len(decisions))):
            other = from_here({each: trace.decisions[each] for each in decisions[:k]} | {decisions[k]: False})
            done: dict[tuple[Node, Node], Node] = {}
            for key in list(merged | other):
                yes, no = merged.get(key) or missing(key), other.get(key) or missing(key)
                if yes is None or no is None:
                    raise Unsupported(
                        f"{what} gives different names on different ways through an if. Give the same."
                    )
                shape, names = joined([yes, no])
                both = (graph.broadcast(each.node, shape) for each in (yes, no))
                merged[key] = Named(_merge(decisions[k], next(both), next(both), done), names)
        return merged

    try:
        return from_here({})
    except Exception as error:
        if not _takes_m(function):
            problem = (
                f"{what} must take one argument, m. Read parameters, states and the time from it, as m.t."
            )
            raise blame(problem, function) from None
        raise blame(error, function) from None

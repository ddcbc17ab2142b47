"""NumPy's products on symbols. Each is a sum over lettered axes, as in `einsum`."""

import math
import string
from collections.abc import Sequence
from typing import Any

from episweep.ir import graph, ops
from episweep.language.blame import Unsupported
from episweep.language.tracing import indexing
from episweep.language.tracing.functions import as_symbol, flat, numpys
from episweep.language.tracing.symbol import FUNCTIONS, Symbol, apply, named, symbol
from episweep.language.tracing.trace import Named, Trace, one_name


def _contract(
    trace: Trace, parts: Sequence[Named], letters: Sequence[Sequence[Any]], kept: Sequence[Any]
) -> Symbol:
    """The product of arrays whose axes are lettered, summed over the letters that are not kept."""
    if (
        len(parts) > 2
    ):  # Two at a time, the pair with the fewest numbers first, so that no step is needlessly large.
        sizes = {
            x: n
            for part, own in zip(parts, letters, strict=True)
            for x, n in zip(own, part.node.shape, strict=True)
        }
        pairs = [(i, j) for j in range(len(parts)) for i in range(j)]
        pair = min(pairs, key=lambda p: math.prod(sizes[x] for x in {*letters[p[0]], *letters[p[1]]}))
        rest = [k for k in range(len(parts)) if k not in pair]
        needed = {*kept, *(x for k in rest for x in letters[k])}
        own: Sequence[Any] = [x for x in dict.fromkeys([*letters[pair[0]], *letters[pair[1]]]) if x in needed]
        both = named(trace, _contract(trace, [parts[k] for k in pair], [letters[k] for k in pair], own))
        return _contract(trace, [both, *(parts[k] for k in rest)], [own, *(letters[k] for k in rest)], kept)
    every = list(dict.fromkeys([*kept, *(x for own in letters for x in own)]))
    shape, names = [1] * len(every), list[str | None]([None] * len(every))
    for part, own in zip(parts, letters, strict=True):
        for k, length, name in zip(map(every.index, own), part.node.shape, part.names, strict=True):
            names[k] = one_name(names[k], name)
            if length != shape[k] and 1 not in (length, shape[k]):
                raise Unsupported(
                    f"the shapes {' and '.join(map(str, parts))} do not fit this product. Check their axes."
                )
            shape[k] = shape[k] if length == 1 else length
    placed = [
        graph.place(x, [*map(every.index, own)], tuple(shape))
        for (x, _), own in zip(parts, letters, strict=True)
    ]
    node = graph.reduce(
        ops.ADD, graph.apply(ops.MUL, *placed) if placed[1:] else placed[0], range(len(kept), len(every))
    )
    return symbol(trace, Named(node, tuple(names[: len(kept)])))


@numpys("einsum")
def _einsum(trace: Trace, subscripts: Any, *operands: Any, optimize: Any = False) -> Symbol:
    if not isinstance(subscripts, str):  # Each array is followed by the numbers of its axes.
        every = [subscripts, *operands]
        lists = [*every[1::2], *every[-1:] * (len(every) % 2)]
        words = ["".join("..." if k is ... else string.ascii_lowercase[k] for k in x) for x in lists]
        operands = tuple(every[: len(every) // 2 * 2 : 2])
        subscripts = "->".join([",".join(words[: len(operands)]), *words[len(operands) :]])
    parts = [named(trace, x) for x in operands]
    given, arrow, result = str(subscripts).replace(" ", "").partition("->")
    terms = given.split(",")
    spare = [len(part.names) - len(term.replace("...", "")) for part, term in zip(parts, terms, strict=False)]

    def spelt(term: str, count: int) -> list[Any]:
        before, dots, after = term.partition("...")
        return [*before, *(range(-count, 0) if dots else ()), *after]

    letters = [spelt(term, count) for term, count in zip(terms, spare, strict=False)]
    once = "".join(x for x in sorted(given) if x in string.ascii_letters and given.count(x) == 1)
    kept = spelt(result if arrow else "..." + once, max(spare, default=0))
    sound = (
        len(terms) == len(parts)
        and len(set(kept)) == len(kept)
        and set(kept) <= {x for own in letters for x in own}
    )
    if not sound or any(len(own) != len(part.names) for own, part in zip(letters, parts, strict=True)):
        raise Unsupported(
            f'"{subscripts}" does not fit {" and ".join(map(str, parts))}. Give a letter for each axis.'
        )
    return _contract(trace, parts, letters, kept)


def _product(trace: Trace, a: Any, b: Any, shared: bool) -> Symbol:
    """Further axes are `shared`, as by `@`, or else all kept, as by `dot`."""
    x, y = named(trace, a), named(trace, b)
    if not x.names or not y.names:
        raise Unsupported("@ needs arrays on both sides. Use * with a single number.")
    if x.node.shape[-1] != y.node.shape[max(len(y.names) - 2, 0)]:
        raise Unsupported(f"the shapes {x} and {y} do not fit this product. Swap them, or use .T.")
    more = [[(0 if shared else side, k) for k in range(2 - len(z.names), 0)] for side, z in enumerate((x, y))]
    rows, columns = ["i"][: len(x.names) - 1], ["j"][: len(y.names) - 1]
    kept = [*max(more, key=len), *rows, *columns] if shared else [*more[0], *rows, *more[1], *columns]
    return _contract(trace, [x, y], [[*more[0], *rows, "k"], [*more[1], "k", *columns]], kept)


FUNCTIONS["matmul"] = lambda trace, a, b: _product(trace, a, b, shared=True)
FUNCTIONS["dot"] = lambda trace, a, b: (
    _product(trace, a, b, shared=False)
    if as_symbol(trace, a).ndim and as_symbol(trace, b).ndim
    else apply(trace, ops.MUL, a, b)
)
FUNCTIONS["outer"] = lambda trace, a, b: flat(as_symbol(trace, a))[:, None] * flat(as_symbol(trace, b))


@numpys("matrix_power")
def _matrix_power(trace: Trace, a: Any, n: Any) -> Symbol:
    x, power = named(trace, a), named(trace, n)
    if len(x.names) < 2 or x.node.shape[-1] != x.node.shape[-2] or power.names:
        raise Unsupported(f"matrix_power needs a square matrix and one power, not {x} and {power}.")
    name, checked = one_name(*x.names[-2:]), indexing.whole_number(trace, power.node, "the power")
    node = graph.make(ops.MATRIX_POWER, [graph.number(x.node), checked], None, x.node.shape)
    return symbol(trace, Named(node, (*x.names[:-2], name, name)))

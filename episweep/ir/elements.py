"""Taking chosen elements from arrays, and adding many arrays into one, by tables of places."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.ir.picks import Shape

_BUNDLE = (3, 3, 3)  # the largest array that a kernel writes out


def taken(x: Node, places: Any) -> Node:
    """`x.flat[places]`."""
    indices = np.unravel_index(places, x.shape) if x.shape else ()
    return graph.view(
        x, (None,) * len(x.shape), np.shape(places), [numbers.literal(np.asarray(k)) for k in indices]
    )


def array_of(elements: Iterable[Node], shape: Shape) -> Node:
    """From single numbers. Any that are missing at the end are 0."""
    array = graph.constant(0, shape)
    for at, each in zip(np.ndindex(shape), elements, strict=False):
        array = graph.scatter(ops.ADD, array, each, tuple(map(graph.fixed, at)))
    return array


def _packed(singles: list[tuple[Node, Any]]) -> tuple[Node, Any]:
    """Many single numbers as one array. They go in by bundles, since each scatter is a step of a schedule."""
    nodes, places = zip(*singles, strict=True)
    size = math.prod(_BUNDLE)
    starts = range(0, len(nodes), size)
    packed = graph.constant(0, (len(starts), *_BUNDLE))
    for k, start in enumerate(starts):
        bundle = array_of(nodes[start : start + size], _BUNDLE)
        packed = graph.scatter(ops.ADD, packed, bundle, (graph.fixed(k), *graph.straight(len(_BUNDLE))))
    return packed, np.resize(places, packed.shape)


def joined(size: int, parts: Iterable[tuple[Node, Any]]) -> Node:
    """A vector of zeros, with each part added at its places."""
    parts = list(parts)
    arrays, singles = [x for x in parts if x[0].shape], [x for x in parts if not x[0].shape]
    whole = graph.constant(0, (size,))
    if len(singles) > math.prod(_BUNDLE):
        parts = [*arrays, _packed(singles)]
    for part, places in parts:
        whole = graph.scatter(ops.ADD, whole, part, (None,), [numbers.literal(np.asarray(places))])
    return whole

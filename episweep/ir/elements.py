"""Taking chosen elements from arrays, and adding many arrays into one, by tables of places."""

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


def joined(shape: Shape, parts: Iterable[tuple[Node, Any]]) -> Node:
    """Zeros, with each part added at its flat places. Single numbers go in bundles, which are quicker to schedule."""
    parts = list(parts)
    arrays, singles = [x for x in parts if x[0].shape], [x for x in parts if not x[0].shape]
    size = int(np.prod(_BUNDLE))
    for start in range(0, len(singles), size):
        nodes, places = zip(*singles[start : start + size], strict=True)
        arrays.append((array_of(nodes, _BUNDLE), np.resize(places, _BUNDLE)))
    whole = graph.constant(0, shape)
    for part, places in arrays:
        indices = [numbers.literal(k) for k in np.unravel_index(places, shape)]
        whole = graph.scatter(ops.ADD, whole, part, (None,) * len(shape), indices)
    return whole

"""The graph's meaning in plain NumPy. It works out what depends on tables alone, and checks indices.

Every value has a first axis more than its node, for a batch of cases; it is of length 1 where they agree.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.language import graph
from episweep.language.graph import ELEMENTWISE, Node, Picks, Shape

_COMBINE = {"add": np.add, "max": np.maximum, "min": np.minimum, "or": np.logical_or}


def _compact(values: Any) -> Any:
    """A broadcast array, without its repeats."""
    return values[tuple(slice(None) if step else slice(1) for step in values.strides)]


def _positions(
    picks: Picks, indices: Sequence[Any], over: Shape, lengths: Shape, batch: int
) -> tuple[Any, ...]:
    """NumPy's index arrays for these picks. A computed index is kept in range, as in a kernel."""
    grid, computed = np.ogrid[(slice(batch), *map(slice, over))], iter(indices)
    found = [
        np.nan_to_num(_compact(next(computed))).clip(0, length - 1).astype(np.intp)
        if pick is None
        else pick.start + (pick.step * grid[1 + pick.axis] if pick.step else 0)
        for pick, length in zip(picks, lengths, strict=True)
    ]
    return (grid[0], *found)


def _put(node: Node, base: Any, x: Any, *indices: Any) -> Any:
    (mode, picks), batch = node.data, max(map(len, (base, x, *indices)))
    found = np.array(np.broadcast_to(base, (batch, *node.shape)), bool if mode == "or" else np.float64)
    if mode != "set" and not indices:
        picked = {1 + pick.axis for pick in picks if pick.step}
        x = _COMBINE[mode].reduce(x, tuple(set(range(1, x.ndim)) - picked), keepdims=True)
    x = np.broadcast_to(x, (batch, *x.shape[1:]))
    where = tuple(
        np.broadcast_to(k, x.shape) for k in _positions(picks, indices, x.shape[1:], node.shape, batch)
    )
    if mode == "set":
        found[where] = x
    else:
        _COMBINE[mode].at(found, where, x)
    return found


def compute(node: Node, args: Sequence[Any]) -> Any:
    if node.op == "constant":
        found = np.array([node.data])
    elif node.op == "table":
        found = node.data.dense()[None]
    elif node.op == "view":
        found = args[0][_positions(node.data, args[1:], node.shape, args[0].shape[1:], len(args[0]))]
    elif node.op == "put":
        found = _put(node, *args)
    elif node.op == "cumsum":
        found = np.cumsum(args[0], axis=1)
    elif node.op in ("index", "decided", "continuous"):
        found = args[0]
    elif node.op == "matrix_power":
        powers = np.broadcast_to(args[1], max(map(len, args))).astype(int).tolist()
        found = np.array([np.linalg.matrix_power(args[0][k % len(args[0])], n) for k, n in enumerate(powers)])
    else:
        found = ELEMENTWISE[node.op](*args)
    found = found.reshape(found.shape + (1,) * (1 + len(node.shape) - found.ndim))
    return np.broadcast_to(found, (len(found), *node.shape))


def evaluate(root: Node, given: Mapping[Node, Floats] | None = None) -> Any:
    """`given` has the values of the leaves that are neither constants nor tables."""
    known: dict[Node, Any] = dict(given or {})
    with np.errstate(all="ignore"):
        for node in graph.order([root], lambda node: () if node in known else node.args):
            if node not in known:
                known[node] = compute(node, [known[each] for each in node.args])
    return known[root]

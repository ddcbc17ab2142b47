"""A graph's meaning in plain NumPy. It works out what depends on tables alone, and checks indices.

Every value has a first axis more than its node, for a batch of cases; it is of length 1 where they agree.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.ir import graph
from episweep.ir.graph import Node


def compute(node: Node, args: Sequence[Any]) -> Any:
    if node.op.ufunc:
        values = node.op.ufunc(*args)
    elif node.op.meaning:
        values = node.op.meaning(node, *args)
    else:
        raise ValueError(f"{node!r} has no value of its own, and none was given.")
    values = values.reshape(values.shape + (1,) * (1 + len(node.shape) - values.ndim))
    return np.broadcast_to(values, (len(values), *node.shape))


def evaluate(root: Node, given: Mapping[Node, Floats] | None = None) -> Any:
    """`given` has the values of the leaves that are neither constants nor tables."""
    known: dict[Node, Any] = dict(given or {})
    with np.errstate(all="ignore"):
        for node in graph.order([root], lambda node: () if node in known else node.args):
            if node not in known:
                known[node] = compute(node, [known[each] for each in node.args])
    return known[root]

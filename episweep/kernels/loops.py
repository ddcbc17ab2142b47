"""Which axes are loops, and which are written out. Code therefore does not grow with a long dimension."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from episweep.language.graph import Node, Pick, Picks, Shape

# Each is a step by itself, and needs this many of its first arguments in memory.
CALLS = {"product": 1, "cumsum": 1, "draw": 3}
_SHORT, _MOST_WRITTEN_OUT = 4, 27  # the length of an axis; the elements of an array


class Loops(NamedTuple):
    lengths: tuple[int, ...]
    by_vector: bool  # It is run for each vector of the tile.
    guards: frozenset[Node]


@dataclass
class Step:
    loops: Loops
    tests: list[Node]  # It is skipped unless each holds in some lane.
    sinks: list[Node]
    kept: list[Node] = field(default_factory=list)  # for later steps
    done_with: list[Node] = field(default_factory=list)
    unfilled: set[Node] = field(
        default_factory=set
    )  # puts whose constant is all overwritten before it is read


@functools.cache
def long_axes(shape: Shape) -> tuple[int, ...]:
    short = [k for k, length in enumerate(shape) if length <= _SHORT]
    while math.prod(shape[k] for k in short) > _MOST_WRITTEN_OUT:
        short.remove(next(k for k in short if shape[k] > 1))
    return tuple(k for k in range(len(shape)) if k not in short)


def in_step(picks: Picks, picked: Shape, over: Shape) -> bool:
    """Whether the array that is `picked` from runs in the very loops of the shape that the picks range `over`."""
    theirs, ours = long_axes(picked), long_axes(over)
    return (
        len(theirs) == len(ours)
        and all(picks[a] == Pick(b) and picked[a] == over[b] for a, b in zip(theirs, ours, strict=True))
        and all(p and not (p.step and p.axis in ours) for k, p in enumerate(picks) if k not in theirs)
    )


def scatters(node: Node) -> bool:
    """Whether it is a put that needs memory and a loop of its own. Any other is worked out an element at a time."""
    return node.op == "patch" or (
        node.op in ("put", "dot") and not in_step(node.data[1], node.shape, node.args[1].shape)
    )


def ranges_over(node: Node) -> Shape:
    return node.args[1].shape if scatters(node) else node.shape


def edges(node: Node) -> Iterator[tuple[Node, bool]]:
    """What it reads, seen through views, and whether in step."""
    waiting = list(node.args[:2] if node.op == "patch" else node.args)
    for _ in range(CALLS.get(node.op, scatters(node))):
        yield waiting.pop(0), False
    for each in waiting:
        if each.op == "view":
            yield each.args[0], in_step(each.data, each.args[0].shape, each.shape)
            waiting += each.args[1:]
        else:
            yield each, True

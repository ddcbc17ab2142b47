"""The loops of one step of a schedule, and which nodes can share them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from episweep.ir import ops
from episweep.ir.graph import Node
from episweep.ir.picks import Pick, Picks, Shape
from episweep.transforms.unrolling import long_axes

# Each is a step by itself, and needs this many of its first arguments in memory.
CALLS = {ops.MATVEC: 1, ops.CUMSUM: 1, ops.DRAW: 3, ops.RADIUS: 1}
CALLS |= {ops.FACTOR: 1, ops.SOLVE: 2, ops.LU: 1, ops.LEFT_DIVIDE: 2}
# These work in the memory of their first argument.
IN_PLACE = {ops.CUMSUM, ops.FACTOR, ops.SOLVE, ops.LU, ops.LEFT_DIVIDE}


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
    )  # scatters whose constant is all overwritten before it is read


def in_step(picks: Picks, picked: Shape, over: Shape) -> bool:
    """Whether the array that is `picked` from runs in the very loops of the shape that the picks range `over`."""
    theirs, ours = long_axes(picked), long_axes(over)
    return (
        len(theirs) == len(ours)
        and all(picks[a] == Pick(b) and picked[a] == over[b] for a, b in zip(theirs, ours, strict=True))
        and all(p and not (p.step and p.axis in ours) for k, p in enumerate(picks) if k not in theirs)
    )


def scatters(node: Node) -> bool:
    """Whether it is a scatter that needs memory and a loop of its own. Any other is worked out an element at a time."""
    return node.op is ops.PATCH or (
        node.op in (ops.SCATTER, ops.DOT) and not in_step(node.data.picks, node.shape, node.args[1].shape)
    )


def ranges_over(node: Node) -> Shape:
    return node.args[1].shape if scatters(node) else node.shape


def edges(node: Node) -> Iterator[tuple[Node, bool]]:
    """What it reads, seen through views, and whether in step."""
    waiting = list(node.args[:2] if node.op is ops.PATCH else node.args)
    for _ in range(CALLS.get(node.op, scatters(node))):
        yield waiting.pop(0), False
    for each in waiting:
        if each.op is ops.VIEW:
            yield each.args[0], in_step(each.data, each.args[0].shape, each.shape)
            waiting += each.args[1:]
        else:
            yield each, True

"""A second, shorter form of a large assignment, for the days on which none of its rare branches is taken.

Skipping a branch still costs a copy of each array that it might have changed, and a derivative multiplies those
arrays. With the branches gone the copies go too. Multiply-adds are already chosen, so both forms round alike.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from episweep.kernels import schedule
from episweep.language import graph, program
from episweep.language.graph import Node, apply
from episweep.language.program import Block, Program, Statement

_WORTH_A_FORM = 128  # numbers that would be copied
_RARE = program.variable("rare")
SOME, NONE = "in some lane", "in no lane"  # the names of blocks that run once, if their variable holds so


def _false(conditions: set[Node]) -> list[Node]:
    """These, and those that cannot hold either."""
    return graph.order(conditions, lambda node: node.args if node.op == "or" else ())


def _forms(each: program.Set) -> Iterator[Statement]:
    patches = [x for x in graph.order(schedule.patched(each.writes).values()) if x.op == "patch"]
    copied: Counter[Node] = Counter()
    for x in patches:
        copied[x.args[2]] += x.size
    tests = [test for test, size in copied.items() if size >= _WORTH_A_FORM]
    if not tests:
        yield each
        return
    conditions = {graph.core(x.args[1].args[0]) for x in patches if x.args[2] in tests}
    without = graph.Rewrite(given={x: graph.constant(0, x.shape) for x in _false(conditions)})
    yield program.assign({_RARE: functools.reduce(functools.partial(apply, "or"), tests)})
    yield Block(_RARE, (each,), SOME)
    yield Block(_RARE, (program.assign({x: without(y) for x, y in each.writes.items()}),), NONE)


def split(whole: Program, in_loop: bool = False) -> Program:
    def parts(each: Statement) -> Iterator[Statement]:
        if isinstance(each, Block):
            yield replace(each, body=split(each.body, not each.rare))
        else:
            yield from _forms(each) if in_loop else [each]

    return tuple(part for each in whole for part in parts(each))

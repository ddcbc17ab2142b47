"""Loop versioning: a shorter form of a large assignment, for the days on which none of its rare branches is taken.

Skipping a branch still costs a copy of each array that it might have changed, and a derivative multiplies those
arrays. With the branches gone the copies go too. Multiply-adds are already chosen, so both forms round alike.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.program import Block, If, Program, Statement
from episweep.transforms import guards

_WORTH_A_FORM = 128  # numbers that would be copied
_RARE = program.variable(program.Role.LOCAL, "rare")


def _false(conditions: set[Node]) -> list[Node]:
    """These, and those that cannot hold either."""
    return graph.order(conditions, lambda node: node.args if node.op is ops.OR else ())


def _forms(each: program.Assign) -> Iterator[Statement]:
    patches = [x for x in graph.order(guards.patched(each.writes).values()) if x.op is ops.PATCH]
    copied: Counter[Node] = Counter()
    for x in patches:
        copied[x.args[2]] += x.size
    tests = [test for test, size in copied.items() if size >= _WORTH_A_FORM]
    if not tests:
        yield each
        return
    # Only a schedule has patches.
    unpatched = graph.Rewrite(lambda x: x.args[1] if x.op is ops.PATCH else None)
    conditions = {unpatched(graph.core(x.args[1].args[0])) for x in patches if x.args[2] in tests}
    without = graph.Rewrite(given={x: graph.constant(0, x.shape) for x in _false(conditions)})
    yield program.assign({_RARE: functools.reduce(functools.partial(apply, ops.OR), map(unpatched, tests))})
    yield If(_RARE, (each,))
    yield If(_RARE, (program.assign({x: without(y) for x, y in each.writes.items()}),), negated=True)


def split(whole: Program, in_loop: bool = False) -> Program:
    def parts(each: Statement) -> Iterator[Statement]:
        if isinstance(each, Block):
            yield replace(each, body=split(each.body, not isinstance(each, If)))
        else:
            yield from _forms(each) if in_loop else [each]

    return tuple(part for each in whole for part in parts(each))

"""Days that hold a loop of unknown length, as one loop of *turns*, which a reverse pass can tape and checkpoint.

A turn begins a day, makes one pass of the day's inner loop, or ends the day. The caller says how many turns there are.
Those that are left over do nothing. If there were too few, it is told so, and runs the program again with more.
"""

from episweep.ir import graph, program
from episweep.ir.program import For, If, Over, Program, Role, Statement, While, assign, variable

_DAYS_LEFT, _WITHIN, _TAKEN = (variable(Role.LOCAL, x) for x in ("days left", "within a day", "turns taken"))


def turns(loop: Over) -> graph.Node:
    return variable(Role.INPUT, f"turns of the {loop.value}")


def needed(loop: Over) -> graph.Node:
    """One row for each tile: the turns that it took, or more than it was given."""
    return program.rows(Role.RESULT, f"turns that the {loop.value} needed")


def _flat(loop: For, inner: While) -> Program:
    place = loop.body.index(inner)
    turn = program.when(
        _DAYS_LEFT > 0,
        program.when(~_WITHIN, *loop.body[:place], assign({_WITHIN: 1})),
        If(inner.control, inner.body),
        If(inner.control, (*loop.body[place + 1 :], assign({_WITHIN: 0, _DAYS_LEFT: _DAYS_LEFT - 1})), True),
        assign({_TAKEN: _TAKEN + 1}),
    )
    result = needed(loop.over)
    return (
        assign({_DAYS_LEFT: loop.control, _WITHIN: 0, _TAKEN: 0}),
        For(turns(loop.over), (turn,), loop.over),
        assign({result: graph.with_row(result, graph.constant(0), _TAKEN + _DAYS_LEFT)}),
    )


def flattened(whole: Program) -> Program:
    statements: list[Statement] = []
    for each in whole:
        inner = next((x for x in each.body if isinstance(x, While)), None) if isinstance(each, For) else None
        statements += _flat(each, inner) if isinstance(each, For) and inner else [each]
    return tuple(statements)

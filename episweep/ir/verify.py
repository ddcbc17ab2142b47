"""What a valid graph and a valid program are. The tests hold the IR to this after every pass."""

from collections.abc import Iterable, Set

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.ops import Op
from episweep.ir.program import Assign, Block, Program, Role


class Invalid(AssertionError):
    """A pass is at fault, and never the user."""


def _require(holds: object, where: Node, rule: str) -> None:
    if not holds:
        raise Invalid(f"{where!r}: {rule}")


def _picks(node: Node) -> None:
    picks, over = (node.data, node.shape) if node.op is ops.VIEW else (node.data.picks, node.args[1].shape)
    array, indices = node.args[0], node.args[node.op.arity :]
    _require(len(picks) == len(array.shape), node, "it needs a pick for each axis")
    _require(len(indices) == picks.count(None), node, "it needs an index for each pick that is None")
    _require(all(index.shape == over for index in indices), node, "an index has the wrong shape")
    for pick, length in zip(picks, array.shape, strict=True):
        _require(
            not pick or (pick.span(over)[0] >= 0 and pick.span(over)[-1] < length),
            node,
            "a pick is out of range",
        )


def nodes(roots: Iterable[Node], forbidden: Set[Op]) -> None:
    for node in graph.order(roots):
        op = node.op
        _require(op not in forbidden, node, "this operation has no place at this stage")
        _require(
            len(node.args) == op.arity or (op.takes_indices and node.args[op.arity :]), node, "wrong arity"
        )
        _require(op.shape(node) == node.shape, node, "its shape does not follow from its arguments")
        for k, each in enumerate(node.args if op.is_elementwise and op is not ops.BARRIER else ()):
            is_typed = each.is_condition == (k < op.conditions) or each.op is ops.CONSTANT
            _require(is_typed, node, "a condition stands for a number, or a number for a condition")
        if op in (ops.VIEW, ops.SCATTER, ops.DOT):
            _picks(node)
        for k, each in enumerate(node.args):
            by_row = k == 0 and op in (ops.VIEW, ops.SCATTER)
            _require(by_row or not program.has_rows(each), node, "the caller's memory is used whole")


def _assignment(statement: Assign, assigned: set[Node]) -> None:
    for target, value in statement.writes.items():
        _require(target.op is ops.VARIABLE, target, "only a variable can be assigned")
        role = target.data.role
        _require(role not in (Role.PARAMETER, Role.INPUT), target, "what the caller gives cannot be assigned")
        _require(
            program.has_rows(target) == (role not in (Role.STATE, Role.LOCAL)),
            target,
            "wrong rows for its role",
        )
        _require(
            value.shape == target.shape and not value.is_condition, target, "its value has the wrong type"
        )
    # A state is kept whole, with any part that the next day will write before it reads it.
    _reads(
        (value for target, value in statement.writes.items() if target.data.role is not Role.KEPT), assigned
    )
    assigned.update(statement.writes)


def _reads(roots: Iterable[Node], assigned: Set[Node]) -> None:
    for node in graph.order(roots):
        if node.op is ops.VARIABLE and node.data.role in (Role.STATE, Role.LOCAL):
            _require(node in assigned, node, "it is read before anything has assigned it")


def whole(statements: Program, assigned: Iterable[Node] = ()) -> None:
    """`assigned` has what an earlier part of the program has set."""
    nodes(program.nodes(statements), ops.ONLY_IN_EQUATIONS | ops.ONLY_IN_SCHEDULES)
    so_far = set(assigned)
    for each in program.statements(statements):
        if isinstance(each, Block):
            _require(not each.control.shape, each.control, "a block is controlled by one number")
            _reads([each.control], so_far)
        else:
            _assignment(each, so_far)

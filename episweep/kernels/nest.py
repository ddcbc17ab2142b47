"""The instructions for single elements of nodes, inside one nest of loops."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.ir.ops import Op
from episweep.ir.picks import Picks, Shape
from episweep.ir.program import ROWS
from episweep.kernels import simd
from episweep.kernels.memory import Buffer, Tile
from episweep.llvm import code as ir
from episweep.llvm.code import Code, Index, Value
from episweep.llvm.real import Real
from episweep.transforms.unrolling import long_axes

Position: TypeAlias = tuple[Index, ...]
Element: TypeAlias = tuple[Node, Position]
_ZERO = ir.constant(0, "double")
_SHORT_ROW = 1024  # floats


def positions(shape: Shape, counters: Sequence[Index]) -> Iterator[Position]:
    """The elements that one turn of the loops covers."""
    long = dict(zip(long_axes(shape), counters, strict=True))
    return itertools.product(*([long[k]] if k in long else range(n) for k, n in enumerate(shape)))


@functools.lru_cache(256)
def _is_of_tables(node: Node) -> bool:
    return all(each.op in (ops.VIEW, ops.TABLE) for each in graph.order([node]))


def _instructions(code: Code, op: Op, values: Sequence[Value]) -> Value:
    assert op.instructions, f"{op} has no instructions"
    return op.instructions(*(Real(code, x) for x in values)).value


def _called(code: Code, op: Op, values: Sequence[Value]) -> Value:
    """A long series on wide vectors is written once, so that a step fits the processor's cache of instructions."""
    kind, name = values[0].type, f"wide_{op}"
    if name not in code.declarations:
        inner, given = Code(code.declarations), [Value(f"%given{k}", kind) for k in range(len(values))]
        result = _instructions(inner, op, given)
        heading = f"internal fastcc {kind} @{name}({', '.join(map(str, given))})"
        code.declarations[name] = inner.function(heading, result)
    return code.pure(kind, f"call fastcc {kind} @{name}({', '.join(map(str, values))})", *values)


class Nest:
    def __init__(
        self,
        code: Code,
        tile: Tile,
        stored: Callable[[Node], Buffer | None],
        vector: Index,
        counters: Sequence[Value],
        floor: int,
    ) -> None:
        """`floor` is the depth at which the nest begins, and so the earliest at which memory may be read."""
        self.code, self.tile, self.stored = code, tile, stored
        self.vector, self.counters, self.floor = vector, counters, floor
        self._known: dict[Element, Value] = {}
        self._landing: dict[Node, dict[Position, list[Position]]] = {}

    def address(self, buffer: Buffer, position: Position) -> Value:
        return buffer.address(self.code, position, self.vector, self.floor)

    def number(self, value: Value) -> Value:
        if "i1" not in value.type:
            return value
        kind = value.like(self.tile.element if value.is_vector else "double")
        return self.code.select(value, ir.constant(1, kind), ir.constant(0, kind))

    def condition(self, value: Value) -> Value:
        return (
            value if "i1" in value.type else self.code.binary("fcmp une", value, ir.constant(0, value.type))
        )

    def _in_lanes(self, value: Value, element: str) -> Value:
        return self.code.splat(self.code.convert(value, element), self.tile.width)

    def storable(self, value: Value, buffer: Buffer) -> Value:
        return self._in_lanes(self.number(value), buffer.element) if buffer.tile else self.number(value)

    def store(self, value: Value, buffer: Buffer, position: Position) -> None:
        self.code.store(self.storable(value, buffer), self.address(buffer, position))
        self._fetch_next(buffer, position, 1)

    def _fetch_next(self, buffer: Buffer, position: Position, way: int) -> None:
        """A tape's next row. Short rows end before the processor has seen where the reading is going."""
        if buffer.is_tape and buffer.tile and self.counters and (row := buffer.strides()[0][0]) <= _SHORT_ROW:
            self.code.prefetch(self.code.at(self.address(buffer, position), way * row))

    def operate(self, op: Op, *operands: Value) -> Value:
        if op is ops.ADD and _ZERO in operands:
            return operands[operands[0] == _ZERO]
        values = [self.condition(x) if k < op.conditions else x for k, x in enumerate(operands)]
        if any(x.is_vector for x in values):
            values = [self._in_lanes(x, "double" if op.is_series else self.tile.element) for x in values]
        if op.is_series and values[0].is_vector and self.tile.width > simd.WIDTH:
            result = _called(self.code, op, values)
        else:
            result = _instructions(self.code, op, values)
        return self.code.convert(result, self.tile.element) if result.is_vector else result

    def combine(self, node: Node, so_far: Value, terms: Sequence[Value]) -> Value:
        """One element's part in a scatter."""
        if node.op is ops.DOT:
            return (
                self.operate(ops.MUL, *terms)
                if so_far == _ZERO
                else self.operate(ops.MUL_ADD, *terms, so_far)
            )
        return (
            terms[0]
            if node.data.combine is ops.REPLACE
            else self.operate(node.data.combine, so_far, terms[0])
        )

    def picked(
        self, picks: Picks, position: Position, indices: Sequence[Node] = (), within: Buffer | None = None
    ) -> Position:
        """A computed index is kept in range, whatever it holds. Those of tables alone have been checked."""
        target, computed, code = list[Index](), iter(indices), self.code
        for k, pick in enumerate(picks):
            if pick is not None:
                target.append(code.affine(position[pick.axis] if pick.step else 0, pick.step, pick.start))
                continue
            assert within is not None
            index = code.cast("fptosi", self.value(node := next(computed), position), "i64")
            if within.shape[k] != ROWS and not _is_of_tables(node):
                last = code.affine(within.rows if within.rows and not k else within.shape[k], 1, -1)
                last = code.splat(ir.whole(last), index.lanes) if index.is_vector else ir.whole(last)
                index = code.intrinsic("umin", code.pure(index.type, f"freeze {index}", index), last)
            target.append(index)
        return tuple(target)

    def _operands(self, node: Node, position: Position) -> list[Element]:
        if not node.args or self.stored(node):
            return []
        if node.op is ops.VIEW:
            return [
                (node.args[0], self.picked(node.data, position, node.args[1:], self.stored(node.args[0])))
            ]
        if node.op not in (ops.SCATTER, ops.DOT):
            return [(each, position) for each in node.args]
        if node not in self._landing:
            self._landing[node] = {}
            for source in positions(node.args[1].shape, self.counters):
                self._landing[node].setdefault(self.picked(node.data.picks, source), []).append(source)
        terms = [(each, source) for source in self._landing[node].get(position, []) for each in node.args[1:]]
        return (
            terms[-1:] if terms and node.data.combine is ops.REPLACE else [(node.args[0], position), *terms]
        )

    def _compute(self, node: Node, position: Position, operands: list[Value]) -> Value:
        if node.op is ops.CONSTANT:
            return ir.constant(node.data, "double")
        if buffer := self.stored(node):
            value = self.code.load(buffer.type, self.address(buffer, position), self.floor)
            self._fetch_next(buffer, position, -1)
            return self.condition(value) if node.is_condition else value
        if node.op is ops.VIEW:
            return operands[0]
        if node.op not in (ops.SCATTER, ops.DOT):
            return self.operate(node.op, *operands)
        total, each = operands[0], len(node.args) - 1
        for k in range(1, len(operands), each):
            total = self.combine(node, total, operands[k : k + each])
        return total

    def value(self, root: Node, at: Position) -> Value:
        known, stack = self._known, list[tuple[Element, list[Element] | None]]([((root, at), None)])
        while stack:
            element, operands = stack.pop()
            if element in known:
                continue
            if operands is None:
                operands = self._operands(*element)
                stack += [(element, operands), *((each, None) for each in reversed(operands))]
            else:
                known[element] = self._compute(*element, [known[each] for each in operands])
        return known[root, at]

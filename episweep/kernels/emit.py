"""From a program to the text of an LLVM module."""

import contextlib
from collections.abc import Iterator, Sequence, Set

from episweep.ir import ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Block, For, If, Program
from episweep.kernels import drawing, eliminate, loops, multiply, perron, pivoting
from episweep.kernels.cells import Cells
from episweep.kernels.loops import CALLS, Step
from episweep.kernels.memory import Buffer, Memory, Tile
from episweep.kernels.nest import Nest, Position, positions
from episweep.kernels.schedule import Schedule
from episweep.kernels.window import Window
from episweep.llvm import code as ir
from episweep.llvm.code import Code, Index, Value
from episweep.transforms.unrolling import long_axes

ENTRY = "ENTRY"  # stands for the function's name, which is made from the rest of the text
HEADING = f"void @{ENTRY}(ptr noalias %arrays, ptr noalias align 64 %scratch, i64 %tiles)"


class Emitter:
    def __init__(self, whole: Program, varying: Set[Node], resident: Set[Node], tile: Tile) -> None:
        self.functions: dict[str, str] = {}
        self.code, self.tile, self.varying = Code(self.functions), tile, varying
        self._inside = {x for x in program.assigned(whole) if not program.has_rows(x)}
        self._buffers: dict[Node, Buffer] = {}
        with self.code.loop(Value("%tiles", "i64")) as number:
            self.memory = Memory(self.code, tile, number)
            slid = dict.fromkeys(x for x, value in program.writes(whole) if value.op is ops.SLIDE)
            self._windows = {x: Window(self.memory, x.shape, x in varying) for x in slid}
            for each in [*program.read(whole), *program.assigned(whole)]:
                if each not in self._buffers and each not in slid:
                    make = (
                        self.memory.new
                        if each in self._inside
                        else lambda *x, key=each: self.memory.given(key, *x)
                    )
                    self._buffers[each] = make(each.shape, each in varying)
            self.code.resident |= {self._buffers[x].base for x in resident if x in varying}
            self._run(whole)
        entry = self.code.function(HEADING)
        self.text = "\n".join([entry, *self.functions.values(), ir.METADATA])

    def _stored(self, node: Node) -> Buffer | None:
        return self.memory.table(node.data, node.shape) if node.op is ops.TABLE else self._buffers.get(node)

    @contextlib.contextmanager
    def _nest(self, lengths: Sequence[int], by_vector: bool) -> Iterator[Nest]:
        with contextlib.ExitStack() as stack:
            floor = self.code.depth
            vector = (
                stack.enter_context(self.code.loop(self.tile.vectors))
                if by_vector and self.tile.vectors > 1
                else 0
            )
            counters = [stack.enter_context(self.code.loop(length)) for length in lengths]
            yield Nest(self.code, self.tile, self._stored, vector, counters, floor)

    def _single(self, node: Node) -> Value:
        """A number that is the same in every lane."""
        with self._nest((), False) as nest:
            value = nest.number(nest.value(node, ()))
        assert not value.is_vector
        return value

    def _run(self, body: Program) -> None:
        for each in body:
            self._buffers |= {x: window.buffer() for x, window in self._windows.items()}
            if isinstance(each, Block):
                with self._block(each):
                    self._run(each.body)
            elif (first := next(iter(each.writes.values()), None)) and first.op is ops.SLIDE:
                self._windows[first.args[0]].move(first.data)
            else:
                schedule = Schedule(each.writes, self.varying, self.tile.vectors)
                for step in schedule.steps:
                    self._step(step, schedule.lanes)

    @contextlib.contextmanager
    def _block(self, block: Block) -> Iterator[None]:
        code = self.code
        if isinstance(block, For):
            with code.loop(code.cast("fptosi", self._single(block.control), "i64")):
                yield
        elif isinstance(block, If):
            runs = code.binary("xor", self._holds(block.control), ir.constant(block.negated, "i1"))
            with code.when(runs, rare=not block.negated):
                yield
        else:
            with code.when(self._holds(block.control)), code.repeat() as again:
                yield
                again(self._holds(block.control))

    def _holds(self, test: Node) -> Value:
        """In any lane."""
        anywhere = ir.constant(0, "i1")
        for vector in range(self.tile.vectors):
            nest = Nest(self.code, self.tile, self._stored, vector, (), self.code.depth)
            holds = nest.condition(nest.value(test, ()))
            anywhere = self.code.binary("or", anywhere, self.code.any(holds))
            if not holds.is_vector:
                break
        return anywhere

    def _step(self, step: Step, lanes: Set[Node]) -> None:
        homes, handed = {}, set()
        for node in dict.fromkeys([*step.kept, *(x for x in step.sinks if loops.scatters(x))]):
            if (loops.scatters(node) or node.op in loops.IN_PLACE) and node.args[0].op is not ops.CONSTANT:
                homes[node] = self._buffers[node.args[0]]
                handed.add(node.args[0])
            else:
                of_product = node.op is ops.MATVEC or (node.op is ops.COPY and node.data == "operand")
                homes[node] = self.memory.new(node.shape, node in lanes, of_product)
        with contextlib.ExitStack() as stack:
            for test in step.tests:  # Calling it rare leaves the registers to the path that skips it.
                rare = not step.loops.lengths and step.sinks[0].op not in CALLS
                stack.enter_context(self.code.when(self._holds(test), rare))
            if (first := step.sinks[0]).op in CALLS:
                calls = {ops.MATVEC: self._matvec, ops.CUMSUM: self._cumsum, ops.DRAW: self._draw}
                calls.get(first.op, self._algebra)(first, homes[first])
            else:
                self._loop(step, homes)
        self._buffers |= {node: homes[node] for node in step.kept}
        for node in step.done_with:
            buffer = self._buffers.pop(node)
            if node not in handed:
                self.memory.release(buffer)

    def _loop(self, step: Step, homes: dict[Node, Buffer]) -> None:
        for node in step.sinks:
            if loops.scatters(node) and node.args[0].op is ops.CONSTANT and node not in step.unfilled:
                with self._nest(
                    [node.shape[k] for k in long_axes(node.shape)], bool(homes[node].tile)
                ) as nest:
                    for at in positions(node.shape, nest.counters):
                        nest.store(nest.value(node.args[0], at), homes[node], at)
        with self._nest(step.loops.lengths, step.loops.by_vector) as nest, self.code.reordered():
            sums: dict[tuple[Node, Position], Value] = {}
            work = [
                (len(every), k, node, at)
                for node in dict.fromkeys([*step.sinks, *homes])
                for every in [list(positions(loops.ranges_over(node), nest.counters))]
                for k, at in enumerate(every)
            ]
            # One element of every array, and then the next, so that few numbers wait in registers.
            for *_, node, at in sorted(work, key=lambda each: each[:2]):
                if node.op is ops.WRITE:
                    value = nest.value(node.args[0], at)
                    nest.value(node.data, at)  # The rest of this nest must read the old value.
                    nest.store(value, self._buffers[node.data], at)
                elif loops.scatters(node):
                    self._scatter(nest, node, at, homes[node], sums)
                elif node in homes:
                    nest.store(nest.value(node, at), homes[node], at)

    def _scatter(
        self,
        nest: Nest,
        node: Node,
        at: Position,
        home: Buffer,
        sums: dict[tuple[Node, Position], Value],
    ) -> None:
        code, count = self.code, 2 if node.op is ops.DOT else 1
        terms = [nest.value(each, at) for each in node.args[1 : 1 + count]]
        target = nest.picked(node.data.picks, at, node.args[1 + count :], home)
        if node.data.combine is ops.REPLACE:
            return nest.store(terms[0], home, target)
        address = nest.address(home, target)
        if None not in node.data.picks and (depth := max(address.depth, nest.floor)) < code.depth:
            address = sums[node, target] = sums.get((node, target)) or code.carried(home.type, address, depth)
        return code.store(
            nest.storable(nest.combine(node, code.load(home.type, address), terms), home), address
        )

    def _cumsum(self, node: Node, home: Buffer) -> None:
        inner = node.shape[1:]
        with self._nest([node.shape[0] - 1, *(inner[k] for k in long_axes(inner))], bool(home.tile)) as nest:
            before: Index = nest.counters[0]
            for at in positions(inner, nest.counters[1:]):
                addresses = [nest.address(home, (self.code.affine(before, 1, k), *at)) for k in (0, 1)]
                self.code.store(
                    nest.operate(ops.ADD, *(self.code.load(home.type, x) for x in addresses)),
                    addresses[1],
                )

    def _algebra(self, node: Node, home: Buffer) -> None:
        given = self._buffers[node.args[CALLS[node.op] - 1]]  # the matrix, or its factors
        with self._nest((), bool(home.tile)) as nest:
            own = Cells(nest, home, home)
            if node.op is ops.FACTOR:
                eliminate.factor(self.memory, node.data, own)
            elif node.op is ops.SOLVE:
                eliminate.solve(self.memory, node.data, own.beside(given), own)
            elif node.op is ops.LU:
                pivoting.factor(own)
            elif node.op is ops.LEFT_DIVIDE:
                pivoting.divide(own.beside(given), own)
            else:
                perron.radii(self.memory, own.beside(given), own)

    def _matvec(self, node: Node, home: Buffer) -> None:
        which = self.code.cast("fptosi", self._single(node.args[1]), "i64")
        multiply.call(self.memory, node.data, which, self._buffers[node.args[0]], home)

    def _draw(self, node: Node, home: Buffer) -> None:
        seed, step = (self.code.cast("fptosi", self._single(x), "i64") for x in node.args[3:])
        arrays = [*(self._buffers[x] for x in node.args[:3]), home]
        drawing.call(self.code, node.data, arrays, node.size * self.tile.lanes, seed, step)

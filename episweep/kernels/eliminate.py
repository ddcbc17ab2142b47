"""The loops of a sparse factorisation and of its solves. They read the pattern from tables, and work in place."""

from episweep.ir import ops
from episweep.ir.elimination import Pattern, System
from episweep.kernels.memory import Buffer, Memory
from episweep.kernels.nest import Nest
from episweep.llvm import code as ir
from episweep.llvm.code import Index, Value


class Sparse:
    def __init__(self, nest: Nest, memory: Memory, pattern: Pattern) -> None:
        self.nest, self.code, self.memory, self.pattern = nest, nest.code, memory, pattern

    def _index(self, field: str, at: Index) -> Value:
        table = self.memory.table((self.pattern, field), ()).base
        return self.code.cast("zext", self.code.fixed("i32", table, at), "i64")

    def _load(self, array: Buffer, at: Index) -> Value:
        return self.code.load(array.type, self.nest.address(array, (at,)))

    def _span(self, row: Index, is_upper: bool) -> tuple[Index, Index]:
        """The end and the start of a row's entries on one side of the diagonal."""
        if is_upper:
            return self._index("first", self.code.affine(row, 1, 1)), self.code.affine(
                self._index("diagonal", row), 1, 1
            )
        return self._index("diagonal", row), self._index("first", row)

    def _spread(self, x: Buffer, factors: Buffer, row: Index, is_upper: bool) -> None:
        """x[column] −= factors[row, column] · x[row]."""
        own = self._load(x, row)
        with self.code.loop(*self._span(row, is_upper)) as entry:
            column = self._index("columns", entry)
            rest = self.nest.operate(ops.SUB_MUL, self._load(factors, entry), own, self._load(x, column))
            self.nest.store(rest, x, (column,))

    def _gather(self, x: Buffer, factors: Buffer, row: Index, is_upper: bool) -> None:
        """x[row] −= Σ factors[row, column] · x[column]."""
        total = self.code.slot(x.type)
        self.code.store(self._load(x, row), total)
        with self.code.loop(*self._span(row, is_upper)) as entry:
            terms = self._load(factors, entry), self._load(x, self._index("columns", entry))
            self.code.store(self.nest.operate(ops.SUB_MUL, *terms, self.code.load(x.type, total)), total)
        self.nest.store(self.code.load(x.type, total), x, (row,))

    def _divide(self, x: Buffer, factors: Buffer, row: Index) -> None:
        reciprocal = self._load(factors, self._index("diagonal", row))
        self.nest.store(self.nest.operate(ops.MUL, self._load(x, row), reciprocal), x, (row,))

    def factor(self, factors: Buffer) -> None:
        """Each row in turn is laid out in full, reduced by the rows above it, and put back."""
        code, nest = self.code, self.nest
        work = self.memory.new((self.pattern.size,), bool(factors.tile))
        with code.loop(self.pattern.size) as row:
            whole_row = self._span(row, True)[0], self._span(row, False)[1]
            with code.loop(*whole_row) as entry:
                nest.store(self._load(factors, entry), work, (self._index("columns", entry),))
            with code.loop(*self._span(row, False)) as entry:
                pivot = self._index("columns", entry)
                self._divide(work, factors, pivot)
                self._spread(work, factors, pivot, True)
            nest.store(nest.operate(ops.DIV, ir.constant(1, "double"), self._load(work, row)), work, (row,))
            with code.loop(*whole_row) as entry:
                nest.store(self._load(work, self._index("columns", entry)), factors, (entry,))
        self.memory.release(work)

    def solve(self, system: System, factors: Buffer, x: Buffer) -> None:
        for is_back in (False, True):
            is_upper = is_back != system.transposed
            with self.code.loop(self.pattern.size) as turn:
                row = self.code.affine(turn, -1, self.pattern.size - 1) if is_back else turn
                if not system.transposed:
                    self._gather(x, factors, row, is_upper)
                if is_upper:
                    self._divide(x, factors, row)
                if system.transposed:
                    self._spread(x, factors, row, is_upper)

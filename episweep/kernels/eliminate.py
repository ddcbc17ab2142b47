"""The loops of a sparse factorisation and of its solves. They read the pattern from tables, and work in place."""

from episweep.ir.elimination import Pattern, System
from episweep.kernels.cells import Cells
from episweep.kernels.memory import Memory
from episweep.llvm.code import Index, Value
from episweep.llvm.real import Real


class _Rows:
    def __init__(self, memory: Memory, pattern: Pattern, factors: Cells) -> None:
        self.code, self.memory, self.pattern, self.factors = memory.code, memory, pattern, factors

    def index(self, field: str, at: Index) -> Value:
        table = self.memory.table((self.pattern, field), ()).base
        return self.code.cast("zext", self.code.fixed("i32", table, at), "i64")

    def span(self, row: Index, is_upper: bool) -> tuple[Index, Index]:
        """The end and the start of a row's entries on one side of the diagonal."""
        diagonal = self.index("diagonal", row)
        if is_upper:
            return self.index("first", self.code.affine(row, 1, 1)), self.code.affine(diagonal, 1, 1)
        return diagonal, self.index("first", row)

    def spread(self, x: Cells, row: Index, is_upper: bool) -> None:
        """x[column] −= factors[row, column] · x[row]."""
        own = -x[row]
        with self.code.loop(*self.span(row, is_upper)) as entry:
            column = self.index("columns", entry)
            x[column] = own.mul_add(self.factors[entry], x[column])

    def gather(self, x: Cells, row: Index, is_upper: bool) -> None:
        """x[row] −= Σ factors[row, column] · x[column]."""
        code, kind = self.code, x.like.type
        code.store(x[row].value, total := code.slot(kind))
        with code.loop(*self.span(row, is_upper)) as entry:
            so_far = Real(code, code.load(kind, total))
            code.store((-self.factors[entry]).mul_add(x[self.index("columns", entry)], so_far).value, total)
        x[row] = Real(code, code.load(kind, total))

    def divide(self, x: Cells, row: Index) -> None:
        x[row] *= self.factors[self.index("diagonal", row)]


def factor(memory: Memory, pattern: Pattern, factors: Cells) -> None:
    """Each row in turn is laid out in full, reduced by the rows above it, and put back."""
    code, rows = memory.code, _Rows(memory, pattern, factors)
    with factors.spare(memory, pattern.size) as work, code.loop(pattern.size) as row:
        whole_row = rows.span(row, True)[0], rows.span(row, False)[1]
        with code.loop(*whole_row) as entry:
            work[rows.index("columns", entry)] = factors[entry]
        with code.loop(*rows.span(row, False)) as entry:
            pivot = rows.index("columns", entry)
            rows.divide(work, pivot)
            rows.spread(work, pivot, True)
        diagonal = work[row]
        work[row] = diagonal.of(1) / diagonal
        with code.loop(*whole_row) as entry:
            factors[entry] = work[rows.index("columns", entry)]


def solve(memory: Memory, system: System, factors: Cells, x: Cells) -> None:
    code, rows, size = memory.code, _Rows(memory, system.pattern, factors), system.pattern.size
    for is_back in (False, True):
        is_upper = is_back != system.transposed
        with code.loop(size) as turn:
            row = code.affine(turn, -1, size - 1) if is_back else turn
            if not system.transposed:
                rows.gather(x, row, is_upper)
            if is_upper:
                rows.divide(x, row)
            if system.transposed:
                rows.spread(x, row, is_upper)

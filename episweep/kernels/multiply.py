"""The product with a packed matrix: out[row] = Σ matrix[row, column] · x[column], for a tile of scenarios.

In a network this is nearly all the work. The inner loop reads a panel in order and keeps rows × vectors sums in
registers, so each entry that it loads feeds a multiply-add for every vector. However a matrix is packed, columns
are added in rising order, so the bits are the same.
"""

import math

from episweep.ir.matrices import Matrices
from episweep.kernels import packing
from episweep.kernels.memory import Buffer, Memory, Tile
from episweep.llvm import code as ir
from episweep.llvm.code import Code, Value

_AHEAD = 128  # entries to prefetch, since a week of matrices outgrows the second-level cache
_POINTERS = (*packing.Packed._fields, "x", "out")


def _panel(
    code: Code, rows: int, span: list[Value], homes: list[Value], x: Buffer, later: Value, other: Value
) -> None:
    """`homes` are the sums' addresses by row and vector. In a `later` stretch they hold the sums so far."""
    assert x.tile is not None
    sums, vectors = [code.slot(x.type) for _ in homes], range(x.tile.vectors)
    for total in sums:
        code.store(ir.constant(0, x.type), total)
    with code.when(later):
        for total, home in zip(sums, homes, strict=True):
            code.store(code.load(x.type, home), total)
    with code.loop(span[1], span[0]) as entry:
        column = code.cast("zext", code.fixed("i32", Value("%columns", "ptr"), entry), "i64")
        operands = [code.load(x.type, x.address(code, (column, other), v, 0)) for v in vectors]
        line = code.at(Value("%values", "ptr"), code.affine(entry, rows), x.element)
        if rows > 1:
            code.prefetch(code.at(line, _AHEAD, x.element))
        for row in range(rows):
            value = code.splat(code.fixed(x.element, line, row), x.tile.width)
            for total, operand in zip(sums[row * len(vectors) :], operands, strict=False):
                code.store(code.intrinsic("fmuladd", value, operand, code.load(x.type, total)), total)
    for total, home in reversed(list(zip(sums, homes, strict=True))):  # Spare rows first, to be overwritten.
        code.store(code.load(x.type, total), home)


def _function(code: Code, tile: Tile, rows: int, inputs: int, outputs: int, others: int) -> None:
    x, out = (
        Buffer(Value(name, "ptr"), (n, others), tile) for name, n in (("%x", inputs), ("%out", outputs))
    )
    stretches, panels = (code.fixed("i64", Value("%sizes", "ptr"), k) for k in (1, 2))
    with code.loop(stretches) as stretch, code.loop(others) as other, code.loop(panels) as panel:
        table = code.binary("add", code.binary("mul", Value("%which", "i64"), stretches), stretch)
        first = code.binary("add", code.binary("mul", table, ir.whole(code.affine(panels, 1, 1))), panel)
        span = [code.fixed("i64", Value("%first_entry", "ptr"), code.affine(first, 1, k)) for k in (0, 1)]
        targets = (
            code.fixed("i32", Value("%targets", "ptr"), code.affine(panel, rows, row)) for row in range(rows)
        )
        homes = [
            out.address(code, (code.cast("zext", row, "i64"), other), v, 0)
            for row in targets
            for v in range(tile.vectors)
        ]
        _panel(code, rows, span, homes, x, code.binary("icmp sgt", stretch, ir.whole(0)), other)


def call(memory: Memory, matrices: Matrices, which: Value, x: Buffer, out: Buffer) -> None:
    rows, functions = int(packing.pack(matrices).sizes[0]), memory.code.declarations
    sizes = math.prod(matrices.columns), math.prod(matrices.rows), math.prod(x.shape[len(matrices.columns) :])
    name = f"product.{rows}.{'.'.join(map(str, sizes))}"
    if name not in functions:
        assert x.tile is not None
        _function(code := Code(functions), x.tile, rows, *sizes)
        arguments = ", ".join(f"ptr noalias %{each}" for each in _POINTERS)
        functions[name] = code.function(f"internal void @{name}({arguments}, i64 %which)")
    arrays = [memory.table((matrices, field, x.element), ()).base for field in packing.Packed._fields]
    memory.code.do(f"call void @{name}({', '.join(map(str, [*arrays, x.base, out.base, which]))})")

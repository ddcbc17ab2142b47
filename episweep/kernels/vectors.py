"""LLVM instructions on whole vectors, from which the lane arithmetic is built.

A derivative known to be zero is None, and no code is emitted for it.

A product that feeds a sum is fused here and not by LLVM, whose choice depends on how often the product is
used and would therefore change when derivatives are added. So values have the same bits with derivatives
or without, and at every vector width.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from episweep.kernels.lanes import VECTOR, LanesType
from episweep.kernels.simd import WIDTH

Vector: TypeAlias = Any  # an LLVM value, or None for zero
Parts: TypeAlias = list[Vector]  # a value and its derivatives


def constant(number: float) -> Vector:
    return ir.Constant(VECTOR, [number] * WIDTH)


def splat(builder: Any, scalar: Any) -> Vector:
    kind = ir.VectorType(scalar.type, WIDTH)
    first = builder.insert_element(ir.Constant(kind, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def call(builder: Any, name: str, *operands: Vector) -> Vector:
    """Call the LLVM intrinsic of this name."""
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands)


def prefetch(builder: Any, pointer: Any) -> None:
    """Ask for memory that will soon be read. Any address is safe."""
    int32 = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), int32(0), int32(3), int32(1)])


def times(builder: Any, x: Vector, y: Vector) -> Vector:
    if x is None or y is None:
        return None
    product = builder.fmul(x, y)
    product.factors = (x, y)
    return product


def plus(builder: Any, x: Vector, y: Vector) -> Vector:
    if x is None or y is None:
        return y if x is None else x
    if hasattr(y, "factors"):
        return call(builder, "fmuladd", *y.factors, x)
    if hasattr(x, "factors"):
        return call(builder, "fmuladd", *x.factors, y)
    return builder.fadd(x, y)


def negative(builder: Any, x: Vector) -> Vector:
    if hasattr(x, "factors"):
        return times(builder, builder.fneg(x.factors[0]), x.factors[1])
    return None if x is None else builder.fneg(x)


def minus(builder: Any, x: Vector, y: Vector) -> Vector:
    return plus(builder, x, negative(builder, y))


def choose(builder: Any, mask: Any, x: Vector, y: Vector) -> Vector:
    if x is None and y is None:
        return None
    return builder.select(mask, _or_zero(x), _or_zero(y))


def _or_zero(x: Vector) -> Vector:
    return constant(0.0) if x is None else x


def pack(builder: Any, parts: Parts) -> Any:
    """Make a Lanes value. It remembers its parts, so that zeros and products survive into the next step."""
    value = cgutils.pack_array(builder, [_or_zero(part) for part in parts])
    value.known_parts = parts
    return value


def unpack(context: Any, builder: Any, value: Any, kind: Any, count: int) -> Parts:
    """The first `count` parts of a Lanes value or of a number, which is the same in every lane."""
    if not isinstance(kind, LanesType):
        parts = [splat(builder, context.cast(builder, value, kind, types.float64))]
    elif hasattr(value, "known_parts"):
        parts = value.known_parts
    else:
        parts = [builder.extract_value(value, k) for k in range(kind.parts)]
    return (parts + [None] * count)[:count]

"""The lane type: one SIMD vector of scenarios and, optionally, a vector for each derivative.

A model's equations are written once, as ordinary arithmetic on this type (see `arithmetic`). In LLVM it is
explicit vectors, so speed does not hang on the auto-vectoriser, and the number of parts is part of the type,
so one source compiles to values alone or to values with exact derivatives.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils
from numba.core.typeconv import Conversion
from numba.extending import models, register_model, unbox

from episweep.arrays import Floats
from episweep.kernels.compiler import intrinsic
from episweep.kernels.simd import WIDTH

# These exist only in compiled code, where Numba checks them.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
LaneView: TypeAlias = Any  # a LaneArray as a kernel sees it: an array whose items are Lanes

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ALIGNMENT = 64


class LanesType(types.Type):  # type: ignore[misc]
    """Part 0 is the value; each further part is one derivative."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{parts}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        narrower = isinstance(other, LanesType) and other.parts < self.parts
        return Conversion.safe if narrower or isinstance(other, types.Number) else None


class MaskType(types.Type):  # type: ignore[misc]
    """The outcome of a comparison, lane by lane."""


MASK = MaskType("Mask")


class _LaneArrayType(types.Array):  # type: ignore[misc]
    pass


def _lanes_model(manager: Any, kind: LanesType) -> Any:
    return models.PrimitiveModel(manager, kind, ir.ArrayType(VECTOR, kind.parts))


def _mask_model(manager: Any, kind: MaskType) -> Any:
    return models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))


def _unbox(kind: Any, array: Any, context: Any) -> Any:
    items = context.pyapi.object_getattr_string(array, "_items")
    native = boxing.unbox_array(kind, items, context)
    context.pyapi.decref(items)
    return native


register_model(LanesType)(_lanes_model)
register_model(MaskType)(_mask_model)
register_model(_LaneArrayType)(models.ArrayModel)
unbox(_LaneArrayType)(_unbox)


class LaneArray:
    """Zeroed, aligned memory that Python sees as `floats[*shape, part, lane]` and a kernel as Lanes."""

    def __init__(self, shape: tuple[int, ...], parts: int = 1) -> None:
        size = math.prod(shape) * parts * WIDTH
        memory = np.zeros(size + _ALIGNMENT // 8)
        flat = memory[-memory.ctypes.data % _ALIGNMENT // 8 :][:size]
        self.floats: Floats = flat.reshape(*shape, parts, WIDTH)
        self._items = flat.view(f"V{8 * parts * WIDTH}").reshape(shape)
        self._numba_type_ = _LaneArrayType(LanesType(parts), len(shape), "C")


@intrinsic
def floats(typing: Any, array: Any) -> Any:
    """See a contiguous array of Lanes as `float64[*shape, part, lane]`, to reach single lanes."""
    if array.layout != "C":
        return None
    result = types.Array(types.float64, array.ndim + 2, "C")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        target = context.make_array(result)(context, builder)
        parts, width, row, item = (cgutils.intp_t(n) for n in (array.dtype.parts, WIDTH, 8 * WIDTH, 8))
        context.populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=[*cgutils.unpack_tuple(builder, source.shape), parts, width],
            strides=[*cgutils.unpack_tuple(builder, source.strides), row, item],
            itemsize=item,
            meminfo=None,
        )
        return target._getvalue()

    return result(array), build


@intrinsic
def named(typing: Any, fields: Any, row: Any) -> Any:
    """Read a contiguous row of Lanes as the named tuple `fields`. Unused fields cost nothing."""
    if row.ndim != 1 or row.layout != "C":
        return None
    count = len(fields.instance_class._fields)
    result = types.NamedUniTuple(row.dtype, count, fields.instance_class)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[1]).data
        items = [builder.load(builder.gep(data, [cgutils.intp_t(k)])) for k in range(count)]
        return context.make_tuple(builder, result, items)

    return result(fields, row), build


@intrinsic
def store(typing: Any, row: Any, values: Any) -> Any:
    """Write a tuple of Lanes or numbers to a contiguous row of Lanes: the reverse of `named`."""
    if row.ndim != 1 or row.layout != "C":
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        for k, kind in enumerate(values):
            item = context.cast(builder, builder.extract_value(arguments[1], k), kind, row.dtype)
            builder.store(item, builder.gep(data, [cgutils.intp_t(k)]))
        return context.get_dummy_value()

    return types.none(row, values), build

"""Compiling a staged kernel through Numba, and calling it on columns of scenarios."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numba import types

from episweep import storage
from episweep.arrays import Floats, Ints
from episweep.kernels import subnormals
from episweep.kernels.compiler import intrinsic, kernel
from episweep.kernels.lanes import LaneArray
from episweep.kernels.simd import WIDTH
from episweep.kernels.stage import SIGNATURE, Stage, Storage


class Body(Hashable, Protocol):
    """The work on one vector of scenarios. Its `repr` must tell it from any other body."""

    @property
    def fields(self) -> Sequence[str]:
        """The parameters that it may read."""

    def __call__(self, stage: Stage, /) -> None: ...


def _stage(module: Any, body: Body, wrt: Sequence[str], known: Storage) -> Any:
    function = ir.Function(module, SIGNATURE, module.get_unique_name("staged"))
    function.linkage = "internal"
    function.attributes.add("noinline")  # Keeps its arithmetic between `flush` and `restore`.
    for pointer in function.args[:-1]:
        pointer.add_attribute("noalias")
    stage = Stage(function, body.fields, wrt, known)
    with stage.loop(stage.vectors) as stage.vector:
        body(stage)
    stage.builder.ret_void()
    return function


def _compile(body: Body, wrt: tuple[str, ...]) -> Callable[..., None]:
    @intrinsic
    def staged(typing: Any, arrays: Any, vectors: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            known, before = Storage(), -1
            while before < len(known):
                before = len(known)
                _stage(ir.Module(), body, wrt, known)
            pointers = [
                context.make_array(kind)(context, builder, builder.extract_value(arguments[0], k)).data
                for k, kind in enumerate(arrays)
            ]
            builder.call(_stage(builder.module, body, wrt, known), [*pointers, arguments[1]])
            return context.get_dummy_value()

        return types.none(arrays, types.intp), build

    def run(arrays: tuple[Floats | Ints, ...], vectors: int) -> None:
        mode = subnormals.flush()
        staged(arrays, vectors)
        subnormals.restore(mode)

    run.__qualname__ = f"run_{storage.digest(repr(body), wrt)}"  # its key in the cache, and its symbol
    return kernel(run)


_compiled: dict[tuple[Body, tuple[str, ...]], Callable[..., None]] = {}
_compiling = threading.Lock()


@dataclass(frozen=True)
class Call:
    body: Body
    slots: int  # of output
    integers: Sequence[int]
    table: Floats
    scratch: int = 0  # variables in `Stage.records`, at most

    def __call__(self, columns: Mapping[str, float | Floats], count: int, wrt: Sequence[str] = ()) -> Floats:
        """`[slot, part, scenario]`. Lanes beyond the last scenario repeat it."""
        with _compiling:
            key = self.body, tuple(wrt)
            run = _compiled[key] = _compiled.get(key) or _compile(*key)
        room, parts = -(-count // WIDTH) * WIDTH, 1 + len(wrt)
        given = [columns[name] for name in self.body.fields]
        varies = np.array([isinstance(column, np.ndarray) for column in given], bool)
        sizes = np.where(varies, room, WIDTH)
        places = np.stack([np.cumsum(sizes) - sizes, WIDTH * varies], axis=1)
        values = np.empty(sizes.sum())
        for column, first in zip(given, places[:, 0].tolist(), strict=True):
            if isinstance(column, np.ndarray):
                values[first : first + count], values[first + count : first + room] = column, column[-1]
            else:
                values[first : first + WIDTH] = column
        outputs, scratch = np.empty((self.slots, parts, room)), LaneArray((self.scratch,), parts).floats
        integers = np.array(self.integers, np.int64)
        run((values, places, integers, self.table.ravel(), scratch, outputs), room // WIDTH)
        return outputs[..., :count]

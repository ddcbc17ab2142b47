"""The memory of an array that slides. `transforms/sliding.py` says why it does."""

from dataclasses import replace

from episweep.ir.picks import Shape
from episweep.kernels.memory import Buffer, Memory
from episweep.llvm import code as ir
from episweep.llvm.code import Value
from episweep.transforms.sliding import Slide

_SPARE = 16  # slides between copies


class Window:
    """Where a sliding array now lies, within its memory."""

    def __init__(self, memory: Memory, shape: Shape, lanes: bool) -> None:
        self.code, self._spare = memory.code, min(shape[0], _SPARE)
        self._start = replace(memory.new((shape[0] + self._spare, *shape[1:]), lanes), shape=shape)
        self._offset = self.code.slot("i64")
        self.code.store(ir.whole(0), self._offset)

    def _at(self, offset: Value) -> Value:
        return self.code.at(self._start.base, offset, self._start.element)

    def buffer(self) -> Buffer:
        return replace(self._start, base=self._at(self.code.load("i64", self._offset)))

    def move(self, slide: Slide) -> None:
        code, start = self.code, self._start
        strides, vectors = start.strides()[0], start.tile.vectors if start.tile else 1
        step, last = -slide.by * strides[slide.axis], ir.whole(self._spare * strides[0])
        now = code.load("i64", self._offset)
        with code.when(code.binary("icmp ugt", ir.whole(code.affine(now, 1, step)), last), rare=True):
            again = last if step < 0 else ir.whole(0)
            size = vectors * start.shape[0] * strides[0] * (4 if start.element == "float" else 8)
            call = code.declare("void", "llvm.memmove.p0.p0.i64", "ptr", "ptr", "i64", "i1")
            code.do(f"{call}({self._at(again)}, {self._at(now)}, i64 {size}, i1 false)")
            code.store(again, self._offset)
        code.store(ir.whole(code.affine(code.load("i64", self._offset), 1, step)), self._offset)

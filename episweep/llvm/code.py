"""Writing one LLVM function, as text.

An instruction with no effect but its value goes in the outermost loop in which its operands exist, and only once.
Variables are stack slots, which LLVM turns into registers.
"""

import contextlib
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from episweep.llvm import ordering


class Value(NamedTuple):
    text: str
    type: str
    depth: int = 0  # of the scope that holds it

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    @property
    def is_vector(self) -> bool:
        return self.type.startswith("<")

    @property
    def lanes(self) -> int:
        return int(self.type[1:].split()[0])

    @property
    def element(self) -> str:
        return self.type.split()[-1].rstrip(">")

    def like(self, element: str) -> str:
        """The type that has its lanes, and these elements."""
        return f"{self.type.split()[0]} x {element}>" if self.is_vector else element


Index = Value | int


def bits(number: float) -> int:
    return int(struct.unpack("<Q", struct.pack("<d", number))[0])


def constant(number: float, kind: str) -> Value:
    element = kind.split()[-1].rstrip(">")
    with np.errstate(over="ignore"):
        number = float(np.float32(number)) if element == "float" else number
    text = f"0x{bits(number):016X}" if element in ("double", "float") else str(int(number))
    return Value(f"splat ({element} {text})" if kind.startswith("<") else text, kind)


def whole(index: Index) -> Value:
    return index if isinstance(index, Value) else constant(index, "i64")


@dataclass
class _Scope:
    lines: list[str] = field(default_factory=list)
    later: list[str] = field(default_factory=list)  # for when the loop that is open inside it has ended
    known: dict[str, Value] = field(default_factory=dict)


class Code:
    def __init__(self, declarations: dict[str, str]) -> None:
        self.declarations = declarations  # of the whole module
        self._scopes, self._slots, self._names = [_Scope()], list[str](), 0
        self.resident: set[Value] = set()  # addresses whose numbers LLVM may not keep in registers
        self.places: dict[str, ordering.Place] = {}  # of the addresses within arrays

    @property
    def depth(self) -> int:
        return len(self._scopes) - 1

    def _name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def fresh(self, kind: str, instruction: str, depth: int) -> Value:
        value = Value(f"%{self._name()}", kind, depth)
        self._scopes[depth].lines.append(f"{value.text} = {instruction}")
        return value

    def pure(self, kind: str, instruction: str, *operands: Value, depth: int = 0) -> Value:
        depth = max(depth, 0, *(each.depth for each in operands))
        known = self._scopes[depth].known
        if instruction not in known:
            known[instruction] = self.fresh(kind, instruction, depth)
        return known[instruction]

    def do(self, instruction: str) -> None:
        self._scopes[-1].lines.append(instruction)

    def binary(self, op: str, a: Value, b: Value) -> Value:
        return self.pure(a.like("i1") if "cmp" in op else a.type, f"{op} {a}, {b.text}", a, b)

    def cast(self, op: str, x: Value, element: str) -> Value:
        return self.pure(x.like(element), f"{op} {x} to {x.like(element)}", x)

    def convert(self, x: Value, element: str) -> Value:
        """Between float and double. A mask stays as it is."""
        if x.element in (element, "i1"):
            return x
        if x.text.startswith("0x"):
            return constant(struct.unpack(">d", bytes.fromhex(x.text[2:]))[0], element)
        return self.cast("fptrunc" if element == "float" else "fpext", x, element)

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        return self.pure(yes.type, f"select {condition}, {yes}, {no}", condition, yes, no)

    def declare(self, kind: str, name: str, *operands: str) -> str:
        self.declarations[name] = f"declare {kind} @{name}({', '.join(operands)})"
        return f"call {kind} @{name}"

    def intrinsic(self, name: str, *operands: Value) -> Value:
        first = operands[0]
        suffix = (f"v{first.lanes}" if first.is_vector else "") + {
            "double": "f64",
            "float": "f32",
            "i64": "i64",
        }[first.element]
        call = self.declare(first.type, f"llvm.{name}.{suffix}", *(each.type for each in operands))
        return self.pure(first.type, f"{call}({', '.join(map(str, operands))})", *operands)

    def splat(self, x: Value, width: int) -> Value:
        if x.is_vector:
            return x
        kind = f"<{width} x {x.type}>"
        if not x.text.startswith("%"):
            return Value(f"splat ({x})", kind)
        first = self.pure(kind, f"insertelement {kind} poison, {x}, i32 0", x)
        return self.pure(
            kind, f"shufflevector {first}, {kind} poison, <{width} x i32> zeroinitializer", first
        )

    def any(self, mask: Value) -> Value:
        if not mask.is_vector:
            return mask
        kind = f"i{mask.lanes}"
        return self.binary("icmp ne", self.pure(kind, f"bitcast {mask} to {kind}", mask), constant(0, kind))

    def affine(self, index: Index, step: int, start: Index = 0) -> Index:
        if isinstance(index, int) and isinstance(start, int):
            return start + step * index
        index = whole(index)
        scaled = index if step == 1 else self.binary("mul nsw", index, constant(step, index.type))
        return scaled if start == 0 else self.binary("add nsw", scaled, whole(start))

    def at(self, pointer: Value, index: Index, element: str = "double", depth: int = 0) -> Value:
        instruction = f"getelementptr {element}, {pointer}, {whole(index)}"
        kind = pointer.type if pointer.is_vector else whole(index).like("ptr")
        return pointer if index == 0 else self.pure(kind, instruction, pointer, whole(index), depth=depth)

    def fixed(self, kind: str, pointer: Value, index: Index = 0) -> Value:
        """An item of memory that the function never writes. It is read no earlier than its address is known."""
        address = self.at(pointer, index, kind)
        return self.pure(kind, f"load {kind}, {address}", address)

    def load(self, kind: str, address: Value, depth: int | None = None, align: int = 8) -> Value:
        """An address may be a vector, with one for each lane."""
        depth = self.depth if depth is None else max(depth, address.depth)
        if address.is_vector:
            return self._load_lanes(kind, address, depth)
        return self.fresh(kind, f"load {self._manner(address)}{kind}, {address}, align {align}", depth)

    def store(self, value: Value, address: Value, align: int = 8) -> None:
        if address.is_vector:
            for lane in range(address.lanes):
                self.store(self._lane(value, lane), self._lane(address, lane), 4)
            return
        self.do(f"store {self._manner(address)}{value}, {address}, align {align}")

    def _lane(self, vector: Value, lane: int) -> Value:
        return self.pure(vector.type.split()[-1].rstrip(">"), f"extractelement {vector}, i32 {lane}", vector)

    def _load_lanes(self, kind: str, addresses: Value, depth: int) -> Value:
        element = Value("", kind).element
        loaded = Value("poison", addresses.like(element))
        for lane in range(addresses.lanes):
            one = self.load(element, self._lane(addresses, lane), depth, 4)
            loaded = self.pure(loaded.type, f"insertelement {loaded}, {one}, i32 {lane}", loaded, one)
        return loaded

    def prefetch(self, address: Value) -> None:
        """It may point anywhere."""
        self.do(
            f"{self.declare('void', 'llvm.prefetch.p0', 'ptr', 'i32', 'i32', 'i32')}({address}, i32 0, i32 3, i32 1)"
        )

    def _manner(self, address: Value) -> str:
        return "volatile " * (address in self.resident)

    def slot(self, kind: str) -> Value:
        self._slots.append(f"%{self._name()} = alloca {kind}, align 64")
        return Value(self._slots[-1].split()[0], "ptr")

    def carried(self, kind: str, address: Value, depth: int) -> Value:
        """A slot that stands for this memory through the loops that are open beyond `depth`."""
        slot, scope, last = self.slot(kind), self._scopes[depth], self._name()
        scope.lines.append(f"store {self.load(kind, address, depth)}, {slot}")
        scope.later += [f"%{last} = load {kind}, {slot}", f"store {kind} %{last}, {address}, align 8"]
        return slot

    def _close(self, before: list[str], after: list[str]) -> None:
        inner, outer = self._scopes.pop(), self._scopes[-1]
        outer.lines += [*before, *inner.lines, *after, *outer.later]
        outer.later.clear()

    @contextlib.contextmanager
    def loop(self, stop: Index, start: Index = 0) -> Iterator[Value]:
        name, first, end = self._name(), whole(start), whole(stop)
        self._scopes.append(_Scope())
        yield Value(f"%{name}", "i64", self.depth)
        self._close(
            [
                f"%{name}.any = icmp slt {first}, {end.text}",
                f"br i1 %{name}.any, label %{name}.in, label %{name}.out",
                f"{name}.in:\nbr label %{name}.top\n{name}.top:",
                f"%{name} = phi i64 [{first.text}, %{name}.in], [%{name}.next, %{name}.end]",
            ],
            [
                f"br label %{name}.end\n{name}.end:\n%{name}.next = add nsw i64 %{name}, 1",
                f"%{name}.more = icmp slt i64 %{name}.next, {end.text}",
                f"br i1 %{name}.more, label %{name}.top, label %{name}.out, !llvm.loop !0\n{name}.out:",
            ],
        )

    @contextlib.contextmanager
    def repeat(self) -> Iterator[Callable[[Value], None]]:
        """A loop that runs at least once. The body ends by giving the condition on which it runs again."""
        name, again = self._name(), list[Value]()
        self._scopes.append(_Scope())
        yield again.append
        branch = f"br {again[0]}, label %{name}.top, label %{name}.out, !llvm.loop !0"
        self._close([f"br label %{name}.top\n{name}.top:"], [branch, f"{name}.out:"])

    @contextlib.contextmanager
    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        name = self._name()
        self._scopes.append(_Scope())
        yield
        branch = f"br {condition}, label %{name}.in, label %{name}.out" + ", !prof !3" * rare
        self._close([branch, f"{name}.in:"], [f"br label %{name}.out\n{name}.out:"])

    @contextlib.contextmanager
    def reordered(self) -> Iterator[None]:
        lines = self._scopes[-1].lines
        first = len(lines)
        yield
        lines[first:] = ordering.reordered(lines[first:], self.places)

    def function(self, heading: str, result: Value | None = None) -> str:
        return "\n".join(
            [
                f"define {heading} noinline nounwind alignstack(64) {{",
                *self._slots,
                *self._scopes[0].lines,
                f"ret {result or 'void'}",
                "}",
            ]
        )


# Loops are vectors already, and unrolling them would only slow compiling.
METADATA = """
!0 = distinct !{!0, !1, !2}
!1 = !{!"llvm.loop.unroll.disable"}
!2 = !{!"llvm.loop.vectorize.width", i32 1}
!3 = !{!"branch_weights", i32 1, i32 200}
"""

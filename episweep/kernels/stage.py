"""What a staged kernel is written on: its inputs and outputs, its variables, its loops and branches."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from episweep.kernels import vectors
from episweep.kernels.lanes import VECTOR
from episweep.kernels.simd import WIDTH
from episweep.kernels.staged import Lane, Mask, Value, parts_of

Index = Any  # an LLVM integer, the same in every lane, or a Python one
_INT = cgutils.intp_t
_FLOATS, _INTS = ir.DoubleType().as_pointer(), _INT.as_pointer()
# columns, places, integers, table, scratch, outputs, and the count of vectors
SIGNATURE = ir.FunctionType(ir.VoidType(), [_FLOATS, _INTS, _INTS, _FLOATS, _FLOATS, _FLOATS, _INT])


@dataclass
class Storage:
    """The parts of each variable that can be other than zero. A kernel is staged until this stops growing."""

    slots: dict[str, dict[tuple[str, int], int]] = field(default_factory=dict)  # by record, field and part

    def __len__(self) -> int:
        return sum(map(len, self.slots.values()))


class Record:
    """Variables that outlive a turn of a loop, read and set as attributes."""

    _stage: "Stage"
    _slots: dict[tuple[str, int], int]
    _address: Any

    def __init__(self, stage: "Stage", name: str, address: Any) -> None:
        vars(self).update(_stage=stage, _slots=stage.storage.slots.setdefault(name, {}), _address=address)

    def __getattr__(self, name: str) -> Lane:
        builder, slots = self._stage.builder, self._slots
        slots.setdefault((name, 0), len(slots))
        parts = range(self._stage.parts)
        return Lane(
            builder,
            [builder.load(self._address(slots[name, k])) if (name, k) in slots else None for k in parts],
        )

    def __setattr__(self, name: str, value: Value) -> None:
        for k, part in enumerate(parts_of(value, self._stage.parts)):
            if part is not None or (name, k) in self._slots:
                address = self._address(self._slots.setdefault((name, k), len(self._slots)))
                self._stage.builder.store(vectors.constant(0.0) if part is None else part, address)


class Stage:
    """The making of one LLVM function, which loops over vectors of scenarios."""

    def __init__(self, function: Any, fields: Sequence[str], wrt: Sequence[str], storage: Storage) -> None:
        self.fields, self.wrt, self.storage, self.parts = fields, wrt, storage, 1 + len(wrt)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._columns, self._places, self._integers, self._table, scratch, self._outputs, self.vectors = (
            function.args
        )
        self._free = self.builder.bitcast(scratch, VECTOR.as_pointer())
        self.vector: Index = None

    def _at(self, pointer: Any, *terms: Index | tuple[Index, Index]) -> Any:
        return self.builder.gep(pointer, [self.index(*terms)], inbounds=True)

    def index(self, *terms: Index | tuple[Index, Index]) -> Index:
        """The sum of integers and of products of pairs."""
        found = _INT(0)
        for term in terms:
            a, b = (
                _INT(x) if isinstance(x, int) else x for x in (term if isinstance(term, tuple) else (term, 1))
            )
            found = self.builder.add(found, self.builder.mul(a, b))
        return found

    def _uniform(self, scalar: Any) -> Lane:
        return Lane(self.builder, [vectors.splat(self.builder, scalar)] + [None] * len(self.wrt))

    def constant(self, number: float) -> Lane:
        return Lane(self.builder, parts_of(number, self.parts))

    def number(self, integer: Index) -> Lane:
        return self._uniform(self.builder.sitofp(integer, ir.DoubleType()))

    def integer(self, k: int) -> Index:
        return self.builder.load(self._at(self._integers, k))

    def table(self, *terms: Index | tuple[Index, Index]) -> Lane:
        return self._uniform(self.builder.load(self._at(self._table, *terms)))

    def parameter(self, name: str) -> Lane:
        first, step = (
            self.builder.load(self._at(self._places, 2 * self.fields.index(name) + k)) for k in (0, 1)
        )
        address = self.builder.bitcast(
            self._at(self._columns, first, (self.vector, step)), VECTOR.as_pointer()
        )
        seeds = [vectors.constant(1.0) if name == each else None for each in self.wrt]
        return Lane(self.builder, [self.builder.load(address, align=8), *seeds])

    def emit(self, slot: Index, value: Value) -> None:
        """Write `outputs[slot, part, scenario]`."""
        for k, part in enumerate(parts_of(value, self.parts)):
            row = self.index((self.index((slot, self.parts), k), self.vectors), self.vector)
            address = self.builder.bitcast(self._at(self._outputs, (row, WIDTH)), VECTOR.as_pointer())
            self.builder.store(vectors.constant(0.0) if part is None else part, address, align=8)

    def record(self, name: str) -> Record:
        """Variables, zero at first, that may stay in registers."""
        homes: dict[int, Any] = {}

        def address(slot: int) -> Any:
            if slot not in homes:
                homes[slot] = cgutils.alloca_once(self.builder, VECTOR)
            return homes[slot]

        for slot in self.storage.slots.get(name, {}).values():
            self.builder.store(vectors.constant(0.0), address(slot))
        return Record(self, name, address)

    def records(self, name: str, count: Index) -> Any:
        """A function from a row's number to its record in scratch memory. All are zero at first."""
        first, size = self._free, len(self.storage.slots.get(name, ()))
        self._free = self._at(first, (count, size))
        with self.loop(self.index((count, size))) as k:
            self.builder.store(vectors.constant(0.0), self._at(first, k))

        def row(k: Index) -> Record:
            start = self._at(first, (k, size))
            return Record(self, name, lambda slot: self.builder.gep(start, [_INT(slot)], inbounds=True))

        return row

    @contextlib.contextmanager
    def loop(self, stop: Index, start: int = 0) -> Iterator[Index]:
        with cgutils.for_range(self.builder, self.index(stop), _INT(start)) as loop:
            yield loop.index

    @contextlib.contextmanager
    def if_any(self, mask: Mask) -> Iterator[None]:
        """Skip work that no lane needs. It must leave the other lanes as they were."""
        bits = ir.IntType(WIDTH)
        with self.builder.if_then(
            self.builder.icmp_unsigned("!=", self.builder.bitcast(mask.bits, bits), bits(0))
        ):
            yield

"""One draw for every element and lane of a tile.

Lanes differ: an epidemic has died out in some, and a sampler rejects others. So the draws are first sorted into a
queue for each sampler, which then runs on full vectors; those that it rejects queue again. The counter of a draw is
its replicate, element, step and attempt, so where it stands in a queue changes nothing.
"""

from collections.abc import Callable

from episweep.kernels import philox
from episweep.kernels.memory import Buffer
from episweep.kernels.samplers import SAMPLERS, Attempt, Sampler
from episweep.language.chance import ELEMENTS, Draw
from episweep.llvm import code as ir
from episweep.llvm.code import Code, Value
from episweep.llvm.real import Real

_LANES, _QUEUE = 8, 1536  # of a sampler's vectors; draws sorted at once
_PLACES, _DOUBLES = f"<{_LANES} x i32>", f"<{_LANES} x double>"
_A, _B, _WHO, _OUT = (Value(f"%{name}", "ptr") for name in ("a", "b", "who", "out"))
_COUNT, _SEED, _CALL, _STEP = (Value(f"%{name}", "i64") for name in ("count", "seed", "call", "step"))
_EVERY = ir.constant(1, f"<{_LANES} x i1>")


def _set_bits() -> str:
    """For each mask of lanes, the numbers of those that are set."""
    rows = ([k for k in range(_LANES) if mask >> k & 1] + [0] * _LANES for mask in range(1 << _LANES))
    text = "".join(f"\\{k:02X}" for row in rows for k in row[:_LANES])
    return f'@set_bits = internal constant [{_LANES << _LANES} x i8] c"{text}"'


def _addresses(code: Code, array: Value, element: str, places: Value) -> Value:
    return code.pure(places.like("ptr"), f"getelementptr {element}, {array}, {places}", array, places)


def _gather(code: Code, array: Value, element: str, places: Value) -> Value:
    kind, addresses = places.like(element), _addresses(code, array, element, places)
    name = f"llvm.masked.gather.v{_LANES}{element.replace('double', 'f64')}.v{_LANES}p0"
    call = code.declare(kind, name, addresses.type, "i32", _EVERY.type, kind)
    return code.fresh(kind, f"{call}({addresses}, i32 4, {_EVERY}, {kind} poison)", code.depth)


def _scatter(code: Code, values: Value, array: Value, places: Value) -> None:
    addresses, name = (
        _addresses(code, array, "double", places),
        f"llvm.masked.scatter.v{_LANES}f64.v{_LANES}p0",
    )
    call = code.declare("void", name, _DOUBLES, addresses.type, "i32", _EVERY.type)
    code.do(f"{call}({values}, {addresses}, i32 8, {_EVERY})")


def _each(code: Code, index: Value) -> Value:
    return code.splat(code.cast("trunc", index, "i32"), _LANES)


class _Queue:
    def __init__(self, code: Code) -> None:
        self.code, self.places, self._length = code, code.slot(f"[{_QUEUE + _LANES} x i32]"), code.slot("i64")

    def take(self) -> Value:
        """Its length. What is pushed next starts it again."""
        length = self.code.load("i64", self._length)
        self.clear()
        return length

    def clear(self) -> None:
        self.code.store(ir.whole(0), self._length)

    def waiting(self) -> Value:
        return self.code.binary("icmp ne", self.code.load("i64", self._length), ir.whole(0))

    def push(self, mask: Value, places: Callable[[Value], Value]) -> None:
        """`places` is given the numbers of the lanes that are set."""
        code, kind = self.code, f"i{mask.lanes}"
        bits = code.cast("zext", code.pure(kind, f"bitcast {mask} to {kind}", mask), "i64")
        lanes = code.load(f"<{_LANES} x i8>", code.at(Value("@set_bits", "ptr"), bits, "i64"), align=1)
        length = code.load("i64", self._length)
        code.store(places(code.cast("zext", lanes, "i32")), code.at(self.places, length, "i32"), 4)
        code.store(code.binary("add", length, code.intrinsic("ctpop", bits)), self._length)


def _serve(code: Code, queue: _Queue, attempt: Attempt, once: bool = False) -> None:
    order, tries = Value(f"<{', '.join(f'i32 {k}' for k in range(_LANES))}>", _PLACES), code.slot("i64")
    code.store(ir.whole(0), tries)
    with code.when(queue.waiting()), code.repeat() as again:
        length, number = queue.take(), code.load("i64", tries)
        with code.loop(
            code.binary("udiv", ir.whole(code.affine(length, 1, _LANES - 1)), ir.whole(_LANES))
        ) as k:
            first = ir.whole(code.affine(k, _LANES))
            here = code.at(queue.places, first, "i32")
            # Lanes past the end repeat the first, and so write the same value in the same place.
            used = code.binary("icmp slt", order, _each(code, code.binary("sub", length, first)))
            places = code.select(
                used, code.load(_PLACES, here, align=4), code.splat(code.load("i32", here, align=4), _LANES)
            )
            a, b, who = (Real(code, _gather(code, each, "double", places)) for each in (_A, _B, _WHO))
            who = (who + 2.0**52).bits & (2**52 - 1)

            def uniforms(pair: int, who: Real = who, number: Value = number) -> tuple[Real, Real]:
                own = (_STEP, ir.whole(code.affine(number, 2, pair)), _SEED, _CALL)
                step, last, *key = (Real(code, code.splat(x, _LANES)) for x in own)
                return philox.uniforms([who.binary("udiv", ELEMENTS), who & (ELEMENTS - 1), step, last], key)

            value, accepted = attempt(a, b, uniforms)
            _scatter(code, value.value, _OUT, places)
            with code.when(code.any(rejected := (~accepted & Real(code, used)).value)):
                queue.push(rejected, lambda lanes: _gather(code, here, "i32", lanes))
        code.store(ir.whole(code.affine(number, 1, 1)), tries)
        again(ir.constant(0, "i1") if once else queue.waiting())


def _function(code: Code, sampler: Sampler, width: int) -> None:
    queues, kind = [_Queue(code) for _ in sampler.attempts], f"<{width} x double>"
    with code.loop(
        code.binary("udiv", ir.whole(code.affine(_COUNT, 1, _QUEUE - 1)), ir.whole(_QUEUE))
    ) as batch:
        begin = ir.whole(code.affine(batch, _QUEUE))
        size = code.intrinsic("umin", code.binary("sub", _COUNT, begin), ir.whole(_QUEUE))
        for queue in queues:
            queue.clear()
        with code.loop(code.binary("udiv", size, ir.whole(width))) as k:
            first = ir.whole(code.affine(k, width, begin))
            value, masks = sampler.sort(*(Real(code, code.load(kind, code.at(x, first))) for x in (_A, _B)))
            code.store(value.value, code.at(_OUT, first))
            for queue, mask in zip(queues, masks, strict=True):
                queue.push(mask.value, lambda lanes: code.binary("add", lanes, _each(code, first)))
        if sampler.hasty:
            _serve(code, queues[-1], sampler.hasty, once=True)
        for queue, attempt in zip(queues, sampler.attempts, strict=True):
            _serve(code, queue, attempt)


def call(code: Code, draw: Draw, arrays: list[Buffer], count: int, seed: Value, step: Value) -> None:
    """`arrays` are the two arguments, each draw's replicate and element, and the result: `count` floats each."""
    name, functions, tile = f"draw.{draw.sampler}", code.declarations, arrays[0].tile
    assert tile is not None
    if name not in functions:
        _function(inner := Code(functions), SAMPLERS[draw.sampler], min(tile.width, _LANES))
        arguments = ", ".join(map(str, (_A, _B, _WHO, _OUT, _COUNT, _SEED, _CALL, _STEP)))
        functions |= {name: inner.function(f"internal void @{name}({arguments})"), "set_bits": _set_bits()}
    given = [*(x.base for x in arrays), ir.whole(count), seed, ir.whole(draw.number), step]
    code.do(f"call void @{name}({', '.join(map(str, given))})")

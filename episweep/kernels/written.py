"""A program's LLVM text, kept on disk. Every worker needs it, and writing it takes longer than loading its code."""

import json
import zlib
from collections.abc import Hashable, Set
from typing import Any, NamedTuple

from episweep import storage
from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.kernels import emit, simd
from episweep.kernels.memory import Tile


class Written(NamedTuple):
    text: str
    scratch: int  # floats
    outside: list[Hashable]  # the caller's arrays: variables, tables, and the fields of matrices and patterns


def _array(node: Node, *field: str) -> Hashable:
    data = node.data.pattern if node.op is ops.SOLVE else node.data
    return node if node.op is ops.VARIABLE else (data, *field) if field else data


def written(whole: Program, varying: Set[Node], resident: Set[Node], tile: Tile) -> Written:
    """The key is all that the emitter reads. Tables stand in it by their hashes."""
    nodes = graph.order([*program.nodes(whole), *program.assigned(whole)])
    number = {node: k for k, node in enumerate(nodes)}
    listed = [
        (x.op, x.data, x.shape, [number[y] for y in x.args], x in varying, x in resident) for x in nodes
    ]
    code = storage.source_digest("llvm", "ir", "transforms", "kernels")
    key = storage.digest(code, simd.NAME, tile, listed, program.outline(whole, number.get))
    if (stored := storage.cache_get("texts", key)) is not None:
        text, scratch, arrays = json.loads(zlib.decompress(stored))
        return Written(text, scratch, [_array(nodes[k], *field) for k, *field in arrays])
    emitter = emit.Emitter(whole, varying, resident, tile)
    fresh = Written(emitter.text, emitter.memory.floats, list(emitter.memory.outside))
    owners = ops.VARIABLE, ops.TABLE, ops.MATVEC, ops.FACTOR, ops.SOLVE
    owner: dict[Any, int] = {_array(x): k for x, k in number.items() if x.op in owners}
    arrays = [(owner[x[0]], *x[1:]) if isinstance(x, tuple) else (owner[x],) for x in fresh.outside]
    storage.cache_put("texts", key, zlib.compress(json.dumps([*fresh[:2], arrays]).encode(), 1))
    return fresh

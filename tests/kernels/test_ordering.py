"""Reordered instructions must leave in memory what they would have left in the order written."""

import re

import numpy as np
import pytest

from episweep.llvm import ordering
from episweep.llvm.ordering import Place

VECTOR = "<4 x double>"
# %a3 and %b0 are one address, as are %a4 and %b1, though the code cannot know.
PLACES = {f"%{p}{k}": Place(array, p, k) for array, p in ("aa", "ab", "cc") for k in range(5)}


def written(random):
    lines, values = [], []
    for k in range(300):
        kind, address = random.choice(3, p=[0.3, 0.5, 0.2]) if values else 0, random.choice(list(PLACES))
        a, b = random.choice(values[-30:] or [""], 2)
        lines.append(
            (
                f"%v{k} = load {VECTOR}, ptr {address}, align 8",
                f"%v{k} = fsub {VECTOR} {a}, {b}",
                f"store {VECTOR} {a}, ptr {address}, align 8",
            )[kind]
        )
        values += [f"%v{k}"] * int(kind != 2)
    return lines


def left_in_memory(lines):
    memory, values = {(array, k): hash((ord(array), k)) for array in "ac" for k in range(8)}, {}
    for line in lines:
        names = [
            (PLACES[x].array, PLACES[x].offset + 3 * ("b" in x)) if x in PLACES else x
            for x in re.findall(r"%\w+", line)
        ]
        if line.startswith("store"):
            memory[names[1]] = values[names[0]]
        else:
            values[names[0]] = memory[names[1]] if "load" in line else values[names[1]] - values[names[2]]
    return memory


@pytest.mark.parametrize("seed", range(20))
def test_no_load_or_store_passes_one_that_may_share_its_address(seed):
    lines = written(np.random.default_rng(seed))
    found = ordering.reordered(lines, PLACES)
    assert found != lines
    assert sorted(found) == sorted(lines)
    assert left_in_memory(found) == left_in_memory(lines)


@pytest.mark.parametrize("line", ["br label %v1.out", "call void @f()", "store i64 0, ptr %other, align 8"])
def test_what_is_not_understood_is_left_alone(line):
    lines = [*written(np.random.default_rng(0)), line]
    assert ordering.reordered(lines, PLACES) == lines

"""Reordering a long run of instructions, so that fewer vectors wait in registers at once.

Instructions are written result by result, which leaves each shared value waiting for its last reader. LLVM hardly
changes that order, and spills. So an instruction moves up to as soon as it can run, if it frees as much as it takes;
and a load moves down to its first reader. No operation changes, and so no bit of any result.
"""

import heapq
import re
from collections.abc import Mapping
from typing import NamedTuple

_NAME, _ADDRESS = re.compile(r"%v\d+"), re.compile(r"ptr (%[\w.]+), align")
_WORTH_ORDERING = 100  # instructions


class Place(NamedTuple):
    """Where an address points: into an array, at a fixed distance from a pointer that may be computed."""

    array: str
    pointer: str
    offset: int

    def may_be(self, other: "Place") -> bool:
        return self.pointer != other.pointer or self.offset == other.offset


def _hazards(lines: list[str], places: Mapping[str, Place]) -> list[list[int]] | None:
    """For each line, the earlier loads and stores that it may not pass. None if some address is unknown."""
    hazards: list[list[int]] = [[] for _ in lines]
    loads, stores = dict[str, list[tuple[int, Place]]](), dict[str, list[tuple[int, Place]]]()
    for k, line in enumerate(lines):
        if (is_store := line.startswith("store ")) or " = load " in line:
            if not (address := _ADDRESS.search(line)) or not (place := places.get(address[1])):
                return None
            earlier = stores.get(place.array, []) + loads.get(place.array, []) * is_store
            hazards[k] = [j for j, other in earlier if place.may_be(other)]
            (stores if is_store else loads).setdefault(place.array, []).append((k, place))
        elif not line.startswith(("%", "call void @llvm.prefetch")):  # a branch, or a call with an effect
            return None
    return hazards


class _Run:
    def __init__(self, lines: list[str], hazards: list[list[int]]) -> None:
        made = {line.split(" ", 1)[0]: k for k, line in enumerate(lines)}
        self.reads = [[made[x] for x in dict.fromkeys(_NAME.findall(line, 1)) if x in made] for line in lines]
        self.needs = [own + more for own, more in zip(self.reads, hazards, strict=True)]
        self.hazards = hazards
        self.is_vector = [line.startswith("%") and " x " in line for line in lines]
        self.is_lazy = list[bool]()  # It can wait until it is needed.
        self.next: list[list[int]] = [[] for _ in lines]
        self.readers = [0] * len(lines)  # that are still to come
        for k, line in enumerate(lines):
            is_cheap = not self.is_vector[k] or any(x in line for x in (" load ", "insertel", "shufflev"))
            self.is_lazy.append(line[0] == "%" and is_cheap and all(self.is_lazy[j] for j in self.needs[k]))
            for j in self.needs[k]:
                self.next[j].append(k)
            for j in self.reads[k]:
                self.readers[j] += 1
        self.waits = [sum(not self.is_lazy[j] for j in each) for each in self.needs]
        self.done: dict[int, None] = {}
        self.candidates: list[int] = []

    def is_free(self, k: int) -> bool:
        """Whether it takes no more registers than it gives back. Each reader of a value gives back its share."""
        taken = float(self.is_vector[k]) + sum(self.readers[j] > 0 for j in self.hazards[k])
        for j in (j for j in self.reads[k] if self.is_vector[j]):
            taken += -1 / self.readers[j] if j in self.done else self.readers[j] > 1
        return taken < 0.01

    def take(self, first: int) -> None:
        stack = [first]
        while stack:
            if missing := [j for j in self.needs[stack[-1]] if j not in self.done]:
                stack += missing[::-1]
            elif (k := stack.pop()) not in self.done:
                self.done[k] = None
                for j in self.reads[k]:
                    self.readers[j] -= 1
                for j in () if self.is_lazy[k] else self.next[k]:
                    self.waits[j] -= 1
                for j in (k, *(j for j in self.reads[k] if self.is_vector[j] and self.readers[j] < 8)):
                    for later in self.next[j]:
                        if not (self.waits[later] or self.is_lazy[later] or later in self.done):
                            heapq.heappush(self.candidates, later)


def reordered(lines: list[str], places: Mapping[str, Place]) -> list[str]:
    if len(lines) < _WORTH_ORDERING or (hazards := _hazards(lines, places)) is None:
        return lines
    run = _Run(lines, hazards)
    for k in sorted(range(len(lines)), key=run.is_lazy.__getitem__):
        run.take(k)
        while run.candidates:
            if (j := heapq.heappop(run.candidates)) not in run.done and run.is_free(j):
                run.take(j)
    return [lines[k] for k in run.done]

"""The timetable by which a reverse pass runs a loop whose tapes would not fit in memory.

The days are cut into stretches that do fit. With a checkpoint for each, every day is run forwards twice. With
fewer, they are placed by the binomial rule of Griewank and Walther (2000, ACM TOMS 26, 19), under which the repeats
grow only as the logarithm of the days.
"""

import math

import numpy as np

from episweep.arrays import Floats


def timetable(days: int, stretch: int, slots: int) -> tuple[Floats, Floats]:
    """Rows of (restore, save, days forwards, days back): those before the turn, and those after it."""
    found: list[list[int]] = []
    pending, at = (
        [(0, -(-days // stretch), 0, False)],
        0,
    )  # stretches to take back, and the checkpoint of the first
    while days and pending:
        first, end, slot, saved = pending.pop()
        free, count = slots - 1 - slot, end - first
        repeats = next(r for r in range(count + 1) if math.comb(free + 1 + r, r) >= count)
        middle = end - 1 if free <= 0 else max(first + 1, end - math.comb(free + repeats, repeats))
        for k in range(first, end if count == 1 else middle):
            restore, save = (k == first and at != first), (k == first and not saved and count > 1)
            found.append([slot if restore else -1, slot if save else -1, min(stretch, days - k * stretch), 0])
            at = k + 1
        if count == 1:
            found[-1][3], at = found[-1][2], -1
        else:
            pending += [(first, middle, slot, True), (middle, end, slot + 1, False)]
    turn = next((k + 1 for k, row in enumerate(found) if row[3]), 0)
    table = np.array(found, np.float64).reshape(-1, 4)
    return table[:turn], np.concatenate([table[turn - 1 : turn] * [0, 0, 0, 1] - [1, 1, 0, 0], table[turn:]])

"""The checkpoint schedule, by which a reverse pass runs a loop whose tapes would not fit in memory.

The days are cut into stretches that do fit. With a checkpoint for each, every day is run forwards twice. With
fewer, they are placed by the binomial rule of Griewank and Walther (2000, ACM TOMS 26, 19), under which the repeats
grow only as the logarithm of the days.
"""

import math

from episweep.transforms.legs import NO_SLOT, Leg


def schedule(days: int, stretch: int, slots: int) -> tuple[list[Leg], list[Leg]]:
    """The legs before the turn, and those after it."""
    legs: list[Leg] = []
    pending = [(0, -(-days // stretch), 0, False)]  # stretches to take back, and the checkpoint of the first
    at = 0  # the stretch before which the state stands
    while days and pending:
        first, end, slot, is_saved = pending.pop()
        free, count = slots - 1 - slot, end - first
        repeats = next(r for r in range(count + 1) if math.comb(free + 1 + r, r) >= count)
        middle = end - 1 if free <= 0 else max(first + 1, end - math.comb(free + repeats, repeats))
        for k in range(first, end if count == 1 else middle):
            restore = slot if k == first and at != first else NO_SLOT
            save = slot if k == first and not is_saved and count > 1 else NO_SLOT
            legs.append(Leg(restore, save, min(stretch, days - k * stretch)))
            at = k + 1
        if count == 1:
            legs[-1], at = legs[-1]._replace(days_back=legs[-1].days), -1
        else:
            pending += [(first, middle, slot, True), (middle, end, slot + 1, False)]
    turn = next((k + 1 for k, leg in enumerate(legs) if leg.days_back), 0)
    return legs[:turn], [*(Leg(days_back=leg.days_back) for leg in legs[turn - 1 : turn]), *legs[turn:]]

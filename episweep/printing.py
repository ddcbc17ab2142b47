"""The log, amounts in words, and tables in which a user's text can neither break a row nor move the cursor."""

import itertools
import logging
import re
from collections.abc import Iterable, Sequence
from typing import Any

log = logging.getLogger("episweep")
# Control characters, the other line breaks, and those that reverse the rest of a line.
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}" + "s" * (count != 1)


def size(count: float) -> str:
    power = min((len(str(int(count))) - 1) // 3, 5)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def first_few(items: Iterable[object], most: int) -> str:
    first = list(itertools.islice(items, most + 1))
    return ", ".join(map(str, first[:most])) + ", ..." * (len(first) > most)


def visible(text: str) -> str:
    """With each control character spelt as Python spells it."""
    return CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def tabulate(rows: Iterable[Sequence[Any]], headers: Sequence[Any] = (), **style: Any) -> str:
    import tabulate as library

    def cells(row: Sequence[Any]) -> list[Any]:
        return [visible(cell) if isinstance(cell, str) else cell for cell in row]

    return library.tabulate(list(map(cells, rows)), cells(headers), disable_numparse=True, **style)

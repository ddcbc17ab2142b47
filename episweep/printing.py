"""Tables for a terminal, in which a user's text can neither break a row nor move the cursor."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

# Control characters, the other line breaks, and those that reverse the rest of a line.
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """With each control character spelt as Python spells it."""
    return CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def tabulate(rows: Iterable[Sequence[Any]], headers: Sequence[Any] = (), **style: Any) -> str:
    import tabulate as library

    def cells(row: Sequence[Any]) -> list[Any]:
        return [visible(cell) if isinstance(cell, str) else cell for cell in row]

    return library.tabulate(list(map(cells, rows)), cells(headers), **style)

"""The first lines of a file of flows, and what their cells look like: cities, numbers, dates or words."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from episweep.io import cells, periods
from episweep.io.header import Header, TopLine, top_lines
from episweep.io.importing.names import Names
from episweep.io.layout import is_number
from episweep.io.text import Text

WIDEST_LIST = 12  # columns of a long table with no header


def kind_of(text: str) -> str:
    if not text or cells.is_gap(text):
        return "gap"
    return "number" if is_number(text) else "date" if periods.is_period(text) else "word"


def counts_up(texts: Sequence[str]) -> bool:
    """Whether these only number the rows or the columns, as pandas and R do."""
    plain = [re.sub(r"^(V|X|\.\.\.)", "", text) for text in texts]
    return len(plain) > 1 and any(plain == [str(k + first) for k in range(len(plain))] for first in (0, 1))


class FlowLine(TopLine):
    """With the cities that its cells may name."""

    def __init__(self, header: Header, below: list[list[str]], names: Names) -> None:
        super().__init__(header, below)
        self.names = names

    @cached_property
    def width(self) -> int:
        return max(map(len, self.below), default=len(self.cells))

    def column(self, k: int) -> list[str]:
        return [row[k] for row in self.below if len(row) > k and row[k]]

    def city(self, text: str) -> int | None:
        cities = self.names.candidates(text)[0] if text else []
        return cities[0] if cities else None

    def share(self, texts: Sequence[str]) -> float:
        return sum(self.city(text) is not None for text in texts) / max(len(texts), 1)

    def kind(self, k: int) -> str:
        kinds = Counter(kind for kind in map(kind_of, self.column(k)) if kind != "gap")
        return kinds.most_common(1)[0][0] if kinds else "gap"

    def of_kind(self, kind: str, but: Sequence[int] = ()) -> list[int]:
        return [k for k in range(len(self.cells)) if k not in but and self.kind(k) == kind]

    @property
    def is_data(self) -> bool:
        """Whether it has a number, and is like the lines below in each column."""
        kinds = [*map(kind_of, self.cells)]
        alike = (
            kind == "gap" or self.kind(k) in (kind, "gap") or self.city(self.cells[k]) is not None
            for k, kind in enumerate(kinds[:WIDEST_LIST])
        )
        return "number" in kinds and all(alike)

    def with_corner(self) -> "FlowLine":
        header = self.header._replace(names=["", *self.cells])
        return FlowLine(header, self.below, self.names)

    def could_hold(self, rows: int, own: bool) -> bool:
        """Whether the file can have so many rows, counting this line if it is one."""
        seen = len(self.below) + own
        return seen == rows or (seen < rows <= self.header.text.lines + 1 and seen > WIDEST_LIST)


def first_lines(text: Text, names: Names) -> dict[str, list[FlowLine]]:
    """By each delimiter. Parquet's header can only be its first."""
    return {
        delimiter: [
            FlowLine(x.header, x.below, names) for x in lines if x.header.line == 1 or not text.is_parquet
        ]
        for delimiter, lines in top_lines(text).items()
    }


def delimited(split: dict[str, list[FlowLine]]) -> list[FlowLine]:
    """By the delimiter that cuts most lines. A comma can be a decimal mark, and a space part of a name."""

    def cut(delimiter: str) -> tuple[float, int]:
        lines = split[delimiter]
        share = sum(len(line.cells) > 1 for line in lines) / max(len(lines), 1)
        return round(share, 1), " ,|;\t".index(delimiter)

    return split[max(split, key=cut)]

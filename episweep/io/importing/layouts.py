"""Which layout a file of flows has, going by its first lines.

A line is a header only if the cells below bear that out. A full line that is not understood is never passed over as
a title, for the row under it would then be read as a header.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from episweep.errors import InputError
from episweep.io import cells
from episweep.io.header import Header, several_sheets, shown
from episweep.io.importing.hints import Hints
from episweep.io.importing.lines import WIDEST_LIST, FlowLine, counts_up, delimited, first_lines, kind_of
from episweep.io.importing.names import Names
from episweep.io.layout import is_number
from episweep.io.networks import columns
from episweep.io.text import Text, texts

_ROLES = ("origin", "destination", "travellers", "date")
_BAIDU = ("cityidname", "cityname", "num")  # the city whose list it is, a city on that list, and index units
_NO_COUNT = re.compile(
    r"dist|km|mile|time|minute|hour|duration|cost|fare|rate|prob|share|frac|prop|ratio|year"
)


class FlowLayout(NamedTuple):
    kind: Literal["long", "baidu", "pairs by dates", "matrix", "city by dates"]
    header: Header
    roles: dict[str, int] = {}  # noqa: RUF012  # the columns of a long table
    lacks: Literal["", "top", "side", "both"] = ""  # a matrix's labels
    skip: int = 0  # columns before the numbers, in a matrix that lacks labels
    notices: Sequence[str] = ()


def _dated(line: FlowLine, roles: dict[str, int]) -> dict[str, int]:
    """With the columns that say when, by their names or else by their cells."""
    named = {role: line.cells.index(title) for role, title in columns.find(line.cells, columns.WHEN).items()}
    roles = {role: k for role, k in named.items() if k not in roles.values()} | roles
    dates = line.of_kind("date", [k for role, k in roles.items() if role != "step"])
    return roles if "date" in roles or len(dates) != 1 else roles | {"date": dates[0]}


def _as_told(line: FlowLine, hints: Hints) -> FlowLayout | None:
    keys, wanted = [*map(cells.column_key, line.cells)], [*map(cells.column_key, hints.columns)]
    numbered = all(key.isdecimal() for key in wanted)
    if not set(wanted) <= set(keys) or (numbered and not counts_up(line.cells) and line.is_data):
        return None
    for name, key in zip(hints.columns, wanted, strict=True):
        if keys.count(key) > 1:
            raise InputError(f"{line.header.place}: {keys.count(key)} columns are called {name}. Keep one.")
    roles = dict(zip(_ROLES, map(keys.index, wanted), strict=False))
    return FlowLayout("long", line.header, _dated(line, roles))


def _by_position(line: FlowLine, hints: Hints) -> FlowLayout:
    numbers = map(str.strip, hints.columns)
    if not all(name.isdecimal() and 0 < int(name) <= len(line.cells) for name in numbers):
        raise _unknown(line, hints)
    roles = {role: int(name) - 1 for role, name in zip(_ROLES, hints.columns, strict=False)}
    headed = line.header.text.is_parquet or not is_number(line.cells[roles["travellers"]])
    return FlowLayout("long", line.header if headed else line.above(len(line.cells)), _dated(line, roles))


def _by_names(line: FlowLine) -> FlowLayout | None:
    """Of several columns that could be an end, such as codes and names, the one that best matches the cities."""
    keys = [*map(cells.column_key, line.cells)]
    options = {
        role: [line.cells.index(title) for title in titles if not line.names.cities.matches(title)]
        for role, titles in columns.candidates(line.cells, columns.FLOWS).items()
    }
    if not (options["origin"] and options["destination"]):
        baidu = dict(zip(_ROLES, map(keys.index, _BAIDU), strict=False)) if set(_BAIDU) <= set(keys) else None
        return FlowLayout("baidu", line.header, _dated(line, baidu)) if baidu else None

    def fit(k: int) -> int:
        return sum(len(line.names.candidates(text)[0]) == 1 for text in line.column(k))

    ends, counts = {end: max(options[end], key=fit) for end in _ROLES[:2]}, options["travellers"]
    roles = _dated(line, ends)
    if counts:
        others = " or ".join(line.cells[k] for k in counts[1:])
        notice = (
            f"{line.cells[counts[0]]} was read as the travellers, not {others}. --columns says otherwise."
        )
        return FlowLayout(
            "long", line.header, roles | {"travellers": counts[0]}, notices=[notice] * bool(others)
        )
    if not all(map(fit, ends.values())):
        return None
    if any(kind_of(title) == "date" or cells.day(title) for title in line.cells):
        return FlowLayout("pairs by dates", line.header, ends)
    numbers = [k for k in line.of_kind("number", list(roles.values())) if line.cells[k]]
    if len(numbers) != 1 or _NO_COUNT.search(keys[numbers[0]]):
        raise _unknown(line, Hints(), ends)
    notice = f"{line.cells[numbers[0]]} was read as the travellers, as the only other column with numbers."
    return FlowLayout("long", line.header, roles | {"travellers": numbers[0]}, notices=[notice])


def _places(line: FlowLine, own: bool) -> list[int]:
    """The first columns that mostly hold cities, counting the line itself if it is a row."""
    first = range(min(len(line.cells), WIDEST_LIST))
    return [k for k in first if line.share([line.cells[k]] * own + line.column(k)) >= 0.5]


def _mirrored(line: FlowLine) -> bool:
    """Whether the same cities run along the top and down the side."""
    top, side = [*map(line.city, line.cells[1:])], [*map(line.city, line.column(0))]
    known = [city for city in side if city is not None]
    return (
        1 < len(known) == len(set(known))
        and len(top) == len(set(top) - {None}) + top.count(None)
        and (top[: len(side)] == side or (len(top) > 2 and set(known) <= set(top) and len(side) <= len(top)))
    )


def _edges(line: FlowLine, own: bool = True) -> FlowLayout | None:
    """Rows of origin, destination, travellers and perhaps date, with no header or one that only numbers them."""
    size, places = max(len(line.cells), line.width), _places(line, own)
    if size > WIDEST_LIST or len(places) < 2 or line.cells == line.column(0):
        return None
    if own and not (line.is_data or line.share([line.cells[k] for k in places[:2]]) == 1):
        return None
    first = line.below[0] if line.below else line.cells
    kinds = [line.kind(k) if line.below else kind_of(first[k]) for k in range(size)]
    dates = [k for k, text in enumerate(first) if kinds[k] == "date" or re.fullmatch(r"(19|20)\d{6}", text)]
    dates = [k for k in dates if k not in places]
    rest = [k for k in range(size) if k not in dates + places[:2] and kinds[k] == "number"]
    if len(rest) != 1 or len(dates) > 1 or (own and not line.cells[0]):
        return None
    roles = dict(zip(_ROLES, places[:2] + rest + dates, strict=False))
    taken = ", ".join(f"{k + 1} as the {role}" for role, k in roles.items())
    why = "it has no header" if own else f"line {line.header.line} is a header with no names"
    notice = f"{why}, so its columns were taken in order: {taken}. --columns says otherwise."
    return FlowLayout("long", line.above(size) if own else line.header, roles, notices=[notice])


def _matrix(line: FlowLine, sure: bool = False) -> FlowLayout | None:
    """Cities along the top over numbers, and a column of labels under something else."""
    top = {k: city for k, title in enumerate(line.cells) if (city := line.city(title)) is not None}
    if len(top) <= max(line.filled / 20, 1):
        return None
    if 0 in top and line.width == len(line.cells) + 1:  # R leaves the corner out.
        return _matrix(line.with_corner(), sure)
    if any(line.kind(k) in ("word", "date") for k in list(top)[:3]):
        return None
    others = [k for k in range(len(line.cells)) if k not in top and not is_number(line.cells[k])]
    labels = [k for k in others[:WIDEST_LIST] if line.share(line.column(k)) > 0]
    if sure and not (labels and len(top) >= max(len(line.cells) - 1, 3)):
        return None
    is_numbered = 0 in others and counts_up(side := line.column(0)) and line.city(side[0]) is None
    if is_numbered and labels in ([], [0]):
        return _unlabelled(line, "side", 1) if line.could_hold(len(line.cells) - 1, False) else None
    if labels or (0 not in top and _mirrored(line)) or (others[:1] == [0] and not line.is_data):
        return FlowLayout("matrix", line.header)
    if len(set(top.values())) == len(top) > len(line.cells) / 2 and line.could_hold(len(line.cells), False):
        return _unlabelled(line, "side", 0)
    return None


def _unlabelled(
    line: FlowLine, lacks: Literal["top", "side", "both"], skip: int, own: bool = False
) -> FlowLayout:
    notice = {
        "side": "its rows have no labels, so they were taken in the order of its columns.",
        "top": "its columns have no labels, so they were taken in the order of its rows.",
        "both": f"it has no labels, so its rows and columns were taken in the order of {line.names.cities.file}.",
    }[lacks]
    size = max(len(line.cells), line.width, len(line.names.cities.code) * (own and lacks == "both"))
    return FlowLayout("matrix", line.above(size) if own else line.header, {}, lacks, skip, [notice])


def _hollow(line: FlowLine) -> bool:
    """Whether it starts a matrix with zeros down its diagonal, and no labels."""
    diagonal = (text for k, row in enumerate([line.cells, *line.below]) for text in row[k : k + 1])
    return all(cells.number(text, ".") == 0 for text in diagonal) and not _mirrored(line)


def _bare(line: FlowLine) -> FlowLayout | None:
    """As many numbers each way as there are cities, alone or under a header that only numbers them."""
    size, first = len(line.names.cities.code), line.cells
    if first[0] and line.width == len(first) + 1 and counts_up(first):
        return _bare(line.with_corner())
    skip = int(not first[0] and len(first) == size + 1)
    if len(first) == size + skip and counts_up(first[skip:]) and line.could_hold(size, False):
        if line.share(first[skip:]) == 1:
            return None
        named = skip and not counts_up(line.column(0))
        return _unlabelled(line, "top" if named else "both", skip)
    across = max(len(first), line.width)
    if across == size and line.could_hold(size, True) and {*map(kind_of, first)} <= {"number", "gap"}:
        written = [text for text in first if text and text != "0"]
        labels = _mirrored(line) or (1 < len(set(written)) == len(written) and line.share(written) > 0.5)
        return None if labels and not _hollow(line) else _unlabelled(line, "both", 0, own=True)
    return None


def _labelled_down(line: FlowLine) -> FlowLayout | None:
    side, size = [line.cells[0], *line.column(0)], max(len(line.cells), line.width) - 1
    fits = line.is_data and len(set(side)) == len(side) and line.could_hold(size, True)
    return _unlabelled(line, "top", 1, own=True) if fits and line.share(side) > 0.5 else None


def _by_dates(line: FlowLine) -> FlowLayout | None:
    titles = [title for title in line.cells if title and line.city(title) is None]
    dates = sum(map(cells.is_day, titles))
    heads = kind_of(line.cells[0]) in ("word", "gap") and line.city(line.cells[0]) is None
    fits = dates >= max(line.filled / 2 - 1, 1) and (heads or not line.is_data)
    return FlowLayout("city by dates", line.header) if fits else None


def _unnamed(line: FlowLine) -> FlowLayout | None:
    """Small codes and small counts look alike, so the order of these tests matters."""
    bare, own = _bare(line), not line.header.text.is_parquet
    if bare and (len(line.cells) > len(_ROLES) or _hollow(line)):
        return bare
    if line.cells == [str(k) for k in range(len(line.cells))] or re.match(r"V1|X1", line.cells[0]):
        own = own and not counts_up(line.cells)
    if (own or counts_up(line.cells)) and not _mirrored(line) and (edges := _edges(line, own)):
        return edges
    return bare or _matrix(line) or _labelled_down(line) or _by_dates(line)


def _unknown(line: FlowLine, hints: Hints, ends: dict[str, int] | None = None) -> InputError:
    cities, place, size = line.names.cities, line.header.place, len(line.cells)
    headless = line.is_data and not ends and not line.header.text.is_parquet
    titles = [str(k + 1) if headless else title or str(k + 1) for k, title in enumerate(line.cells)]
    places = list(ends.values()) if ends else _places(line, headless)[:2]
    numbers = [titles[k] for k in line.of_kind("number", places)]
    example = [titles[k] for k in places] if len(places) == 2 else ["ORIGIN", "DESTINATION"]
    example += numbers if len(numbers) == 1 and len(places) == 2 else ["VALUE"]
    mend = f"--columns {','.join(example)}, origin first"
    if not headless:
        lacking = ", ".join(cells.lacking(line.cells, hints.columns))
        what = " and ".join(f"the {role}" for role in columns.lacking(line.cells, columns.FLOWS, _ROLES[:3]))
        cause = f"has no column {lacking}" if lacking else f"has no usual name for {what or 'the flows'}"
        matrix = f"; for a matrix, check its cities against {cities.file}" * (len(places) < 2)
        header = shown(line.cells) + ", ..." * (size > 12)
        return InputError(
            f"{place}: the header ({header}) {cause}. For a long table, name them with {mend}{matrix}."
        )
    if len(places) < 2 or size > WIDEST_LIST:
        count = len(cities.code)
        cause = (
            f"it has no header and no labels that are in {cities.file}, and is not {count} by {count} numbers"
        )
        return InputError(
            f"{place}: {cause}, one for each pair of its cities. Add a header, or label the matrix."
        )
    return InputError(
        f"{place}: it has no header. Add one, or number the columns with {mend}, then any date."
    )


def _in_sheet(text: Text, names: Names, hints: Hints) -> FlowLayout | None:
    split = first_lines(text, names)
    every = (line for lines in split.values() for line in lines if line.filled > 2)
    named = (_as_told(line, hints) if hints.columns else _by_names(line) for line in every)
    if recognised := max(filter(None, named), key=lambda layout: len(layout.header.names), default=None):
        return recognised
    if not (lines := delimited(split)):
        return None
    width = lines[len(lines) // 2 - 1].width if len(lines) > 1 else lines[0].width
    for k, line in enumerate(lines):
        full = line.filled >= min(width, max(width - 1, 3)) or (len(line.cells) >= width and line.filled > 1)
        if full and hints.columns:
            return _by_position(line, hints)
        if not hints.columns and (full or 2 * len(line.cells) > width) and (recognised := _unnamed(line)):
            return recognised
        if full or k == len(lines) - 1:
            later = (_matrix(each, sure=True) for each in lines[k + 1 : k + 6] if not line.is_data)
            if recognised := next(filter(None, later), None):
                return recognised
            raise _unknown(line, hints)
    return None


def find(path: Path, names: Names, hints: Hints) -> FlowLayout:
    by_sheet, refusals, conventions = list[FlowLayout](), [], names.cities.table.conventions
    for text in texts(path, conventions.encoding, conventions.sheet):
        try:
            by_sheet += filter(None, [_in_sheet(text, names, hints)])
        except InputError as error:  # Another sheet may be the table.
            refusals.append((text.size, error))
    if len(by_sheet) > 1:
        raise several_sheets(path, (layout.header for layout in by_sheet))
    if not by_sheet:
        empty = InputError(f"{path}: it is empty. Add a header and rows.")
        raise max(refusals, key=lambda each: each[0])[1] if refusals else empty
    return by_sheet[0]

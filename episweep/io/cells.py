"""The meaning of a table's cells: numbers, dates and codes as people and spreadsheets write them."""

import bisect
import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Sequence

from episweep.dates import to_day

_GROUPING = "[ '’\u00a0\u2009\u202f]"
_UNSEEN = dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])  # marks of no width, from web pages
_GAP = re.compile(r"#?n/?a( n/a)?|<na>|-?nan|nat|null|none|na_(real|integer|character)_|-?1\.#(ind|qnan)|\\n")
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum", "合计", "总计")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{thousands}|{_GROUPING})\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(
    r"(?<=[\d日])(?:T|,? +)(?:(?:[01]?\d|2[0-4]):[0-5]\d(?::[0-6]\d)?|(?<=T)\d{6})(?:[.,]\d+)?(?: ?[AP]M)?"
    r"(?: ?[A-Z]{1,5})?(?: ?[+-]\d\d?(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d\d?):?(\d\d):?(\d\d)?(?:[.,]\d+)? ?([AP]M)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年](\d{1,2})[-/.月](\d{1,2})日?|(\d{4})(\d\d)(\d\d)(?:\.0+)?")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)")
_WORDY = re.compile(r"(?:(\d{1,2})[-. ]*([a-z]{3,})\.?|([a-z]{3,})[-. ]+(\d{1,2}))[-, ]+(\d{4}|\d\d)")
_SERIAL = re.compile(r"([2-7]\d{4})(?:[.,]0+)?")
_SERIAL_OF_1970 = 25569
_UNIX = re.compile(r"(1\d{9})(?:\d{3})?(?:\.\d+)?")
_THROUGH = re.compile(r" *(?:to|through|\.\.|--|[-–—/_~,至]) *")
_SCIENTIFIC = re.compile(r"([1-9])(?:[.,](\d+))?[eE]\+(\d\d?)")


def column_key(name: str) -> str:
    """What is left of a column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def lacking(titles: Iterable[str], wanted: Iterable[str]) -> list[str]:
    """The wanted columns that no title names."""
    keys = set(map(column_key, titles))
    return [name for name in wanted if column_key(name) not in keys]


def tidy(text: str) -> str:
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_UNSEEN).strip())


def is_gap(text: str) -> bool:
    """Whether it is what R, pandas or a spreadsheet writes for a missing value."""
    return bool(_GAP.fullmatch(text.lower()))


def is_total(label: str) -> bool:
    return column_key(label) in _TOTALS


def number(text: str, decimal: str) -> float | None:
    text = text.replace("−", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    plain = re.sub(_GROUPING, "", text)
    return float(plain.replace(",", "") if decimal == "." else plain.replace(".", "").replace(",", "."))


def decimal_marks(texts: Iterable[str]) -> tuple[dict[str, str], str | None]:
    """For each mark a number that can only be read with it, and a number that reads both ways."""
    proof: dict[str, str] = {}
    doubtful = None
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text.replace("−", "-"))]
            if len(marks) == 1:
                proof.setdefault(marks[0], text)
            elif marks:
                doubtful = doubtful or text
    return proof, doubtful


def date_orders(texts: Iterable[str]) -> tuple[set[str], str | None]:
    """The orders of day and month that some date proves, and a date that reads both ways."""
    proven, doubtful = set(), None
    for text in texts:
        if match := _YEAR_LAST.fullmatch(_TIME.sub("", text)):
            first, second = int(match[1]), int(match[2])
            if first > 12 >= second or second > 12 >= first:
                proven.add("dmy" if first > 12 else "mdy")
            elif first != second and first <= 12:
                doubtful = doubtful or text
    return proven, doubtful


def day(text: str, order: str = "dmy") -> int | None:
    """A date as days since 1970. A time stamp is the date written in it, whatever its zone."""
    text = _TIME.sub("", text).lower()
    if match := _SERIAL.fullmatch(text):
        return int(match[1]) - _SERIAL_OF_1970
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, date = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(text):
        date, month, year = (int(part) for part in match.groups())
        date, month = (date, month) if order == "dmy" else (month, date)
    elif match := _WORDY.fullmatch(text):
        word, date, year = match[2] or match[3], int(match[1] or match[4]), int(match[5])
        month = next((k for k, name in enumerate(_MONTHS, 1) if name.startswith(word)), 0)
    else:
        return None
    if year < 100 and match.re is not _YEAR_FIRST:
        year += 2000 if year < 69 else 1900
    with contextlib.suppress(ValueError):
        return to_day(dt.date(year, month, date)) if 1700 <= year <= 2200 else None
    return None


def is_day(text: str) -> bool:
    """With the day or the month first."""
    return any(day(text, order) is not None for order in ("dmy", "mdy"))


def moment(text: str, order: str) -> int | None:
    """As `day`, where a date is expected: also a spreadsheet's number with a time of day, and Unix time in UTC."""
    if match := _UNIX.fullmatch(text):
        return int(match[1]) // 86_400
    return day(re.sub(r"^(\d{5})[.,]\d+$", r"\1", text), order)


def time_of_day(text: str) -> str:
    """Nothing for midnight, which is how many programs write a plain date."""
    time = _TIME.search(text) or re.search(r"(?<=^\d{5})[.,]\d+$", text)
    digits = re.sub(r"\D", "", time[0]).rstrip("0") if time else ""
    return time[0].lstrip("T, ") if time and digits else text * bool(_UNIX.fullmatch(text))


def second_of_day(text: str) -> int:
    """Of a `moment`, by the clock that is written in it."""
    if match := _UNIX.fullmatch(text):
        return int(match[1]) % 86_400
    if match := re.fullmatch(r"\d{5}[.,](\d+)", text):
        return round(float(f"0.{match[1]}") * 86_400)
    time = _TIME.search(text)
    if not (clock := time and _CLOCK.search(time[0])):
        return 0
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    return 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)


def is_clock(text: str) -> bool:
    """Whether it is a time of day alone, as 14:30."""
    return bool(_TIME.match(f"0 {text}", 1))


def ends(text: str) -> tuple[str, str]:
    """The two dates of a range such as 03/02/20 - 03/08/20. Of anything else, itself twice."""
    for mark in _THROUGH.finditer(text) if 16 <= len(text) <= 80 or " " in text[:80] else ():
        pair = text[: mark.start()].lstrip("[("), text[mark.end() :].rstrip("])")
        if all(len(each) > 5 and (day(each) or day(each, "mdy")) for each in pair):
            return pair
    return text, text


def _scientific(text: str) -> tuple[int, int] | None:
    """The whole number that one like 4.201E+05 stands for, and the step to which it may have been rounded."""
    if not (match := _SCIENTIFIC.fullmatch(text)):
        return None
    digits, power = match[1] + (match[2] or ""), int(match[3]) + 1
    if digits[power:].strip("0") or power > 15:
        return None
    return int(digits[:power].ljust(power, "0")), 10 ** max(power - len(digits), 0)


def is_rounded(text: str) -> bool:
    """Whether it is a code that a spreadsheet may have cut short, as 4.2E+05."""
    return (reading := _scientific(text)) is not None and reading[1] > 1


def code(text: str) -> str:
    """A code without what a spreadsheet adds when it takes it for a number."""
    if (reading := _scientific(text)) and reading[1] == 1:
        return str(reading[0])
    if re.fullmatch(rf"[1-9]\d{{0,2}}((,|{_GROUPING})\d{{3}})+", text) and not text.endswith(",000"):
        return re.sub(r"\D", "", text)
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


def code_key(text: str) -> str:
    """What is left of a code without its leading zeros, which spreadsheets drop."""
    digits = re.sub(r"\D", "", text) if re.fullmatch(r"\d{1,3}([.,]\d{3})+", text) else text
    return digits.lstrip("0") or "0" if digits.isdigit() else text.casefold()


def index(keys: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for k, key in enumerate(keys):
        positions.setdefault(str(key), []).append(k)
    return positions


def _unpadded(codes: Sequence[str]) -> list[str]:
    """Without the two or more zeros that all end in, as 06000 for state 06 does among counties' codes. Or none."""
    if not all(each.isdecimal() for each in codes):
        return []
    spare = max(map(len, codes), default=0) - 2
    zeros = min([spare, *(len(each) - len(each.rstrip("0")) for each in codes)])
    return [each[:-zeros] for each in codes] if zeros > 1 and len(codes) > 1 else []


class Finder:
    """The one way to look a place up."""

    def __init__(self, codes: Sequence[str], names: Sequence[str] = ()) -> None:
        self._indices = index(codes), index(map(code_key, codes)), index(map(str.casefold, names))
        self._short = index(map(code_key, _unpadded(codes)))
        self._numbers = sorted((int(each), k) for k, each in enumerate(codes) if each.isdecimal())

    def _rounding_to(self, text: str) -> list[int]:
        """The code that a rounded one spells out, and with it any other that it could have been."""
        if not (reading := _scientific(text)) or not (spelt := self._indices[1].get(str(reading[0]))):
            return []
        first, last = (
            bisect.bisect(self._numbers, (reading[0] + side * reading[1] / 2,)) for side in (-1, 1)
        )
        return sorted({*spelt, *(k for _, k in self._numbers[first:last])})

    def matches(self, text: str) -> list[int]:
        """Those with this code; or else with it but for padding or a spreadsheet's doing; or else with this name."""
        exact, loose, named = self._indices
        return (
            exact.get(text)
            or exact.get(code(text))
            or loose.get(code_key(code(text)))
            or named.get(text.casefold())
            or self._short.get(code_key(code(text)))
            or self._rounding_to(text)
        )

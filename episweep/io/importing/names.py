"""Finding a city by its code, or by its name in Chinese or English as files spell it."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from episweep.arrays import Ints
from episweep.errors import InputError
from episweep.io import cells
from episweep.io.cells import index
from episweep.io.files import Conventions
from episweep.io.networks.tables import Cities
from episweep.io.table import TextTable

# Not 省 or 自治区: the province 吉林省 is not the city 吉林市.
_KIND = re.compile(r"(?<=..)(市|地区|林区|盟|自治州|自治县|县)$|(?<=...)(city|shi|prefecture|county)$")
_AUTONOMOUS = ("自治州", "自治县")
UNMATCHED = -1


def _stem(name: str) -> str:
    return _KIND.sub("", cells.column_key(name))


class Names:
    def __init__(self, path: Path, aliases: Path | None, conventions: Conventions) -> None:
        cities = Cities(path, conventions)
        self.cities, self.aliases, table = cities, dict[str, int](), cities.table
        columns = [k for k, title in enumerate(table.names) if "name" in cells.column_key(title)]
        columns = [
            k for k in columns if not re.search("province|state|region|country", table.names[k].lower())
        ]
        columns += {table.position(title) for title in [cities.titles.get("name")] if title} - {*columns}
        known = [
            (name, city) for k in columns for city, name in enumerate(table.texts(k, blanks=True)) if name
        ]
        self.city_of = [city for _, city in known]
        self.exact = index(cells.column_key(name) for name, _ in known)
        self.loose = index(_stem(name) for name, _ in known)
        self.long = [(name, city) for name, city in known if name.endswith(_AUTONOMOUS)]
        self.guessed: dict[str, int] = {}
        self.notices, self.candidates = list(table.notices), functools.cache(self._candidates)
        if aliases:
            table = TextTable(aliases, table.conventions, ("name", "code"))
            keys = np.array([cells.column_key(cells.code(name)) for name in table.texts("name")])
            table.order_by(keys, lambda row: f"the name {table.texts('name')[row]}")
            self.aliases = dict(zip(keys.tolist(), cities.of_rows(table, "code").tolist(), strict=True))
            self.notices += table.notices

    def _candidates(self, text: str) -> tuple[list[int], bool]:
        """The cities that it could be, and whether it is spelt as they are."""
        key = cells.column_key(cells.code(text))
        if key in self.aliases:
            return [self.aliases[key]], True
        if matches := self.cities.matches(text) or [self.city_of[k] for k in self.exact.get(key, ())]:
            return sorted(set(matches)), True
        if re.fullmatch(r"X\d+", text):  # as R mends a column's name
            return self.cities.matches(text[1:]), True
        matches = [self.city_of[k] for k in self.loose.get(_stem(text), ())]
        # An autonomous prefecture goes by its first word: 延边 or 延边州 for 延边朝鲜族自治州.
        short = key.removesuffix("州") if len(key) > 2 else key
        if not matches and len(short) > 1:
            matches = [city for name, city in self.long if name.startswith(short)]
        return sorted(set(matches)), False

    def _without_padding(self, texts: Sequence[str]) -> list[tuple[list[int], bool]]:
        """As `candidates`, where all are longer than the cities' codes by the same zeros: 06000 for 06."""
        width, written = max(map(len, self.cities.code)), [text for text in texts if text]
        zeros = "0" * (max(map(len, written), default=0) - width)
        is_padded = all(text.isdecimal() and text.endswith(zeros) for text in written)
        if min(len(zeros), width) < 2 or not is_padded:
            return []
        return [(self.cities.matches(text.removesuffix(zeros)), False) for text in texts]

    def find(self, texts: Sequence[str], place: str) -> Ints:
        """Each text's city, or UNMATCHED. A loose match yields to an exact one in the same list."""
        options = [self.candidates(text) if text else ([], True) for text in texts]
        if not any(cities for cities, _ in options):
            options = self._without_padding(texts) or options
        taken = {cities[0] for cities, exact in options if exact and len(cities) == 1}
        matched = np.full(len(texts), UNMATCHED)
        for k, (text, (cities, exact)) in enumerate(zip(texts, options, strict=True)):
            if len(cities) > 1:
                both = " or ".join(self.cities.code[cities])
                raise InputError(
                    f"{place}: {text} could be {both} in {self.cities.file}. Write the code there, or say which in "
                    "a table of name and code given with --aliases."
                )
            if not cities and cells.is_rounded(text):
                raise InputError(
                    f"{place}: {text} is a code that a spreadsheet has rounded. Format the cells as text and type "
                    "it again, or say which it is in a table of name and code given with --aliases."
                )
            if cities and (exact or cities[0] not in taken):
                matched[k] = cities[0]
                self.guessed |= {} if exact else {text: cities[0]}
        return matched

"""One pass over TOML text, for what tomllib does not tell: where statements end, and how deeply they nest."""

import re
from collections.abc import Iterator

DEEPEST = 32  # parts of a key, or brackets within brackets
# A closing quote is optional, so that bad text too is scanned only once.
_KEPT = (
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_TOKEN = re.compile(rf"{_KEPT}|[][{{}}\n=,.]")
_PASTED = re.compile(
    rf"{_KEPT}|[“”„](?P<double>[^“”\"\n]*+)[“”\"]?|[\u2018’](?P<single>[^\u2018’'\n]*+)[\u2018’']?"
    r"|(?P<space>[\xa0\u2000-\u200a\u202f\u3000])|(?P<unseen>[\u200b-\u200f\u2060\ufeff])|(?P<minus>[−–])"
)


def _marks(text: str) -> Iterator[tuple[str, int, int]]:
    """The first character of each token, where it ends, and how many brackets are then open."""
    depth = 0
    for token in _TOKEN.finditer(text):
        mark = text[token.start()]
        depth += (mark in "[{") - (mark in "]}")
        yield mark, token.end(), depth


def ends(text: str) -> list[int]:
    """The places at which the text can be cut and still be TOML."""
    return [0, *(end for mark, end, depth in _marks(text) if mark == "\n" and not depth), len(text)]


def too_deep(text: str) -> int | None:
    """The first line that nests past the limit. tomllib's memory grows with the square of a key's parts."""
    parts = 1
    for mark, end, depth in _marks(text):
        parts = parts + (mark == ".") if mark in ".\"'" else 1
        if max(parts, depth) > DEEPEST:
            return text.count("\n", 0, end) + 1
    return None


def as_typed(text: str) -> str:
    """Without the spaces, curly quotes and dashes of a web page. Text in plain quotes stays as it is."""

    def plainly(match: re.Match[str]) -> str:
        if (kind := match.lastgroup) is None:
            return match[0]
        forms = {"double": '"{}"', "single": "'{}'", "space": " ", "unseen": "", "minus": "-"}
        return forms[kind].format(match[kind])

    return text if text.isascii() else _PASTED.sub(plainly, text)

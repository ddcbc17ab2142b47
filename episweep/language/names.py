"""Python rewrites some letters in code, but not in strings: `m.µ`, with the micro sign, asks for the Greek mu."""

import unicodedata
from collections.abc import Collection, Container


def forms(name: str, known: Collection[str]) -> list[str]:
    """The known names that Python cannot tell from this one in code."""
    plain = unicodedata.normalize("NFKC", name)
    return [each for each in known if unicodedata.normalize("NFKC", each) == plain]


def spelling(name: str, known: Collection[str]) -> str:
    """The name as it was declared, if that is clear, and otherwise as it is."""
    alike = forms(name, known) if isinstance(name, str) and name not in known else []
    return alike[0] if len(alike) == 1 else name


def attribute(name: str, known: Collection[str]) -> str:
    """The same for a name written after a dot. Raises ValueError if it could have been either of two."""
    if len(alike := forms(name, known)) > 1:
        raise ValueError(
            f"{alike[0]} and {alike[1]} ({alike[0]!a} and {alike[1]!a}) are Unicode forms of one name, which "
            f'Python cannot tell apart after a dot. Rename one, or write ["{alike[0]}"] and ["{alike[1]}"].'
        )
    return alike[0] if alike else name


def spare(name: str, taken: Container[object]) -> str:
    """A name of ours gives way to a user's, by a trailing underscore."""
    while name in taken:
        name += "_"
    return name

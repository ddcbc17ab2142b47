"""Numbers and labels of a result, as text."""

from typing import Any

from episweep.dates import CF_UNITS, to_date
from episweep.io.result import attribute


def point(value: float) -> str:
    """A number on an axis."""
    return f"{value:.{6 if abs(value) < 1e6 else 12}g}"


def labels(dataset: Any, rows: Any = slice(None)) -> list[str]:
    if dataset.dtype.kind == "O":
        return list(dataset.asstr()[rows])
    is_date = attribute(dataset, "units") == CF_UNITS
    return [str(to_date(value)) if is_date else point(value) for value in dataset[rows]]


def span(low: float, high: float) -> str:
    a, b = number(low), number(high)
    return "none" if a == "nan" else a if a == b else f"{a} to {b}"


def number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"

"""What the user says, where the files do not."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    columns: tuple[str, ...] = ()  # by name or from 1: origin, destination, value and perhaps date
    direction: str | None = None
    day: int | None = None
    every_day: bool = False
    period: int | None = None  # the days that each number is a total of

"""A network counts its days from 1970-01-01, as NumPy does."""

from datetime import date, timedelta
from typing import Any

import numpy as np


def to_day(when: date | str) -> int:
    return int(np.datetime64(when, "D").astype(int))


def to_date(day: Any) -> date:
    return date(1970, 1, 1) + timedelta(int(day))

"""A column of times, in days since the model's first day, where a table of reports has no dates."""

import numpy as np

from episweep.dates import Days, snapped, whole_if_all
from episweep.fitting import dating
from episweep.io import cells, periods
from episweep.io.table import TextTable
from episweep.language import limits


def holds_dates(table: TextTable, column: int) -> bool:
    """Numbers are times, unless they are too large to be, as 20200123 is. A spreadsheet's days could be either."""
    texts = np.unique(table.texts(column, blanks=True)[~dating.undated(table, [column])]).tolist()
    numbers = [cells.number(x.replace(",", "."), ".") for x in texts]
    if None in numbers:
        return any(x is None and periods.is_period(text) for x, text in zip(numbers, texts, strict=True))
    if not texts or any(cells.moment(x, "dmy") is None for x in texts):
        return False
    if any(x and x > limits.DAYS for x in numbers):
        return True
    title = table.names[column]
    raise table.error(
        f"{title} {texts[0]} could be a spreadsheet's date, or days since first_day. Say which with "
        f'by = {{ date = "{title}" }} or by = {{ time = "{title}" }}.'
    )


def days(table: TextTable, column: int, first_day: int) -> Days:
    """Of each row. They are whole numbers if all can be."""
    title = table.names[column]
    times = table.numbers(title)
    table.refuse(
        abs(times) > limits.DAYS,
        lambda row: (
            f"{title} {times[row]:.12g} is more than the limit of {limits.DAYS:,} days from first_day. "
            "Give it in days."
        ),
    )
    return whole_if_all(snapped(first_day + times))

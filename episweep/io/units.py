"""Units that xarray would act on: it takes any with "since" for dates, and may take "days" for a span of time.

A file has such a unit in other words of the same meaning to UDUNITS, and the model's own words beside it.
"""

import re
from typing import TYPE_CHECKING

from episweep.dates import CF_UNITS

if TYPE_CHECKING:
    import xarray

DECLARED = "declared_units"
_SPANS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds")
_MOST_IN_NANOSECONDS = 106_751  # days from 1970, which reach April 2262


def of_numbers(unit: str) -> dict[str, str]:
    """The attributes with which every reader leaves numbers as numbers."""
    inert = unit.removesuffix("s") if unit in _SPANS else unit.replace("since", "after")
    return {"units": inert} | ({DECLARED: unit} if inert != unit else {})


def _far_dates(days: "xarray.Variable") -> "xarray.Variable":
    """Dates that nanoseconds cannot hold: in seconds, or as `datetime.date` where xarray has no other unit."""
    import xarray

    has_seconds = tuple(map(int, re.findall(r"\d+", xarray.__version__)[:3])) >= (2025, 1, 2)
    dates = days.values.astype("datetime64[D]").astype("datetime64[s]" if has_seconds else object)
    described = {name: x for name, x in days.attrs.items() if name not in ("units", "calendar")}
    return xarray.Variable(days.dims, dates, described)


def decoded(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """With its dates as dates, and every other unit as the model declared it."""
    import xarray

    for variable in dataset.variables.values():
        if (unit := variable.attrs.get("units", CF_UNITS)) != CF_UNITS:  # Older files have any unit as it is.
            variable.attrs.update(of_numbers(str(unit)))
    far = {
        name: _far_dates(x.variable)
        for name, x in dataset.coords.items()
        if x.attrs.get("units") == CF_UNITS and (abs(x.values) > _MOST_IN_NANOSECONDS).any()
    }
    dataset = xarray.decode_cf(dataset.assign_coords(far) if far else dataset, decode_timedelta=False)
    for variable in dataset.variables.values():
        if DECLARED in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop(DECLARED)
    return dataset

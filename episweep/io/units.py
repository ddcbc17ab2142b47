"""Units that xarray would act on: it takes any with "since" for dates, and may take "days" for a span of time.

A file has such a unit in other words of the same meaning to UDUNITS, and the model's own words beside it.
"""

from typing import TYPE_CHECKING

from episweep.dates import CF_UNITS

if TYPE_CHECKING:
    import xarray

DECLARED = "declared_units"
_SPANS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds")


def of_numbers(unit: str) -> dict[str, str]:
    """The attributes with which every reader leaves numbers as numbers."""
    inert = unit.removesuffix("s") if unit in _SPANS else unit.replace("since", "after")
    return {"units": inert} | ({DECLARED: unit} if inert != unit else {})


def decoded(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """With its dates as dates, and every other unit as the model declared it."""
    import xarray

    for variable in dataset.variables.values():
        if (unit := variable.attrs.get("units", CF_UNITS)) != CF_UNITS:  # Older files have any unit as it is.
            variable.attrs.update(of_numbers(str(unit)))
    dataset = xarray.decode_cf(dataset, decode_timedelta=False)
    for variable in dataset.variables.values():
        if DECLARED in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop(DECLARED)
    return dataset

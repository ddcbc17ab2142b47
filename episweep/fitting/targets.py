"""The targets that a spec writes out, one number each."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from episweep.dates import to_date, to_day
from episweep.errors import InputError
from episweep.fitting import series
from episweep.fitting.series import NEVER, Keys, Periods, Places, Series
from episweep.language.parameter import as_date, as_number
from episweep.solver.dated import DatedOutputs
from episweep.sweeps.specs import schema
from episweep.sweeps.specs.source import Source


class _Written(Keys):
    value: Any
    date: Any = None


def read(
    source: Source, listed: list[Any], dated: DatedOutputs, priors: Mapping[str, Any]
) -> Iterator[Series]:
    places_of = functools.cache(functools.partial(Places, dated))
    for k, each in enumerate(listed):
        written = schema.validate(_Written, each, source, ("targets", k))

        def blame(problem: str, k: int = k) -> InputError:
            return source.error(("targets", k), f"in target {k + 1}, {problem}")

        with source.at("targets", k):
            date, value = None if written.date is None else as_date(written.date), as_number(written.value)
        series.check(written, dated, priors, blame)
        if series.impossible(written.likelihood, value):
            raise blame(series.why_impossible(written.likelihood, value))
        try:
            if date and to_day(date) <= (begins := dated.begins(written.output))[0]:
                raise ValueError(
                    f"it is not after the model's {begins[1]}, {to_date(begins[0])}. Leave it out."
                )
        except ValueError as error:
            raise blame(f"{written.output} on {date} cannot be fitted: {error}") from None
        places = places_of(written.output)
        if set(written.at) != set(places.dims):
            raise places.other_dims(blame)
        element = places.flat({dim: places.one(dim, label, blame) for dim, label in written.at.items()})
        row = (0, element, NEVER, to_day(date) if date else NEVER, value)
        stored = written.model_dump() | {"date": date, "value": value}
        yield Series(
            written,
            places,
            Periods(*(np.array([x]) for x in row)),
            {key: x for key, x in stored.items() if x not in (None, {})},
        )

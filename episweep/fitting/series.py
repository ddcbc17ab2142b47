"""What a written target and a table of observations both become: counts, each a sum over periods at one place."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from episweep.arrays import Floats, Ints
from episweep.dates import MILLISECONDS, Days, snapped
from episweep.errors import InputError, suggest
from episweep.io import cells
from episweep.language.parameter import Parameter, as_number
from episweep.solver.dated import DatedOutputs
from episweep.sweeps.specs import schema

NEVER = -(1 << 30)  # in place of a day
Blame = Callable[[str], InputError]
NUISANCE = {
    "reporting": Parameter(1.0, about="share of the output that is seen", low=0),
    "dispersion": Parameter(1.0, about="dispersion of the negative binomial", low=0),
    "sd": Parameter(1.0, about="standard deviation of the observations", low=0),
}


class Keys(schema.Strict):
    """Of targets and of observations."""

    output: str
    at: dict[str, Any] = {}  # noqa: RUF012
    likelihood: Literal["poisson", "normal", "lognormal", "negative_binomial"] = "poisson"
    sd: Any = None
    dispersion: Any = None
    reporting: Any = None


def _number_or_name(key: str, given: Any, priors: Mapping[str, Any]) -> float | str:
    if isinstance(given, str) and given in priors:
        return given
    try:
        number = float(given) if isinstance(given, str) else as_number(given)
    except ValueError as error:
        mend = f"it is no number, and no name in [priors]. {suggest(str(given), priors)}"
        raise ValueError(
            f"{key} = {given}: {mend}" if isinstance(given, str) else f"{key}: {error}"
        ) from None
    if not 0 < number < np.inf:
        raise ValueError(f"{key} is {number:g}. It must be greater than 0.")
    return number


def check(keys: Keys, dated: DatedOutputs, priors: Mapping[str, Any], blame: Blame) -> None:
    """It also makes numbers of those that were written in quotes."""
    model = dated.model
    if keys.output not in model.outputs:
        raise blame(f"{model.name} has no output {keys.output}. {suggest(keys.output, model.outputs)}")
    if of := model.outputs[keys.output].derivative_of:
        raise blame(f"{keys.output} is a derivative, and cannot be fitted. Use {of}.")
    if (keys.sd is None) == (keys.likelihood in ("normal", "lognormal")):
        raise blame(
            'sd goes with likelihood = "normal" or "lognormal", and they need it. Give both or neither.'
        )
    if (keys.dispersion is None) == (keys.likelihood == "negative_binomial"):
        raise blame(
            'dispersion goes with likelihood = "negative_binomial", which needs it. Give both or neither.'
        )
    try:
        for key in (key for key in NUISANCE if getattr(keys, key) is not None):
            setattr(keys, key, _number_or_name(key, getattr(keys, key), priors))
    except ValueError as error:
        raise blame(str(error)) from None
    keys.at = {dim: str(label) for dim, label in keys.at.items()}


def impossible(likelihood: str, values: Any) -> Any:
    return ((values < 0) & (likelihood != "normal")) | ((values == 0) & (likelihood == "lognormal"))


def why_impossible(likelihood: str, value: float) -> str:
    return f"a {likelihood} target cannot be {value:g}. Choose another likelihood, or leave it out."


def written(days: Days, zero: int | None, digits: int = 7) -> list[str]:
    """As dates, with any time of day, or else as times since the day `zero`. NEVER is blank."""
    if zero is None:
        stamps = np.round(days * float(MILLISECONDS)).astype(np.int64).astype("datetime64[ms]")
        texts = np.datetime_as_string(stamps, "auto").tolist()
    else:
        texts = [f"{time:.{digits}g}" for time in snapped(days - zero).tolist()]
    return ["" if day == NEVER else text for day, text in zip(days.tolist(), texts, strict=True)]


class Places:
    """The elements of an output."""

    def __init__(self, dated: DatedOutputs, output: str) -> None:
        known = {x.name: x.values.astype(str).tolist() for x in dated.model.of_outputs([output]).coordinates}
        self.output, self.dims = output, dated.model.outputs[output].dims
        self.labels = {dim: known[dim] for dim in self.dims}
        self.names = {dim: known.get(f"{dim}_name", known[dim]) for dim in self.dims}
        self.finders = {dim: cells.Finder(known[dim], self.names[dim]) for dim in self.dims}
        self.shape = tuple(len(each) for each in self.labels.values())

    def example(self, dims: Sequence[str]) -> str:
        return "at = { " + ", ".join(f'{dim} = "{self.labels[dim][0]}"' for dim in dims) + " }"

    def one(self, dim: str, label: str, blame: Blame) -> int:
        if dim not in self.dims:
            raise self.other_dims(blame)
        if len(found := self.finders[dim].matches(label)) != 1:
            raise blame(f"{label} is not one {dim}. {suggest(label, [*self.labels[dim], *self.names[dim]])}")
        return found[0]

    def other_dims(self, blame: Blame) -> InputError:
        return blame(
            f"{self.output} is by {' and '.join(self.dims) or 'nothing'}. Write {self.example(self.dims)}."
        )

    def flat(self, indices: Mapping[str, Any]) -> Any:
        """In C order, from an index along each dimension."""
        return np.ravel_multi_index([indices[dim] for dim in self.dims], self.shape) if self.dims else 0

    def spelt(self, elements: Ints, by_name: bool = False) -> list[list[str]]:
        """For each dimension, each element's label."""
        indices = np.unravel_index(elements, self.shape) if self.dims else ()
        texts = self.names if by_name else self.labels
        return [np.array(texts[dim])[each].tolist() for dim, each in zip(self.dims, indices, strict=True)]


@dataclass(frozen=True)
class Periods:
    """Columns, in the order of `count`. Each row adds the output on `day`, less that on `since`, to one count."""

    count: Ints
    element: Ints
    since: Days  # NEVER for the output as it stands
    day: Days  # NEVER for the end of the run
    value: Floats

    @property
    def last(self) -> Ints:
        """The last row of each count."""
        return np.flatnonzero(np.diff(self.count, append=-1))

    @property
    def observed(self) -> Floats:
        return np.bincount(self.count, self.value)  # type: ignore[return-value]


@dataclass(frozen=True)
class Series:
    keys: Keys
    places: Places
    periods: Periods
    stored: dict[str, Any]  # for the result's spec
    name: str = ""  # of a table of observations, for notices and pictures
    counts: str = "level"
    delay: int = 0
    source: Callable[[int], str] | None = None  # the file and line that a count ends on
    zero: int | None = None  # the model's first day, if the series is by times and not by dates

    @property
    def days(self) -> Days:
        """Of each count, as reported."""
        return self.periods.day[self.periods.last]

    @property
    def elements(self) -> Ints:
        return self.periods.element[self.periods.last]

    @property
    def labels(self) -> list[str]:
        dates = [text if self.zero is None else f"t={text}" for text in written(self.days, self.zero)]
        spelt = self.places.spelt(self.elements)
        places = [
            [self.keys.at[dim]] * len(dates) if dim in self.keys.at else x
            for dim, x in zip(self.places.dims, spelt, strict=True)
        ]
        return [" ".join([self.keys.output, *each]).rstrip() for each in zip(*places, dates, strict=True)]

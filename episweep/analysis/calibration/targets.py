"""What a calibration aims at: targets in its spec, and observations in a table."""

import datetime as dt
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from episweep.arrays import Floats
from episweep.dates import to_date
from episweep.errors import InputError, suggest
from episweep.io.files import Conventions
from episweep.language.parameter import as_date, as_number
from episweep.sweeps.specs import schema
from episweep.sweeps.specs.grid import Design

log = logging.getLogger("episweep")
MOST = 10_000


class _Common(schema.Strict):
    output: str
    at: dict[str, Any] = {}  # noqa: RUF012
    likelihood: Literal["poisson", "normal", "lognormal"] = "poisson"
    sd: Annotated[float, Field(gt=0)] | None = None


class _Written(_Common):
    value: Any
    date: Any = None


class _Observations(_Common):
    file: schema.Rows
    column: str | None = None  # by default, the output's name


@dataclass(frozen=True)
class Target:
    output: str
    at: dict[str, str]
    date: dt.date | None
    value: float
    likelihood: str
    sd: float | None

    @property
    def label(self) -> str:
        return " ".join([self.output, *self.at.values(), *([str(self.date)] if self.date else [])])

    @property
    def stored(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value not in (None, {})}

    def residual(self, expected: Floats) -> Floats:
        """Signed, so that the log-likelihood is −residual² / 2 and a constant."""
        from scipy.special import kl_div

        with np.errstate(all="ignore"):
            if self.likelihood == "poisson":
                return np.sign(expected - self.value) * np.sqrt(2 * kl_div(self.value, expected).clip(0))  # type: ignore[no-any-return]
            gap = np.log(expected / self.value) if self.likelihood == "lognormal" else expected - self.value
            return gap / (self.sd or 1.0)


Blame = Callable[[str], InputError]


def _target(design: Design, common: _Common, date: dt.date | None, value: float, blame: Blame) -> Target:
    model = design.model
    if common.output not in model.outputs:
        raise blame(f"{model.name} has no output {common.output}. {suggest(common.output, model.outputs)}")
    if (common.sd is None) != (common.likelihood == "poisson"):
        raise blame(
            'sd goes with likelihood = "normal" or "lognormal", and they need it. Give both or neither.'
        )
    if (value < 0 and common.likelihood != "normal") or (value == 0 and common.likelihood == "lognormal"):
        raise blame(
            f"a {common.likelihood} target cannot be {value:g}. Choose another likelihood, or leave it out."
        )
    at = {dim: str(point) for dim, point in common.at.items()}
    return Target(common.output, at, date, value, common.likelihood, common.sd)


def _observed(design: Design, written: Any, conventions: Conventions) -> Iterator[tuple[Target, Blame]]:
    from episweep.io import frame

    source, keys = design.source, ("observations",)
    common = schema.validate(_Observations, written, source, keys)
    column = common.column or common.output
    given = source.path(*keys, written=common.file) if isinstance(common.file, str) else common.file
    table = frame.table(given, f"{source.name}, observations", conventions, ("date", column))
    if len(table) > MOST:
        raise InputError(f"{table.name}: it has more than the limit of {MOST:,} observations. Keep fewer.")
    days, values = table.days("date"), table.numbers(column, blanks=True)
    order = table.order_by(days, lambda row: f"the date {to_date(days[row])}")
    blanks = [f"{table.name}: rows with no {column}, left out: {np.isnan(values).sum():,}."] * bool(
        np.isnan(values).any()
    )
    for notice in table.notices + blanks:
        log.warning(notice)
    _target(design, common, None, 1, lambda problem: source.error(keys, problem))
    for row in order[~np.isnan(values[order])].tolist():

        def blame(problem: str, row: int = row) -> InputError:
            return InputError(f"{table.name}, {table.unit} {table.line(row)}: {problem}")

        yield _target(design, common, to_date(days[row]), float(values[row]), blame), blame


def read(
    design: Design, listed: list[Any], observations: Any, conventions: Conventions
) -> list[tuple[Target, Blame]]:
    """Each target, with a way to point at where it was written."""
    source, found = design.source, list[tuple[Target, Blame]]()
    for k, each in enumerate(listed):
        written = schema.validate(_Written, each, source, ("targets", k))

        def blame(problem: str, k: int = k) -> InputError:
            return source.error(("targets", k), f"in target {k + 1}, {problem}")

        with source.at("targets", k):
            date, value = None if written.date is None else as_date(written.date), as_number(written.value)
        found.append((_target(design, written, date, value, blame), blame))
    found += _observed(design, observations, conventions) if observations is not None else []
    if not found:
        raise source.error(("targets",), "there is nothing to fit. Add [[targets]] or [observations].")
    return found

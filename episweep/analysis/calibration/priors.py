"""The priors, and the coordinates in which they are searched: standard normal scores of their quantiles."""

from collections.abc import Collection, Mapping
from typing import Any

from scipy.special import ndtr

from episweep.arrays import Floats
from episweep.language.parameter import Parameter
from episweep.sweeps.specs import distributions
from episweep.sweeps.specs.distributions import Distribution
from episweep.sweeps.specs.grid import Design

REACH = 5.5  # Points go no further out than this.
Priors = Mapping[str, Distribution]


def read(
    design: Design, written: Mapping[str, Any], others: Mapping[str, Parameter]
) -> tuple[dict[str, Distribution], dict[str, Any]]:
    """The priors, and what to store of them. `others` are the likelihood's own parameters, which come last."""
    own = {name: each for name, each in written.items() if name not in others}
    found = distributions.read(design, own, ("priors",)) if own or not others else {}
    stored = distributions.stored(design, own)
    for name, parameter in others.items():
        with design.source.at("priors", name):
            found[name] = distributions.one(parameter, written[name])
        stored[name] = found[name].stored
    return found, stored


def columns(priors: Priors, points: Floats) -> dict[str, Floats]:
    """From `[point, parameter]`."""
    return distributions.columns(priors, ndtr(points.clip(-REACH, REACH)))


def without(columns: Mapping[str, Floats], names: Collection[str]) -> dict[str, Floats]:
    return {name: column for name, column in columns.items() if name not in names}

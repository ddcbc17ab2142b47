"""The first step of every use of a spec: its model, joined to its settings and its data, and its [fixed]."""

from collections.abc import Mapping
from typing import Any

from episweep.errors import ParameterError
from episweep.io.files import Folder
from episweep.language.model import Model
from episweep.language.parameter import check
from episweep.models import registry
from episweep.solver.data import Settings
from episweep.sweeps.specs.grid import Design, meant
from episweep.sweeps.specs.source import Keys, Source


def design(
    model: Model, source: Source, data: Folder | None, fixed: Mapping[str, Any], keys: Keys = ("fixed",)
) -> Design:
    """Settings come first, since the labels of the other parameters' elements may depend on them."""
    settings, places = model.settings(), {}
    for written, value in fixed.items():
        if (name := meant(str(written), model.parameters, model.aliases)) and name in settings:
            with source.at(*keys, written):
                settings[name], places[name] = check(model.parameters[name], value), (*keys, written)
    try:
        begun = Design(registry.bind(model, data, Settings(settings, frozenset(places))), source)
    except ParameterError as error:
        raise source.locate(error, places) from None
    begun.fix(fixed, keys)
    return begun

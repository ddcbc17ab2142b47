"""Finding a model by name. Naming or listing models loads no kernel."""

from collections.abc import Sequence
from importlib import import_module

from episweep.errors import suggest
from episweep.models.base import Model

_SHIPPED = ("network",)


def names() -> list[str]:
    return list(_SHIPPED)


def peek(name: str) -> Model | None:
    """The shipped model of this name."""
    return import_module(f"episweep.models.{name}").MODEL if name in _SHIPPED else None


def find(wanted: object, own: Sequence[Model] = ()) -> Model:
    """Raises ValueError, with the cause and the mend."""
    if isinstance(wanted, Model):
        return wanted
    name = str(wanted)
    if model := next((model for model in own if model.name == name), None) or peek(name):
        return model
    raise ValueError(f"{name} is not a model. {suggest(name, [*(model.name for model in own), *names()])}")

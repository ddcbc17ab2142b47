"""Finding a model: a shipped one, one of an installed package, or the caller's own."""

import os
import runpy
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from pathlib import Path

from episweep.errors import InputError, closest, suggest
from episweep.io.files import Folder, reading
from episweep.language.blame import blame
from episweep.language.model import Model
from episweep.models import one_file
from episweep.models.city_gradients import WithCityGradients
from episweep.solver.bound import Bound
from episweep.solver.data import Settings

_SHIPPED = {
    "network": "episweep.models.network.model",
    "cohort": "episweep.models.cohort.model",
    "border": "episweep.models.border",
}
# Any other model of such a name comes first.
_EXAMPLES = ("ages", "places", "seasons", "renewal", "morris", "chance", "cities", "lockdown", "host")
_GROUP = "episweep.models"
# The parameter to blame and the problem, where a failure is an error in `simulate` and not a notice.
REFUSED = {
    "cohort": (
        "beta",
        "infection and travel would take more than all of a compartment in a day. Lower it, or contacts.",
    )
}


def names() -> list[str]:
    return list(dict.fromkeys([*_SHIPPED, *_EXAMPLES, *sorted(metadata.entry_points(group=_GROUP).names)]))


def peek(name: str) -> Model | None:
    """The shipped model of this name."""
    return import_module(_SHIPPED[name]).MODEL if name in _SHIPPED else None


def source(name: str) -> str:
    """A shipped model as one file, with another name so that it runs beside it."""
    if name not in (*_SHIPPED, *_EXAMPLES):
        raise InputError(f"models: {name} is not a shipped model. {suggest(name, [*_SHIPPED, *_EXAMPLES])}")
    module = import_module(_SHIPPED.get(name, f"episweep.models.examples.{name}"))
    text = one_file.joined(Path(str(module.__file__)))
    return text.replace(f'Model(\n    "{name}",', f'Model(\n    "my-{name}",') if name in _SHIPPED else text


def from_file(path: Path) -> list[Model]:
    """Run a Python file, and return the models that it declares. Only a caller, never a spec, names one."""
    with reading(path):
        path.read_bytes()
    sys.path.append(os.path.abspath(path.parent))
    try:
        defined = runpy.run_path(str(path), run_name="episweep_model")
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise blame(error) from None
    if not (models := list(dict.fromkeys(value for value in defined.values() if isinstance(value, Model)))):
        raise InputError(
            f"{path}: it declares no model. Assign an episweep.Model to a name at its top level."
        )
    return models


def _installed(name: str) -> Model | None:
    for entry in metadata.entry_points(group=_GROUP, name=name):
        try:
            model = entry.load()
        except InputError:
            raise
        except Exception as error:
            raise ValueError(
                f"{entry.value} failed to load ({error!r}). Mend or reinstall its package."
            ) from None
        if not isinstance(model, Model) or model.name != name:
            raise ValueError(f"{entry.value} is not an episweep.Model called {name}. Mend its entry point.")
        return model
    return None


def find(wanted: object, own: Sequence[Model] = ()) -> Model:
    """Raises ValueError, with the cause and the mend."""
    name = wanted.name if isinstance(wanted, Model) else str(wanted)
    mine = [wanted] if isinstance(wanted, Model) else [model for model in own if model.name == name]
    if len({*mine, peek(name)} - {None}) > 1:
        raise ValueError(f"two different models are called {name}. Rename yours.")
    if model := next(iter(mine), None) or peek(name) or _installed(name):
        return model
    if name in _EXAMPLES:
        return import_module(f"episweep.models.examples.{name}").model  # type: ignore[no-any-return]
    known = [*(model.name for model in own), *names()]
    near = closest(name, known) if not name.endswith(".py") else None
    mend = f"Choose from {', '.join(known)}; a model of your own is given with --model-file, never in a spec."
    raise ValueError(f"{name} is not a model. {f'Did you mean {near}?' if near else mend}")


def bind(model: Model, data: Folder | None, settings: Settings | None = None) -> Bound:
    """The model with its data. Raises ParameterError or InputError."""
    kind = WithCityGradients if model.name == "network" else Bound
    return kind(model, data, settings or Settings(model.settings()))

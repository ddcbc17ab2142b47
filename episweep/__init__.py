"""Sweep epidemic policy models over grids of parameters, into one labelled HDF5 file.

The names in `__all__` are the public interface; every submodule is private. They load on first use,
so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from episweep._version import __version__
from episweep.errors import InputError

if TYPE_CHECKING:
    from episweep.analysis.responses import elasticities, steps
    from episweep.api import open, run, simulate
    from episweep.models.declared.model import Model, final, peak, peak_day, total
    from episweep.models.parameter import Parameter

__all__ = [
    "InputError",
    "Model",
    "Parameter",
    "__version__",
    "elasticities",
    "final",
    "open",
    "peak",
    "peak_day",
    "run",
    "simulate",
    "steps",
    "total",
]
_HOMES = {
    **dict.fromkeys(["elasticities", "steps"], "analysis.responses"),
    "Parameter": "models.parameter",
    **dict.fromkeys(["Model", "final", "peak", "peak_day", "total"], "models.declared.model"),
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"episweep.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'episweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

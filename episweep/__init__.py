"""Sweep epidemic policy models over grids of parameters, into one labelled HDF5 file.

The names in `__all__` are the public interface; every submodule is private. They load on first use,
so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from episweep._version import __version__
from episweep.errors import InputError

if TYPE_CHECKING:
    from episweep.api import open, run, simulate

__all__ = ["InputError", "__version__", "open", "run", "simulate"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("episweep.api"), name)
    raise AttributeError(f"module 'episweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Sweep epidemic policy models over grids of parameters, into one labelled HDF5 file.

The names in `__all__` are the public interface; every submodule is private. They load on first use,
so that importing the package costs nothing. `__init__.pyi` tells type checkers and editors the same.
"""

from importlib import import_module

_EXPORTS = {
    "_version": ("__version__",),
    "analysis.optima": ("best", "pareto"),
    "analysis.responses": ("elasticities", "steps"),
    "analysis.sensitivity": ("sensitivity",),
    "analysis.tidy": ("export",),
    "api": ("calibrate", "import_flows", "open", "optimise", "run", "simulate", "stringency"),
    "errors": ("InputError", "ParameterError"),
    "io.networks.folder": ("read_cities", "read_network"),
    "language.event": ("Event",),
    "language.model": ("Model",),
    "language.outputs": ("at_start", "day_when", "final", "peak", "peak_day", "total"),
    "language.parameter": ("Parameter", "Setting"),
    "language.table": ("Table",),
    "language.tracing.linalg": ("spectral_radius",),
    "language.tracing.reproduction": ("reproduction_number",),
    "plots.choice": ("plot",),
    "plots.report": ("report",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"episweep.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'episweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

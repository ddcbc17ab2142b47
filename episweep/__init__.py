"""Sweep epidemic policy models over grids of parameters, into one labelled HDF5 file.

The names in `__all__` are the public interface; every submodule is private. They load on first use,
so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from episweep._version import __version__
from episweep.errors import InputError

if TYPE_CHECKING:
    from episweep.analysis.optima import best, pareto
    from episweep.analysis.plots.choice import plot
    from episweep.analysis.report import report
    from episweep.analysis.responses import elasticities, steps
    from episweep.analysis.sensitivity import sensitivity
    from episweep.analysis.stringency import stringency
    from episweep.analysis.tidy import export
    from episweep.api import calibrate, import_flows, open, optimise, run, simulate
    from episweep.language.model import Model
    from episweep.language.outputs import at_start, day_when, final, peak, peak_day, total
    from episweep.language.parameter import Parameter, Setting
    from episweep.language.table import Table

__all__ = [
    "InputError",
    "Model",
    "Parameter",
    "Setting",
    "Table",
    "__version__",
    "at_start",
    "best",
    "calibrate",
    "day_when",
    "elasticities",
    "export",
    "final",
    "import_flows",
    "open",
    "optimise",
    "pareto",
    "peak",
    "peak_day",
    "plot",
    "report",
    "run",
    "sensitivity",
    "simulate",
    "steps",
    "stringency",
    "total",
]
_HOMES = {
    **dict.fromkeys(["elasticities", "steps"], "analysis.responses"),
    **dict.fromkeys(["best", "pareto"], "analysis.optima"),
    **{name: f"analysis.{name}" for name in ("report", "sensitivity", "stringency")},
    "export": "analysis.tidy",
    "plot": "analysis.plots.choice",
    "Model": "language.model",
    "Table": "language.table",
    **dict.fromkeys(["Parameter", "Setting"], "language.parameter"),
    **dict.fromkeys(["at_start", "day_when", "final", "peak", "peak_day", "total"], "language.outputs"),
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"episweep.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'episweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

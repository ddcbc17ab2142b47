"""A model's parameters and outputs as tables, for `episweep models` and the docs."""

from textwrap import shorten

from episweep.language.parameter import Setting, show
from episweep.printing import tabulate
from episweep.solver.bound import Bound

_GRADIENT = {"always": "yes", "smoothing": "with smoothing", "never": "no"}


def data(model: Bound) -> str:
    """The dimensions and tables of a declared model, or nothing."""
    dims = [
        [name, f"{len(x):,}", ", ".join(map(str, x if len(x) <= 6 else [*x[:3], "...", x[-1]]))]
        for name, x in model.loaded.dims.items()
    ]
    tables = [[name, ", ".join(x.dims), x.file or f"{name}.csv"] for name, x in model.declared.tables.items()]
    text = "\n\n" + tabulate(dims, ["Dimension", "Size", "Labels"]) if dims else ""
    return text + ("\n\n" + tabulate(tables, ["Table", "By", "In a data folder"]) if tables else "")


def describe(model: Bound, style: str = "simple") -> str:
    parameters = [
        [
            name + f"[{', '.join(p.dims)}]" * bool(p.dims),
            f"as {p.follows}" if p.follows else shorten(show(p.default), 40, placeholder=" …"),
            p.unit if p.kind in ("number", "whole", "tolerance") else "",
            p.allowed + "; not sweepable" * isinstance(p, Setting),
            p.about,
        ]
        for name, p in model.parameters.items()
    ]
    outputs = [
        [
            name,
            o.unit,
            ", ".join(o.dims),
            "yes" if o.summary else "on request",
            "is one" if o.derivative_of else _GRADIENT[o.smooth],
            o.about,
        ]
        for name, o in model.outputs.items()
    ]
    first = tabulate(parameters, ["Parameter", "Default", "Unit", "Allowed", "Meaning"], tablefmt=style)
    second = tabulate(outputs, ["Output", "Unit", "By", "Written", "Gradient", "Meaning"], tablefmt=style)
    return f"{first}\n\n{second}"

"""The public surface, read as a user would read it, so that no test of it knows the package's layout."""

import hashlib
import inspect
import re

import episweep
from tests.helpers import cli


def arguments(name):
    """Each argument of a public function or class: its name, how it may be passed, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(getattr(episweep, name)).parameters.values()
    ]


def printed(line):
    return cli(*line.split()).stdout


def commands(ask=printed):
    return re.findall(r"^  (\w+)  ", ask("--help").split("Commands:")[1], re.MULTILINE)


def flags(command, ask=printed):
    lines = re.findall(r"^  (-.*?)(?:  |$)", ask(f"{command} --help".strip()), re.MULTILINE)
    return sorted({flag for line in lines for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", line)})


def _rows(table, *titles):
    header, rule, *lines = table.splitlines()
    spans = {header[m.start() : m.end()].strip(): slice(*m.span()) for m in re.finditer("-+", rule)}
    return [[line[spans[title]].strip() for title in titles] for line in lines]


# What a parameter now allows beyond what the releases did, and what they said.
WIDENED = {"at most 366000": "at most 100000", "euler or rk4 or adaptive or stiff or auto": "euler or rk4"}


def described(model, ask=printed):
    tables = ask(f"models {model}").split("\n\n")
    parameters, outputs = (next(t for t in tables if t.startswith(k)) for k in ("Parameter ", "Output "))
    rows = _rows(parameters, "Parameter", "Default", "Unit", "Allowed")
    for row in rows:
        for now, then in WIDENED.items():
            row[-1] = row[-1].replace(now, then)
    return {
        "parameters": rows,
        "outputs": _rows(outputs, "Output", "Unit", "By", "Written", "Gradient"),
    }


def examples(ask=printed):
    return [line.split()[0] for line in ask("examples").splitlines()]


def digest(variable):
    """Enough to tell that a variable opened whole."""
    values = variable.values
    content = values.tobytes() if values.dtype.kind in "fi" else values.astype(str).tolist()
    if values.dtype.kind == "M":
        content = values.astype("datetime64[D]").astype(str).tolist()
    return [list(variable.dims), hashlib.sha256(repr(content).encode()).hexdigest()[:16]]

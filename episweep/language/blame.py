"""Pointing at the user's own line when a model is wrong."""

import linecache
import os
import re
import sys
import traceback
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from episweep.errors import InputError

_HERE = Path(__file__).parent
_NOT_THEIRS = (str(_HERE.parent), str(Path(np.__file__).parent), "<frozen", "<string>")
NO_EIGENVALUES = (
    "eigenvalues are not available. For the largest modulus among them, use episweep.spectral_radius."
)


class Unsupported(Exception):
    """The text is the cause and the mend. Whoever catches it knows the place."""


class TooLarge(Unsupported):
    """It is found after tracing, so its line is looked up by the array's operation and size."""

    def __init__(self, problem: str, op: object, size: int) -> None:
        super().__init__(problem)
        self.op, self.size = op, size


class Misdeclared(Unsupported):
    """The fault lies in a declaration, which ran earlier."""

    def __init__(self, problem: str, line: "Line") -> None:
        super().__init__(problem)
        self.line = line


class Line(NamedTuple):
    file: str
    number: int

    def error(self, problem: str) -> InputError:
        code = linecache.getline(self.file, self.number).strip()
        return InputError(f"{self}: {problem}" + f"\n    {code}" * bool(code))

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}"


def is_shipped(line: Line) -> bool:
    return line.file.startswith(_NOT_THEIRS[0] + os.sep)


def current_line() -> Line:
    """The line of the model's own that is running now."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith((str(_HERE), _NOT_THEIRS[1])):
        frame = frame.f_back
    return Line(frame.f_code.co_filename, frame.f_lineno)


def _problem(error: BaseException) -> str:
    for each in (error, error.__cause__, error.__context__):  # NumPy wraps what is raised in an assignment.
        if isinstance(each, Unsupported):
            return str(each)
    if isinstance(error, IndexError) and str(error).startswith(("only integers", "arrays used as indices")):
        return (  # NumPy hides why the index was no use to it.
            "a plain array needs a plain whole number as its index. To look values up by m.day or a parameter, "
            "declare the array as a Table, or return it from inputs as a value a day."
        )
    frames = traceback.extract_tb(error.__traceback__) if isinstance(error, TypeError) else []
    for name in (x.name for x in frames if x.filename.startswith(os.path.join(_NOT_THEIRS[1], "linalg"))):
        if name.startswith("eig"):
            return NO_EIGENVALUES
        if name in ("solve", "inv"):  # NumPy does not look for symbols inside a list or a plain array.
            mend = "Use np.block([[a, b], [c, d]])."
            return f"np.linalg.{name} cannot read a list, or np.array, of the model's values. {mend}"
    return f"{type(error).__name__}: {error}"


def blame(error: BaseException | str, function: Any = None) -> InputError:
    """An error at the last of the user's own lines that it passed, or else at their function or their call."""
    if isinstance(error, Misdeclared):
        return error.line.error(str(error))
    if isinstance(error, SyntaxError) and error.filename:
        line = Line(error.filename, error.lineno or 0)
        if re.search(r"\bm\.lambda\b", error.text or ""):
            return line.error('lambda is a word of Python\'s own. Write m["lambda"], or rename it.')
        return line.error(f"{error.msg}. Mend the Python.")
    problem = error if isinstance(error, str) else _problem(error)
    passed = [] if isinstance(error, str) else traceback.extract_tb(error.__traceback__)
    code = getattr(function, "__code__", None)
    for frames in (passed, [] if code else traceback.extract_stack()):
        own = [frame for frame in frames if not frame.filename.startswith(_NOT_THEIRS)]
        in_file = [
            frame for frame in own if frame.filename == (code.co_filename if code else own[0].filename)
        ]
        if own:
            frame = (in_file if frames is passed and in_file else own)[-1]
            return Line(frame.filename, frame.lineno or 0).error(problem)
    return Line(code.co_filename, code.co_firstlineno).error(problem) if code else InputError(problem)

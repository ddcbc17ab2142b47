"""Calling a user's function with symbols, once for each way through its ifs, to learn its arithmetic."""

import linecache
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from episweep.errors import InputError, suggest
from episweep.models.declared.graph import Graph
from episweep.models.declared.symbol import Symbol, Trace, Unsupported

_MOST_WAYS = 4096
_PACKAGE, _NUMPY = str(Path(__file__).parents[2]), str(Path(np.__file__).parent)


def _at(file: str, line: int | None, problem: str) -> InputError:
    code = linecache.getline(file, line or 0).strip()
    return InputError(f"{file}, line {line}: {problem}" + f"\n    {code}" * bool(code))


def blame(error: BaseException | str, function: Any = None) -> InputError:
    """An error at the last of the user's own lines that it passed, or else at their function or their call."""
    if isinstance(error, SyntaxError) and error.filename:
        return _at(error.filename, error.lineno, f"{error.msg}. Mend the Python.")
    plain = isinstance(error, str | Unsupported)
    problem = str(error) if plain else f"{type(error).__name__}: {error}"
    passed = [] if isinstance(error, str) else traceback.extract_tb(error.__traceback__)
    code = getattr(function, "__code__", None)
    for frames in (passed, [] if code else traceback.extract_stack()):
        own = [
            frame
            for frame in frames
            if not frame.filename.startswith((_PACKAGE, _NUMPY, "<frozen", "<string>"))
        ]
        in_file = [
            frame for frame in own if frame.filename == (code.co_filename if code else own[0].filename)
        ]
        if own:
            frame = (in_file if frames is passed and in_file else own)[-1]
            return _at(frame.filename, frame.lineno, problem)
    return _at(code.co_filename, code.co_firstlineno, problem) if code else InputError(problem)


class Scope:
    """The `m` of a user's function: parameters, states, inputs, `day` and `t`, as attributes or items."""

    def __init__(self, trace: Trace, names: Mapping[str, int], labels: Mapping[str, tuple[str, ...]]) -> None:
        self.__symbols = {name: Symbol(trace, node, labels.get(name, ())) for name, node in names.items()}

    def __getitem__(self, name: str) -> Symbol:
        if name not in self.__symbols:
            raise Unsupported(f"{name} is not known here. {suggest(name, self.__symbols)}")
        return self.__symbols[name]

    __getattr__ = __getitem__


class Tracer:
    def __init__(self, labels: Mapping[str, tuple[str, ...]]) -> None:
        self.graph, self.labels = Graph(), labels
        self._series: dict[tuple[float, ...], int] = {}

    def _node(self, trace: Trace, value: object, series: bool) -> int:
        if not (series and isinstance(value, Sequence | np.ndarray) and np.ndim(value) == 1 and len(value)):
            return trace.node(value)
        numbers = tuple(map(float, value))
        if numbers not in self._series:
            self._series[numbers] = self.graph.leaf("series", (len(self.graph.series), len(numbers)))
            self.graph.series += numbers
        return self._series[numbers]

    def table(
        self, function: Any, names: Mapping[str, int], what: str, series: bool = False
    ) -> dict[str, int]:
        """The nodes of the dict that `function` returns, or is. With `series`, a list is a value a day."""
        ways = 0

        def follow(planned: dict[int, bool]) -> dict[str, int]:
            nonlocal ways
            if (ways := ways + 1) > _MOST_WAYS:
                raise Unsupported(
                    f"{what} has too many ifs, mins and maxes. Use np.where, np.minimum and np.maximum."
                )
            trace = Trace(self.graph, planned)
            returned = function(Scope(trace, names, self.labels)) if callable(function) else function
            if not isinstance(returned, Mapping):
                raise Unsupported(f"{what} must give a dict of names and values, not {returned!r:.40}.")
            found = {name: self._node(trace, value, series) for name, value in returned.items()}
            decisions = list(trace.decisions)
            for k in reversed(range(len(planned), len(decisions))):
                other = follow(
                    {each: trace.decisions[each] for each in decisions[:k]} | {decisions[k]: False}
                )
                if other.keys() != found.keys():
                    raise Unsupported(
                        f"{what} gives different names on different ways through an if. Give the same."
                    )
                found = {
                    name: self.graph.merge(decisions[k], node, other[name]) for name, node in found.items()
                }
            return found

        try:
            return follow({})
        except Exception as error:
            raise blame(error, getattr(function, "__wrapped__", function)) from None

    def value(self, function: Callable[[Any], Any], names: Mapping[str, int], what: str) -> int:
        def as_table(scope: Scope) -> dict[str, Any]:
            return {"": function(scope)}

        as_table.__wrapped__ = function  # type: ignore[attr-defined]
        return self.graph.number(self.table(as_table, names, what)[""])

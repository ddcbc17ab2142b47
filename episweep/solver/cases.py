"""What a sweep's scenarios hold, for the compiler's passes and for a model's own `check`."""

from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.dates import to_date
from episweep.errors import InputError, ParameterError, suggest
from episweep.ir import graph, interpret, ops
from episweep.ir.graph import Node
from episweep.language.equations import Equations, Read
from episweep.language.names import attribute
from episweep.language.parameter import Parameter, check
from episweep.solver.data import Loaded, Settings
from episweep.solver.elements import Reader
from episweep.solver.space import Columns, Space, take

_NUMBERS_AT_ONCE = 1 << 20


def _batches(space: Space, columns: list[str]) -> Iterator[tuple[Columns, int]]:
    """Every combination of these columns."""
    combinations, step = space.only(columns), max(_NUMBERS_AT_ONCE // 4 // max(len(columns), 1), 1)
    for first in range(0, combinations.size, step):
        rows = np.arange(first, min(first + step, combinations.size))
        yield combinations.at(rows), len(rows)


def followed(
    equations: Equations, space: Space, parameters: Mapping[str, Parameter], differentiated: Set[str]
) -> Equations:
    """A number that follows another is read as that one, so that the leader's gradient takes in its effect."""
    same = {}
    for name, leader in space.leaders.items():
        own = parameters[name]
        set_to = next(
            (x.columns[name] for x in space.axes if name in x.columns), space.fixed.get(name, np.nan)
        )
        unset = np.isnan(set_to)
        if not own.follows or own.kind not in ("number", "whole") or not unset.any():
            continue
        if leader in differentiated and not unset.all():
            problem = (
                f"it follows {leader} in only some scenarios, so that has no gradient. Set it in all or none."
            )
            raise ParameterError(name, problem)
        try:
            for value in space.values(name)[[0, -1]] if unset.all() else ():
                check(own, value)
        except ValueError as error:
            raise ParameterError(leader, f"{name} follows it, and there {error}") from None
        if {name, leader} <= differentiated:
            raise ParameterError(
                name, f"it follows {leader}, so they cannot both have gradients. Set it itself."
            )
        if own.kind == "number" and unset.all() and name not in differentiated:
            same[graph.make(ops.PARAMETER, (), Read(name, False))] = graph.make(
                ops.PARAMETER, (), Read(leader, False)
            )
    return equations.mapped(lambda started: graph.Rewrite(given=same)) if same else equations


@dataclass(frozen=True)
class Cases:
    space: Space
    reader: Reader
    differentiated: Set[str]  # the parameters, which are not to be taken as fixed
    has_history: bool

    def is_fixed(self, parameter: str) -> bool:
        columns = {*self.reader.columns([parameter]), self.space.leaders.get(parameter)}
        return parameter not in self.differentiated and all(
            columns.isdisjoint(x.columns) for x in self.space.axes
        )

    def is_level(self, parameter: str) -> bool:
        return parameter not in self.differentiated and parameter not in self.reader.elements

    def _days(self, columns: Columns, count: int, started: bool, names: list[str]) -> tuple[Any, Any]:
        """Each day of each distinct case, and the row that stands for the case."""
        start = self.reader.values("start", columns, ()) if self.has_history else np.zeros(1)
        first, end = (start, start + np.maximum(columns["days"], 1)) if started else (0 * start, start)
        table = np.stack(
            [np.broadcast_to(x, count) for x in (*(columns[name] for name in names), first, end)], axis=1
        )
        _, rows, which = np.unique(table[:, :-1], axis=0, return_index=True, return_inverse=True)
        lengths = np.zeros(len(rows), np.int64)
        np.maximum.at(lengths, which, (table[:, -1] - table[:, -2]).astype(np.int64))
        return rows, (table[rows, -2], lengths)

    def values(self, node: Node, started: bool) -> Iterator[tuple[Any, Callable[[int], str]]]:
        leaves = [each for each in graph.order([node]) if each.op in (ops.PARAMETER, ops.DAY)]
        parameters = [each for each in leaves if each.op is ops.PARAMETER]
        names, by_day = self.reader.columns(x.data.name for x in parameters), len(leaves) > len(parameters)
        calendar = ["days", *["start"] * self.has_history] * by_day
        for columns, count in _batches(self.space, names + calendar):
            rows, (firsts, lengths) = (
                self._days(columns, count, started, names)
                if by_day
                else (np.arange(count), (np.zeros(count), np.ones(count, int)))
            )
            ends, step = np.cumsum(lengths), max(_NUMBERS_AT_ONCE // max(x.size for x in [node, *leaves]), 1)
            for first in range(0, int(ends[-1]), step):
                flat = np.arange(first, min(first + step, ends[-1]))
                case = np.searchsorted(ends, flat, "right")
                chosen = take({name: columns[name] for name in names}, rows[case])
                given = {x: self.reader.values(x.data.name, chosen, x.shape) for x in parameters}
                given |= {graph.make(ops.DAY): firsts[case] + flat - (ends - lengths)[case]} if by_day else {}
                yield interpret.evaluate(node, given), lambda row, given=given: self._said(given, row)  # type: ignore[misc]

    def _said(self, given: dict[Node, Floats], row: int) -> str:
        said = []
        for leaf, values in given.items():
            if not leaf.shape:
                name, value = "m.day" if leaf.op is ops.DAY else leaf.data.name, values[row % len(values)]
                said.append(
                    f"{name} = {to_date(value + self.reader.first_day) if name in self.reader.dates else f'{value:g}'}"
                )
        return f" at {', '.join(said)}" * bool(said)


@dataclass(frozen=True)
class Overview:
    """The argument of a model's `check`. Each table, setting and parameter is also an attribute and an item."""

    _space: Space
    _reader: Reader
    _loaded: Loaded
    settings: Settings
    outputs: tuple[str, ...]  # that were asked for
    _notices: list[str]

    @property
    def given(self) -> frozenset[str]:
        """The parameters that the spec sets."""
        return self._space.given

    @property
    def notes(self) -> Any:
        """What `prepare` gave under that key."""
        return self._loaded.prepared.get("notes")

    def values(self, name: str) -> Floats:
        """The distinct values that a parameter takes in any element, rising. A date is the days since `first_day`."""
        elements = self._reader.elements.get(name, {})
        hidden = len(elements) == np.prod(self._reader.shapes[name])
        distinct = np.unique(
            np.concatenate([self._space.values(x) for x in self._reader.columns([name])[int(hidden) :]])
        )
        return distinct - self._reader.first_day * (name in self._reader.dates)

    def combinations(self, *names: str) -> Iterator[dict[str, Floats]]:
        """In batches, every combination of these parameters that is in some scenario."""
        for columns, count in _batches(self._space, self._reader.columns(names)):
            batch = {name: self._reader.values(name, columns, self._reader.shapes[name]) for name in names}
            yield {name: np.broadcast_to(x, (count, *x.shape[1:])) for name, x in batch.items()}

    def error(self, parameter: str, problem: str) -> InputError:
        """To raise. It points at the place in the spec that sets the parameter."""
        return ParameterError(parameter, problem)

    def notice(self, text: str) -> None:
        """A doubt that does not stop the run. It is printed, and kept in the result."""
        self._notices.append(str(text))

    def __getitem__(self, name: str) -> Any:
        if (table := self._loaded.numbers.get(name)) is not None:
            return (
                table.dense()
                if not table.matrices
                else table.matrices
                if table.shape[2:]
                else table.matrices[0]
            )
        if name not in self._reader.shapes:
            raise AttributeError(
                f"{name} is not known here. {suggest(name, [*self._reader.shapes, *self._loaded.numbers])}"
            )
        return self.settings[name] if name in self.settings else self.values(name)

    def __getattr__(self, name: str) -> Any:
        return self[attribute(name, {*self._reader.shapes, *self._loaded.numbers})]

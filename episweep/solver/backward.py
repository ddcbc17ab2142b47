"""Derivatives backwards: one weighted sum of outputs a pass, and every parameter at once."""

import functools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from episweep.arrays import Floats
from episweep.ir import graph, program
from episweep.ir.graph import Node
from episweep.ir.program import Over, Program
from episweep.language.equations import Key
from episweep.solver.base import Answer
from episweep.solver.compiled import Compiled
from episweep.solver.forward import Wrt
from episweep.solver.space import Columns
from episweep.solver.state import SaveAt
from episweep.transforms import checkpoints, driver, flattening, forward, reverse
from episweep.transforms.lowered import Form
from episweep.transforms.reverse import Tape

if TYPE_CHECKING:
    from episweep.solver.runner import Arrays, Runner
    from episweep.solver.tiles import Tiles

CAP = 256 << 20  # bytes of tapes and checkpoints, for each thread
_CACHED = 4 << 20  # bytes of tapes that a stretch aims at
_WIDEST = 32  # lanes of any processor's tile, so that all choose alike
_FIRST_TURNS, _MORE_TURNS = 256, 4  # beyond two for each day; times as many, if those were too few
Inner = Mapping[Over, int]  # how often each loop within a day runs


def _repeats(tape: Tape, inner: Inner) -> int:
    return math.prod(inner.get(loop, 1) for loop in tape.loops[1:])


@dataclass(eq=False)
class _Way:
    """The reversed program, with or without checkpoints."""

    compiled: Compiled
    wrt: Sequence[Wrt]
    outputs: Sequence[str | Key]
    form: Form
    nan_safe: bool
    in_legs: bool
    _enough: dict[Over, int] = field(default_factory=dict)  # turns, by what the last call needed

    @functools.cached_property
    def gradients(self) -> dict[Node, Node]:
        return {each.variable: reverse.gradient(each.variable) for each in self.wrt}

    @property
    def through_history(self) -> bool:
        of_history = self.compiled.of_history
        return not self.compiled.share_history or any(each.parameter in of_history for each in self.wrt)

    @property
    def counted(self) -> list[Over]:
        """The loops that are reversed as turns."""
        in_history = self.compiled.lowered.equations.has_history and self.through_history
        return [] if self.compiled.lowered.tableau else [*[Over.HISTORY] * in_history, Over.DAYS]

    @property
    def at_end(self) -> list[Node]:
        """The results that are written once, and not at each stop."""
        return [*self.gradients.values(), *map(flattening.needed, self.counted)]

    @functools.cached_property
    def reversed(self) -> tuple[Program, dict[Node, Tape]]:
        whole, tapes = self.compiled.program(self.form), dict[Node, Tape]()
        if (
            self.counted
        ):  # One direction, in all the parameters at once, tells error control of the derivatives.
            probe = {x: graph.constant(1, x.shape) for x in self.gradients}
            whole = driver.apply("forward", forward.differentiate, whole, [probe], self.nan_safe)
        # A history that no derivative reaches stays as it is, and is shared.
        loops = (k + 1 for k, x in enumerate(whole) if program.is_loop(x, Over.HISTORY))
        end = 0 if self.through_history else next(loops)
        weighted = [self.compiled.result(x) for x in self.outputs]
        options = self.gradients, weighted, self.nan_safe, self.in_legs, tapes
        flat = driver.apply("flattening", flattening.flattened, whole[end:])
        made = whole[:end] + driver.apply("reverse", reverse.differentiate, flat, *options)
        made = driver.finish(made, [*self.compiled.lowered.results, *self.at_end])
        used = program.assigned(made)
        return made, {tape: where for tape, where in tapes.items() if tape in used}

    @functools.cached_property
    def runner(self) -> "Runner":
        weights = tuple(reverse.adjoint(self.compiled.result(name)) for name in self.outputs)
        results = [*self.compiled.lowered.results, *self.at_end]
        runner = self.compiled.runner(self.reversed[0], results, not self.through_history, weights)
        return replace(runner, at_end=tuple(self.at_end))

    def with_enough_turns(
        self, run: Callable[[Mapping[Over, int]], dict[Node, Floats]], days: Mapping[Over, int]
    ) -> dict[Node, Floats]:
        """How many are needed is known only afterwards. Spare turns change no bit, and cost little."""
        turns = {loop: max(self._enough.get(loop, 0), 2 * days[loop] + _FIRST_TURNS) for loop in self.counted}
        while True:
            results = run(turns)
            needed = {loop: int(results[flattening.needed(loop)].max()) for loop in turns}
            if not (short := [loop for loop in turns if needed[loop] > turns[loop]]):
                self._enough = {loop: 1 << (n + n // 4).bit_length() for loop, n in needed.items()}
                return results
            turns[short[0]] *= _MORE_TURNS

    def bytes(self, loop: Over, inner: Inner, checkpoint: bool = False) -> int:
        """Of one day's tapes, or of one checkpoint."""
        return sum(
            8 * _WIDEST * math.prod(tape.shape[1:]) * _repeats(where, inner)
            for tape, where in self.reversed[1].items()
            if where.loops[:1] == (loop,) and where.is_checkpoint == checkpoint
        )

    def _legs(self, loop: Over, lengths: Floats, inner: Inner) -> tuple[int, int, "Arrays"]:
        """The days that the tapes hold, the checkpoints, and the itineraries for each tile's length of the loop."""
        from episweep.kernels.kernel import Given

        longest = int(lengths.max())
        if not self.in_legs:
            return longest, 0, {}
        # Each loop has half of the cap, and its tapes half of that.
        daily, saved = (max(self.bytes(loop, inner, which), 1) for which in (False, True))
        slots = max(CAP // 4 // saved, 1)
        # As short as stays in the processor's cache, unless days would then be run a third time.
        stretch = max(min(CAP // 4 // daily, max(_CACHED // daily, longest // slots + 1), longest), 1)
        slots = min(slots, longest // stretch + 1)
        counts, which = np.unique(lengths, return_inverse=True)
        schedules, given = [checkpoints.schedule(int(n), stretch, slots) for n in counts], {}
        for is_back in (False, True):
            sizes = np.array([len(each[is_back]) for each in schedules])
            legs = np.array([leg for each in schedules for leg in each[is_back]], np.float64).reshape(-1, 4)
            itinerary = reverse.itinerary(loop, is_back)
            given[itinerary.length] = Given(sizes * 1.0, which)
            given[itinerary.legs] = Given(legs, (np.cumsum(sizes) - sizes)[which])
        return stretch, slots, given

    def memory(self, lengths: Mapping[Over, Floats], inner: Inner) -> "Arrays":
        """The tapes and the itineraries."""
        from episweep.kernels.kernel import Given

        kernel, given, rows = self.runner.kernel, dict[Node, Any](), {}
        for loop, each in lengths.items():
            *rows[loop], itineraries = self._legs(loop, each, inner)
            given[flattening.turns(loop)] = Given(each[:1] * 1.0)
            given |= itineraries
        wanted = {
            tape: (rows[where.loops[0]][where.is_checkpoint] if where.loops else 1) * _repeats(where, inner)
            for tape, where in self.reversed[1].items()
        }
        # A thread keeps its last tapes, since fresh memory costs a fault for every page.
        own = self.compiled.once("tapes", threading.local)
        if getattr(own, "key", None) != (kernel, wanted):
            own.key = own.tapes = None
            own.key, own.tapes = (kernel, wanted), {x: Given(kernel.room(x, n)) for x, n in wanted.items()}
        return {**given, **own.tapes}


def _way(compiled: Compiled, wrt: Sequence[Wrt], outputs: Sequence[str | Key], *options: Any) -> _Way:
    key = "backward", frozenset(each.parameter for each in wrt), *outputs, *options
    return compiled.once(key, lambda: _Way(compiled, wrt, outputs, *options))


def fits(compiled: Compiled, wrt: Sequence[Wrt], outputs: Sequence[str], steps: int) -> bool:
    """Whether a day's tapes, and a checkpoint, are within their shares of the cap."""
    numbers = sum(
        x.size * (1 + compiled.lowered.kept.get(name, 0))
        for name, x in compiled.lowered.equations.part("initial", False).items()
    )
    if 8 * _WIDEST * steps * max(numbers, *compiled.work) / max(compiled.days, 1) < CAP / 1000:
        return True
    way = _way(compiled, wrt, outputs, compiled.form(None, {"steps_per_day": steps}), False, True)
    return all(
        way.bytes(loop, {Over.STEPS: steps}, each) <= CAP // 4
        for loop in (Over.HISTORY, Over.DAYS)
        for each in (False, True)
    )


def weighted(
    compiled: Compiled,
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    weights: Mapping[Any, Floats],
    nan_safe: bool = False,
    save_at: SaveAt | None = None,
) -> Answer:
    """The values, and as "gradient" the derivative `[scenario, wrt]` of the outputs times their `weights`.

    A weight has the shape of its values, or one row for all scenarios.
    """

    def some(columns: Columns, number: int, form: Form, chosen: Any) -> Answer:
        inner = {
            Over.STEPS: int(np.max(columns["steps_per_day"])),
            Over.STOPS: save_at.crowd if save_at else 0,
        }
        start = compiled.reader.values("start", columns, ()) if compiled.lowered.equations.has_history else 0
        start = np.broadcast_to(start, number)
        last = math.ceil(save_at.times[-1] if save_at else np.max(columns["days"]))
        longest = {Over.HISTORY: int(start.max()), Over.DAYS: last}
        whole = _way(compiled, wrt, tuple(weights), form, nan_safe, False)

        def run(turns: Mapping[Over, int]) -> dict[Node, Floats]:
            fits = sum(whole.bytes(loop, inner) * n for loop, n in {**longest, **turns}.items()) <= CAP
            way = whole if fits else _way(compiled, wrt, tuple(weights), form, nan_safe, True)

            def extra(rows: Any, tiles: "Tiles") -> "Arrays":
                from episweep.kernels.call import ByScenario

                kernel, first_lanes = way.runner.kernel, tiles.in_lane[:: tiles.tile.lanes]
                lengths = {Over.HISTORY: start[rows][first_lanes], Over.DAYS: np.ceil(tiles.last_stops)}
                lengths |= {loop: np.full(len(tiles), n) for loop, n in turns.items()}
                given = dict(way.memory(lengths, inner))
                for name, weight in weights.items():
                    if (seed := reverse.adjoint(compiled.result(name))) in kernel.variables:
                        own = weight if len(weight) == 1 else weight[chosen][rows]
                        shape = len(own), *tiles.times, *seed.shape[1:]
                        given[seed] = ByScenario(np.broadcast_to(own, shape), at_stops=True)
                return given

            return way.runner.run(columns, number, extra=extra, save_at=save_at)

        results = whole.with_enough_turns(run, longest)
        answer, gradient = compiled.answer(results), np.empty((number, len(wrt)))
        for variable, result in whole.gradients.items():
            own = [k for k, each in enumerate(wrt) if each.parameter == variable.data.name]
            gradient[:, own] = results[result].reshape(number, -1)[:, [wrt[k].place for k in own]]
        return answer._replace(values=answer.values | {"gradient": gradient})

    return compiled.by_form(columns, count, some, save_at)


def evaluate(
    compiled: Compiled,
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    outputs: Sequence[str],
    nan_safe: bool,
) -> Answer:
    shapes = {name: compiled.result(name).shape[1:] for name in outputs}
    gradients = {name: np.empty((count, *shape, len(wrt))) for name, shape in shapes.items()}
    for name, shape in shapes.items():
        for place in np.ndindex(shape):
            weights = {each: np.zeros((1, *own)) for each, own in shapes.items()}
            weights[name][0, *place] = 1
            answer = weighted(compiled, columns, count, wrt, weights, nan_safe)
            gradients[name][:, *place] = answer.values.pop("gradient")
    return answer._replace(
        values=answer.values | {f"{name}_gradient": each for name, each in gradients.items()}
    )

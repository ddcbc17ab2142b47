"""Derivatives backwards: one weighted sum of outputs a pass, and every parameter at once."""

import functools
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from episweep.arrays import Floats
from episweep.language import program
from episweep.language.graph import Node
from episweep.language.passes import checkpoints, pipeline, reverse
from episweep.language.passes.reverse import Tape
from episweep.language.program import Block, Program
from episweep.solver.base import Answer
from episweep.solver.compiled import Compiled
from episweep.solver.forward import Wrt
from episweep.solver.space import Columns

if TYPE_CHECKING:
    from episweep.kernels.kernel import Given, Kernel
    from episweep.solver.runner import Runner
    from episweep.solver.tiles import Tiles

CAP = 256 << 20  # bytes of tapes and checkpoints, for each thread
_CACHED = 4 << 20  # bytes of tapes that a stretch aims at
_WIDEST = 32  # lanes of any processor's tile, so that all choose alike


@dataclass(eq=False)
class _Way:
    """The reversed program, with or without checkpoints."""

    compiled: Compiled
    wrt: Sequence[Wrt]
    outputs: Sequence[str]
    one_step: bool
    careful: bool
    in_stretches: bool

    @functools.cached_property
    def gradients(self) -> dict[Node, Node]:
        return {each.variable: reverse.gradient(each.variable) for each in self.wrt}

    @property
    def through_history(self) -> bool:
        return not self.compiled.share_history or any(
            each.parameter in self.compiled.of_history for each in self.wrt
        )

    @functools.cached_property
    def reversed(self) -> tuple[Program, dict[Node, Tape]]:
        whole, results = (
            self.compiled.program(self.one_step),
            [*self.compiled.settled.results, *self.gradients.values()],
        )
        # A history that no derivative reaches stays as it is, and is shared.
        end = 0 if self.through_history else 1 + next(k for k, x in enumerate(whole) if isinstance(x, Block))
        made, tapes = reverse.differentiate(
            whole[end:],
            self.gradients,
            map(self.compiled.result, self.outputs),
            self.careful,
            self.in_stretches,
        )
        made = pipeline.finished(whole[:end] + made, results)
        used = program.assigned(made)
        return made, {tape: where for tape, where in tapes.items() if tape in used}

    @functools.cached_property
    def runner(self) -> "Runner":
        weights = tuple(reverse.adjoint(self.compiled.result(name)) for name in self.outputs)
        results = [*self.compiled.settled.results, *self.gradients.values()]
        return self.compiled.runner(self.reversed[0], results, not self.through_history, weights)

    def bytes(self, loop: str, steps: int, checkpoint: bool = False) -> int:
        """Of one day's tapes, or of one checkpoint."""
        return sum(
            8 * _WIDEST * math.prod(tape.shape[1:]) * (steps if "steps" in where.loops else 1)
            for tape, where in self.reversed[1].items()
            if where.loops[:1] == (loop,) and where.is_checkpoint == checkpoint
        )

    def memory(
        self, kernel: "Kernel", tiles: "Tiles", lengths: Mapping[str, Floats], steps: int
    ) -> dict[Node, "Given"]:
        """The tapes, and the timetables for loops of these lengths, one for each tile."""
        from episweep.kernels.kernel import Given

        found, rows = dict[Node, Given](), {}
        for loop, each in lengths.items():
            rows[loop] = stretch, slots = int(each.max()), 0
            if self.in_stretches:  # Each loop has half of the cap, and its tapes half of that.
                daily, saved = (max(self.bytes(loop, steps, which), 1) for which in (False, True))
                slots = max(CAP // 4 // saved, 1)
                # As short as stays in the processor's cache, unless days would then be run a third time.
                short = max(_CACHED // daily, stretch // slots + 1)
                stretch = max(min(CAP // 4 // daily, short, stretch), 1)
                rows[loop] = stretch, (slots := min(slots, int(each.max()) // stretch + 1))
                counts, which = np.unique(each, return_inverse=True)
                for back, tables in enumerate(
                    zip(*(checkpoints.timetable(int(n), stretch, slots) for n in counts), strict=True)
                ):
                    sizes, (count, table) = (
                        np.array([len(x) for x in tables]),
                        reverse.timetable(loop, bool(back)),
                    )
                    found |= {
                        count: Given(sizes * 1.0, which),
                        table: Given(np.concatenate(tables), (np.cumsum(sizes) - sizes)[which]),
                    }
        wanted = {
            tape: (rows[where.loops[0]][where.is_checkpoint] if where.loops else 1)
            * (steps if "steps" in where.loops else 1)
            for tape, where in self.reversed[1].items()
        }
        # A thread keeps its last tapes, since fresh memory costs a fault for every page.
        own = self.compiled.once("tapes", threading.local)
        if getattr(own, "key", None) != (kernel, wanted):
            own.key = own.tapes = None
            own.key, own.tapes = (kernel, wanted), {x: Given(kernel.room(x, n)) for x, n in wanted.items()}
        found |= own.tapes
        return found | {
            x: Given(kernel.room(x, len(tiles)), np.arange(len(tiles))) for x in self.gradients.values()
        }


def _way(compiled: Compiled, wrt: Sequence[Wrt], outputs: Sequence[str], *options: bool) -> _Way:
    return compiled.once(("backward", *options), lambda: _Way(compiled, wrt, outputs, *options))


def fits(compiled: Compiled, wrt: Sequence[Wrt], outputs: Sequence[str], steps: int) -> bool:
    """Whether a day's tapes, and a checkpoint, are within their shares of the cap."""
    numbers = sum(
        x.size * (1 + compiled.settled.kept.get(name, 0))
        for name, x in compiled.settled.equations.part("initial", False).items()
    )
    if 8 * _WIDEST * steps * max(numbers, *compiled.work) / max(compiled.days, 1) < CAP / 1000:
        return True
    way = _way(compiled, wrt, outputs, steps == 1, False, True)
    return all(
        way.bytes(loop, steps, each) <= CAP // 4 for loop in ("history", "days") for each in (False, True)
    )


def weighted(
    compiled: Compiled,
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    weights: Mapping[str, Floats],
    careful: bool = False,
    merge: bool = False,
) -> Answer:
    """The values, and as "gradient" the derivative `[scenario, wrt]` of the outputs times their `weights`.

    A weight is `[scenario, ...]`, or has one row for all. With `merge`, scenarios that differ only in `days` are one
    run, and each gets the sum of their derivatives.
    """

    def some(columns: Columns, number: int, one_step: bool, chosen: Any) -> Answer:
        steps, has_history = (
            int(np.max(columns.get("steps_per_day", 1))),
            compiled.settled.equations.has_history,
        )
        before = np.broadcast_to(compiled.reader.values("start", columns, ()) if has_history else 0, number)
        way = _way(compiled, wrt, tuple(weights), one_step, careful, False)
        if (
            way.bytes("history", steps) * before.max() + way.bytes("days", steps) * np.max(columns["days"])
            > CAP
        ):
            way = _way(compiled, wrt, tuple(weights), one_step, careful, True)

        def extra(kernel: "Kernel", tiles: "Tiles", rows: Any) -> dict[Node, "Given"]:
            from episweep.kernels.kernel import Given

            lengths = {
                "history": before[rows][tiles.in_lane[:: tiles.tile.lanes]],
                "days": tiles.stops[tiles.first_row[1:] - 1],
            }
            found = way.memory(kernel, tiles, lengths, steps)
            for name, weight in weights.items():
                if (seed := reverse.adjoint(compiled.result(name))) in kernel.variables:
                    (into := kernel.room(seed, len(tiles.stops)))[...] = 0
                    tiles.scatter(weight if len(weight) == 1 else weight[chosen][rows], into)
                    found[seed] = Given(into, tiles.first_row[:-1])
            return found

        found = way.runner.run(columns, number, extra=extra, merge=merge)
        answer, gradient = compiled.answer(found), np.empty((number, len(wrt)))
        for variable, result in way.gradients.items():
            own = [k for k, each in enumerate(wrt) if each.parameter == variable.data.removeprefix("given ")]
            gradient[:, own] = found[result].reshape(number, -1)[:, [wrt[k].place for k in own]]
        return answer._replace(values=answer.values | {"gradient": gradient})

    return compiled.by_steps(columns, count, some)


def evaluate(
    compiled: Compiled,
    columns: Columns,
    count: int,
    wrt: Sequence[Wrt],
    outputs: Sequence[str],
    careful: bool,
) -> Answer:
    shapes = {name: compiled.result(name).shape[1:] for name in outputs}
    gradients = {name: np.empty((count, *shape, len(wrt))) for name, shape in shapes.items()}
    for name, shape in shapes.items():
        for place in np.ndindex(shape):
            weights = {each: np.zeros((1, *own)) for each, own in shapes.items()}
            weights[name][0, *place] = 1
            answer = weighted(compiled, columns, count, wrt, weights, careful)
            gradients[name][:, *place] = answer.values.pop("gradient")
    return answer._replace(
        values=answer.values | {f"{name}_gradient": each for name, each in gradients.items()}
    )

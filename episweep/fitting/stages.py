"""Running a calibration's batches of points on the workers, and storing them as they finish.

A calibration is a fixed sequence of batches, each following from the seed and from those before. So running it
again replays what is stored and goes on. A piece is sealed with its own points, and serves no others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from episweep import storage
from episweep.arrays import Floats
from episweep.cluster.runner import Runner
from episweep.errors import RunError
from episweep.fitting.fitter import Fitter
from episweep.io.pieces import Pieces

Step = Callable[[Fitter, Floats], Floats]  # from `[point, parameter]` to `[point, anything]`
_BLOCK_SECONDS = 0.5


class Refused(Exception):
    """A cause and its mend, where running again would not help."""


class Impossible(Exception):
    """No point that a method tried has any likelihood."""


class Found(NamedTuple):
    """What a method gives."""

    points: Floats  # [draw, parameter]
    attributes: dict[str, float]
    doubts: list[str]  # notices that the result keeps


@dataclass(frozen=True)
class _Batch:
    fitter: Fitter
    step: Step
    blocks: dict[int, Floats]

    def warm(self) -> None:
        self.fitter.fitted(np.zeros((1, len(self.fitter.priors))))

    def __call__(self, block: int, shared: bool) -> bytes:
        return self.step(self.fitter, self.blocks[block]).tobytes()


class Stages:
    def __init__(self, fitter: Fitter, runner: Runner, pieces: Pieces) -> None:
        self.fitter, self.runner, self.pieces = fitter, runner, pieces
        self.blocks = self.replayed = 0

    def run(self, step: Step, points: Floats, runs_each: int = 1, together: int = 24) -> Floats:
        """A block is a multiple of `together` points, for a step that gives each a lane."""
        seconds = self.fitter.seconds * runs_each
        size = int(np.clip(_BLOCK_SECONDS / seconds / together, 1, 1 << 11)) * together
        blocks = dict(enumerate(np.split(points, range(size, len(points), size)), self.blocks))
        mine = Pieces(self.pieces.folder, storage.digest(self.pieces.fingerprint, points.tobytes()))
        found: dict[int, bytes | memoryview] = {
            k: piece for k in blocks if (piece := mine.read(k)) is not None
        }
        self.blocks, self.replayed = self.blocks + len(blocks), self.replayed + len(found)

        def finished(block: int, piece: bytes) -> None:
            mine.write(block, piece)
            found[block] = piece

        if todo := {k: block for k, block in blocks.items() if k not in found}:
            work = _Batch(self.fitter, step, todo)
            try:
                self.runner.run(work, list(todo), seconds * sum(map(len, todo.values())), finished)
            except RunError as error:
                raise RunError(
                    f"{error}\nFinished stages are kept: run the same command again to resume."
                ) from None
        return np.concatenate([np.frombuffer(found[k]) for k in blocks]).reshape(len(points), -1)

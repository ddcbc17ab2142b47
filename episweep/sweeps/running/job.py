"""What a worker is sent: all it needs to turn a block's number into its piece."""

from dataclasses import dataclass

import numpy as np

from episweep.io.pieces import Pieces
from episweep.solver.base import Solver
from episweep.solver.space import Space
from episweep.sweeps.running.plan import Plan


@dataclass(frozen=True)
class Job:
    solver: Solver
    space: Space
    plan: Plan
    pieces: Pieces

    def warm(self) -> None:
        """Compile the kernels, so that workers find them in the cache."""
        self.solver.warm(self.space.at(np.zeros(1, np.int64)))

    def compute(self, block: int) -> memoryview:
        columns = self.space.columns(self.plan.blocks.box(block))
        return self.plan.pack(block, self.solver.evaluate(columns, self.plan.blocks.scenarios(block)))

    def __call__(self, block: int, shared: bool) -> bytes | None:
        """Store the piece if the file system is `shared` with the driver, and otherwise hand it back."""
        piece = self.compute(block)
        if not shared:
            return piece.tobytes()
        self.pieces.write(block, piece)
        return None

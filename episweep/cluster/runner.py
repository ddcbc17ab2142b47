"""Running work where it was asked for. Dask is imported only when it is used."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from episweep.cluster.where import Finished, Where, Work, cores

_WORTH_DASK = 3.0  # nominal seconds; starting a cluster takes about two


class Runner(contextlib.ExitStack):
    """Runs work. A cluster that it starts, at the first need, is kept until its `with` ends."""

    def __init__(self, where: Where, folder: Path, out: Path, in_stages: bool = False) -> None:
        """`folder` is scratch space that workers may share; a queue's logs go beside `out`.

        With `in_stages`, later runs may have more items than the first, which so does not limit the workers.
        """
        super().__init__()
        self.where, self.folder, self.out = where, folder, out
        self.in_stages = in_stages
        self.pool: Any = None

    def _start(self, items: int) -> Any:
        from episweep.cluster import existing, local

        where = self.where
        if where.queue:
            from episweep.cluster import queue

            return queue.start(where.queue, where.patience, self.out)
        if where.client or where.scheduler:
            return existing.connect(where.client, where.scheduler, where.patience)
        workers = where.workers or cores()
        return local.start(workers if self.in_stages else min(workers, items), where.patience)

    def run(self, work: Work, items: Sequence[int], seconds: float, finished: Finished) -> None:
        """Do items that take about `seconds` in all."""
        where = self.where
        chosen = where.client or where.scheduler or where.queue or where.workers
        if not chosen and (seconds < _WORTH_DASK or min(cores(), len(items)) == 1):
            for item in items:
                finished(item, work(item, True))
            return

        from episweep.cluster import dispatch

        if self.pool is None:
            self.pool = self.enter_context(self._start(len(items)))
        if not (where.client or where.scheduler):
            work.warm()
        dispatch.run(self.pool, work, items, seconds / len(items), finished, self.folder)

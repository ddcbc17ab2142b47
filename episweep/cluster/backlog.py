"""Showing a user's scheduler how much work is left, so that an adaptive cluster grows to it.

Such a cluster is sized by the tasks that its scheduler holds, and ours are sent only to workers that are
already there. So the rest is stood for by tasks that need a resource which no worker has, and never run.
"""

import math
import uuid
from typing import Any

_SECONDS_EACH = 0.5  # what Dask supposes of a task that it has never timed
_A_THREAD = 40  # Dask wants a thread for every ten, so the cluster may grow fourfold at a step.
_MOST = 2000


class Backlog:
    def __init__(self, client: Any) -> None:
        self.client = client
        self.futures: list[Any] = []

    def show(self, seconds: float, threads: int) -> None:
        """`seconds` of work are left, and `threads` are at it."""
        wanted = min(math.ceil(seconds / _SECONDS_EACH), _A_THREAD * (threads + 1), _MOST)
        self.release(keep=wanted)
        if keys := [f"episweep-backlog-{uuid.uuid4().hex}" for _ in range(wanted - len(self.futures))]:
            self.futures += self.client.map(
                abs, range(len(keys)), key=keys, resources={"episweep-backlog": 1}
            )

    def release(self, keep: int = 0) -> None:
        while len(self.futures) > keep:
            self.futures.pop().release()

"""From the caller's options to where the work runs."""

from pathlib import Path
from typing import Any

from episweep.cluster.where import Where
from episweep.sweeps.specs import schema
from episweep.sweeps.specs.plain import plain
from episweep.sweeps.specs.source import Source, SpecLike, read_toml


def where(
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    cluster: SpecLike | None = None,
    wait: float = Where.patience,
) -> Where:
    queue = None
    if cluster is not None:
        from episweep.cluster.jobs import Queue

        source = Source("cluster", cluster) if isinstance(cluster, dict) else read_toml(Path(str(cluster)))
        queue = schema.validate(Queue, plain(source.content), source)
    return Where(workers, client, scheduler, queue, wait)

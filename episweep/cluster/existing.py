"""A Dask scheduler that somebody else started, and that is left running."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from distributed import Client

from episweep.cluster.pool import Pool
from episweep.errors import InputError

_CONNECT = 30  # seconds
_IN_A_QUEUE = 48 * 3600


class _Borrowed(Pool):
    borrowed = True
    advice = "Start some (`dask worker ADDRESS`), check that they can reach that address, or raise --wait."

    async def tend(self, idle: float, only_refused: Mapping[str, str]) -> None:
        cluster = self.client.cluster
        if idle < _IN_A_QUEUE and getattr(cluster, "requested", None) and not cluster.observed:
            return  # Its workers are asked for, and may be waiting in a batch queue.
        await super().tend(idle, only_refused)


def _address(scheduler: str) -> str:
    if ":" in scheduler and not os.path.exists(scheduler):
        return scheduler
    try:
        return str(json.loads(Path(scheduler).read_bytes())["address"])
    except (OSError, ValueError, LookupError, TypeError):
        cause = "it is not a scheduler file" if os.path.exists(scheduler) else "there is no such file"
        mend = "Give an address like tcp://host:8786, or the file from `dask scheduler --scheduler-file`."
        raise InputError(f"{scheduler}: {cause}. {mend}") from None


@contextlib.contextmanager
def connect(client: Any, scheduler: str | None, patience: float) -> Iterator[Pool]:
    if scheduler is None:
        if client.status != "running" or client.asynchronous:
            raise InputError(
                "client: it is closed or asynchronous. Give an ordinary, open distributed.Client."
            )
        yield _Borrowed(client, patience)
        return
    address = _address(scheduler)
    try:
        client = Client(address, timeout=min(patience, _CONNECT), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, ImportError) as error:
        mend = "Check the address and that it is running; for tls://, set your keys in Dask's configuration."
        raise InputError(f"{scheduler}: no Dask scheduler answers there ({error}). {mend}") from None
    with client:
        yield _Borrowed(client, patience)

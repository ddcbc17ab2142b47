"""Several of SciPy's searches in step, so that one call of a kernel serves them all, a lane each.

SciPy calls the function and cannot be paused, so each search has a thread. Only one thread runs at a time.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

Ask = Callable[[Any], Any]
_LOCK, _LIMITS = threading.Lock(), list[Any]()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """On matrices so small its threads only spin, and its bits may depend on their number. The last out restores it."""
    with _LOCK:
        _LIMITS.append(_LIMITS[0] if _LIMITS else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _LOCK:
            limits = _LIMITS.pop()
            if not _LIMITS:
                limits.restore_original_limits()


class _Abandoned(BaseException):
    pass


class _Paused:
    def __init__(self, search: Callable[[Ask], None]) -> None:
        self.asked, self.told = SimpleQueue[Any](), SimpleQueue[Any]()
        threading.Thread(target=self._run, args=(search,), daemon=True).start()

    def _wait(self) -> Any:
        if isinstance(answer := self.told.get(), _Abandoned):
            raise answer
        return answer

    def _ask(self, question: Any) -> Any:
        self.asked.put(question)
        return self._wait()

    def _run(self, search: Callable[[Ask], None]) -> None:
        try:
            self._wait()
            search(self._ask)
        except BaseException as error:
            self.asked.put(error)
        else:
            self.asked.put(None)

    def resume(self, answer: Any) -> Any:
        """Its next question, or None at its end."""
        self.told.put(answer)
        if isinstance(question := self.asked.get(), BaseException):
            raise question
        return question


@serial_blas()
def run(searches: Sequence[Callable[[Ask], None]], answer: Callable[[list[Any]], Sequence[Any]]) -> None:
    """Each search is given a function to ask with. `answer` takes a question from every search that goes on."""
    every = [_Paused(each) for each in searches]
    try:
        replies = dict.fromkeys(every)
        while asked := {x: q for x, reply in replies.items() if (q := x.resume(reply)) is not None}:
            replies = dict(zip(asked, answer(list(asked.values())), strict=True))
    finally:
        for each in every:
            each.told.put(_Abandoned())

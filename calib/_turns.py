"""Jobs that take turns at Python, so that one job's solves run on other cores while another traces or plots.

Only the job whose turn it is runs Python. So a model's functions, the tracer and every cache need not be thread-safe.
"""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass

from calib._parallel import cores

_SWITCH_SECONDS = 2e-4  # A solver's thread needs the GIL between batches, and would wait 5 ms for it.


class _Queue:
    """A lock that goes to whoever has waited longest. A job with much Python would else keep taking it back."""

    def __init__(self) -> None:
        self._changed, self._waiting = threading.Condition(), deque[int]()

    def wait(self) -> None:
        with self._changed:
            self._waiting.append(own := threading.get_ident())
            self._changed.wait_for(lambda: self._waiting[0] == own)

    def leave(self) -> None:
        with self._changed:
            self._waiting.popleft()
            self._changed.notify_all()


@dataclass(frozen=True)
class _Turn:
    queue: _Queue
    stops: tuple[threading.Event, ...]  # Of this job's group, and of the groups around that.

    def check(self) -> None:
        if any(stop.is_set() for stop in self.stops):
            raise CancelledError


_TURN: ContextVar[_Turn | None] = ContextVar("turn", default=None)


def in_turns[A, B](function: Callable[[A], B], items: Iterable[A], at_once: int) -> list[B]:
    """The results, or the first error, are those of doing the items in order."""
    if min(at_once, cores()) == 1:
        return list(map(function, items))
    outer, stop, usual = _TURN.get(), threading.Event(), sys.getswitchinterval()
    turn = _Turn(outer.queue, (*outer.stops, stop)) if outer else _Turn(_Queue(), (stop,))

    def job(item: A) -> B:
        _TURN.set(turn)
        turn.queue.wait()
        try:
            turn.check()
            return function(item)
        finally:
            turn.queue.leave()

    sys.setswitchinterval(_SWITCH_SECONDS)
    with out_of_turn(), ThreadPoolExecutor(at_once) as pool:
        try:
            futures = [pool.submit(copy_context().run, job, item) for item in items]
            return [future.result() for future in futures]
        finally:
            stop.set()
            sys.setswitchinterval(usual)


@contextmanager
def out_of_turn() -> Iterator[Callable[[], None]]:
    """For compiled code, or a wait. Other jobs may run meanwhile. It yields a check that this one is still wanted."""
    if (turn := _TURN.get()) is None:
        yield lambda: None
        return
    turn.queue.leave()
    try:
        yield turn.check
    finally:
        turn.queue.wait()
    turn.check()

"""Spreading work over this machine's cores."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache

from calib._errors import InputError

# Set during a task on a cluster, whose worker may have been given only part of its machine.
WORKER_THREADS: ContextVar[int] = ContextVar("worker_threads", default=0)


def cores() -> int:
    if given := WORKER_THREADS.get():
        return given
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads[A, B](function: Callable[[A], B], items: Iterable[A]) -> list[B]:
    """For compiled code that releases the GIL. Results are in the order of the items."""
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes[A, B](function: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """For Python code. Results come in the order of the items. Scripts need no `__main__` guard."""
    from joblib import Parallel, delayed

    tasks = (delayed(_in_worker)(os.getpid(), function, item) for item in items)
    try:
        yield from Parallel(cores(), return_as="generator", batch_size=1)(tasks)
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died. The model's code may have crashed Python, or run out of memory."
        ) from error


def _in_worker[A, B](caller: int, function: Callable[[A], B], item: A) -> B:
    if os.getpid() != caller:  # With one core there is no worker.
        _end_with_parent()
    return function(item)


@cache
def _end_with_parent() -> None:
    """A job that is killed cannot stop its workers, which would else hold their memory and wait."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

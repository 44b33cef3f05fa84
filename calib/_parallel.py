"""Spreading work over this machine's cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextvars import ContextVar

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

    try:
        yield from Parallel(cores(), return_as="generator", batch_size=1)(map(delayed(function), items))
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died. The model's code may have crashed Python, or run out of memory."
        ) from error

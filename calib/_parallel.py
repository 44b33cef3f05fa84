"""Spreading work over this machine's cores."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from functools import cache

from calib._errors import InputError

# Set during a task on a cluster, whose worker may have been given only part of its machine.
WORKER_THREADS: ContextVar[int] = ContextVar("worker_threads", default=0)
_MOST_CORES = 1024


def cores() -> int:
    """`CALIB_CORES`, or else as many as this process may use."""
    asked = os.environ.get("CALIB_CORES", "").strip()
    if asked and not (asked.isdecimal() and 1 <= int(asked[:9]) <= _MOST_CORES):
        raise InputError(
            f"The environment variable CALIB_CORES is '{asked}'. Set it to a whole number from 1 to {_MOST_CORES}, "
            "or unset it to use every core."
        )
    from joblib import cpu_count  # It knows of a container's quota and a scheduler's allocation.

    return WORKER_THREADS.get() or (int(asked) if asked else cpu_count())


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
        yield from Parallel(cores(), backend="loky", return_as="generator", batch_size=1)(tasks)
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died. The model's code may have crashed Python, or run out of memory."
        ) from error


def _in_worker[A, B](caller: int, function: Callable[[A], B], item: A) -> B:
    if os.getpid() != caller:  # With one core there is no worker.
        _end_with(caller)
    return function(item)


@cache
def _end_with(caller: int) -> None:
    """A job that is killed cannot stop its workers, which would else hold their memory and wait."""
    import psutil  # On Windows a process keeps its parent's number after that has died.

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            job = psutil.Process(caller)
            while job.is_running() and job.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

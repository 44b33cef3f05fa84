"""Spreading work over a Dask cluster. Jobs travel as bytes, so the scheduler itself needs no calib."""

import hashlib
import logging
import pickle
import queue
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import TYPE_CHECKING, Any

from calib._errors import InputError
from calib._parallel import WORKER_THREADS
from calib._progress import step

if TYPE_CHECKING:
    from distributed import Client, Future

type ClientLike = Client | str | None

_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS, _QUEUED_SECONDS = 20, 120, 6 * 3600
_TASKS_AHEAD = 256

_client: ContextVar["Client | None"] = ContextVar("client", default=None)
# On a worker. Models, tracing and NumPy's global seed belong to the whole process, so tasks take turns.
_turn = threading.Lock()
_last_job: dict[bytes, Any] = {}


@contextmanager
def using(given: ClientLike) -> Iterator[None]:
    """Inside, work that can be spread goes to this Dask client, or scheduler's address. None changes nothing."""
    if given is None:
        yield
        return
    with ExitStack() as stack:
        client = _connected(given, stack)
        _check_for_workers(client)
        with _explaining(client):  # A worker may be retiring. Each task checks its own again.
            found = client.run(_portable()[0], on_error="ignore")
        for worker, theirs in found.items():
            _check_installation(worker, theirs)
        stack.callback(_client.reset, _client.set(client))
        yield


def threads() -> int:
    """Those of the cluster in use, or 0 if there is none."""
    if (client := _client.get()) is None:
        return 0
    with _explaining(client):
        return max(1, sum(client.nthreads().values()))


def _connected(given: ClientLike, stack: ExitStack) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A cluster needs Dask, which is not installed. Install calib with its extra: pip install '.[cluster]'"
        ) from None
    if isinstance(given, Client):
        if given.asynchronous or given.status != "running":
            raise InputError("`client` takes a Dask client that is open, and not asynchronous.")
        return given
    if not (isinstance(given, str) and re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}", given)):
        raise InputError(
            f"`client` takes a host and port such as tcp://node1:8786, not {given!r}. "
            "In Python it also takes a distributed.Client."
        )
    # Dask logs a traceback for each failure that is explained here.
    for handler in logging.getLogger("distributed").handlers:
        stack.callback(handler.setLevel, handler.level)
        handler.setLevel(logging.CRITICAL)
    try:
        return stack.enter_context(Client(given, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"`client`: no Dask scheduler answers at {given} ({error}). "
            "Check the address that `dask scheduler` printed, or leave it out to use this machine."
        ) from None


def _check_for_workers(client: "Client") -> None:
    """An adaptive cluster asks for workers only while a task is waiting, so it is given one."""
    with _explaining(client):
        if not client.nthreads():
            probe = client.submit(int, pure=False)
            try:
                _wait_for_a_worker(client, _FIRST_WORKER_SECONDS, or_a_request=True)
            finally:
                probe.release()


def _wait_for_a_worker(client: "Client", seconds: float, or_a_request: bool = False) -> None:
    """Workers that the cluster has asked for may be in a queue, so they are given much longer."""
    started = time.monotonic()
    with _explaining(client):
        if client.nthreads():
            return
    with _explaining(client), step("Waiting for the cluster to have a worker"):
        while not client.nthreads():
            is_requested = bool(getattr(client.cluster, "plan", ()))
            if is_requested and or_a_request:
                return
            if time.monotonic() - started > (limit := _QUEUED_SECONDS if is_requested else seconds):
                address = client.scheduler.address
                raise InputError(
                    f"The scheduler at {address} has had no workers for {limit:g} seconds. "
                    f"Start some with `dask worker {address}`, and run this again."
                )
            time.sleep(0.2)


@contextmanager
def _explaining(client: "Client") -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    lost = InputError("The Dask scheduler stopped answering, or cancelled the job. Run this again to go on.")
    try:
        yield
    except KilledWorker:
        raise InputError(
            "One task ended several workers in turn. The model's code may crash Python, or run out of memory."
        ) from None
    except (OSError, CancelledError) as error:
        raise lost from error
    except Exception as error:
        if client.status == "running":
            raise
        raise lost from error


def _check_installation(worker: str, theirs: Mapping[str, str] | None) -> None:
    from calib._versions import installation

    fix = "Install the same calib and packages on every worker, and start them again."
    if theirs is None:
        raise InputError(f"The worker {worker} has no calib, or another version of it. {fix}")
    for name, ours in installation().items():
        if theirs.get(name) != ours:
            raise InputError(
                f"The worker {worker} has {name} {theirs.get(name)}, and here it is {ours}. {fix}"
            )


def _portable() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Inner functions are sent whole, so these run even where calib is missing."""

    def installed() -> dict[str, str] | None:
        try:
            from calib._versions import installation

            return installation()
        except ImportError:
            return None

    def task(
        job: bytes, item: bytes, expected: dict[str, str], threads: dict[str, int]
    ) -> tuple[str, object, bytes | None]:
        from distributed import get_worker

        worker, found = get_worker(), installed()
        if found != expected:  # It may have joined since the first check.
            return worker.address, found, None
        from calib._cluster import perform

        own = threads.get(worker.address, min(threads.values(), default=1))
        return worker.address, found, perform(job, item, own)

    return installed, task


def spread[K](job: bytes, items: Mapping[K, Any]) -> Iterator[tuple[K, Any]]:
    """Calls a pickled function on each item, and yields keys and results as they come.

    A job may offer `prepare()`, which a worker calls once. Its calls must then be safe in threads.
    """
    from calib._versions import installation

    client, task, waiting = _client.get(), _portable()[1], iter(items.items())
    assert client is not None
    finished = queue.SimpleQueue[Any]()
    running: dict[Future, K] = {}
    try:
        with _explaining(client):
            # As a task and not as scattered data, so that it outlives the worker that holds it.
            shared = client.submit(bytes, job, pure=False)
        while True:
            with _explaining(client):
                by_worker = client.nthreads()
                # An adaptive cluster grows only while more tasks wait than it can run.
                ahead = max(_TASKS_AHEAD, 4 * sum(by_worker.values()))
                for key, item in islice(waiting, max(ahead - len(running), 0)):
                    future = client.submit(
                        task, shared, pickle.dumps(item), installation(), by_worker, pure=False
                    )
                    running[future] = key
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=1)
                    # Its worker may have died since, and Dask is then running it again.
                    worker, theirs, outcome = _result(client, future)
                except queue.Empty:
                    _wait_for_a_worker(client, _NEXT_WORKER_SECONDS)
                    continue
            _check_installation(worker, theirs)
            result, refusal = pickle.loads(outcome)
            if refusal:
                raise InputError(f"On the worker {worker}: {refusal}")
            yield running.pop(future), result
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _result(client: "Client", future: "Future") -> Any:
    while not future.done():
        _wait_for_a_worker(client, _NEXT_WORKER_SECONDS)
        time.sleep(0.1)
    return future.result()


def perform(job: bytes, item: bytes, worker_threads: int) -> bytes:
    """On a worker. Returns the result, or the reason for refusing."""
    key, token = hashlib.sha256(job).digest(), WORKER_THREADS.set(worker_threads)
    try:
        with _turn:
            if key not in _last_job:
                _last_job.clear()
                _last_job[key] = _unpacked(job)
            function = _last_job[key]
            if not hasattr(function, "prepare"):
                return pickle.dumps((function(pickle.loads(item)), None))
        return pickle.dumps((function(pickle.loads(item)), None))
    except InputError as error:
        return pickle.dumps((None, str(error)))
    finally:
        WORKER_THREADS.reset(token)


def _unpacked(job: bytes) -> Any:
    try:
        function = pickle.loads(job)
    except ImportError as error:
        raise InputError(f"the model cannot be loaded ({error}). Install what it imports there.") from None
    if hasattr(function, "prepare"):
        function.prepare()
    return function

"""Progress and warnings on stderr: bars in a terminal, and plain lines in a log or a pipe."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib.util import find_spec
from time import monotonic
from typing import Any

type Update = Callable[[float], None]

_FIRST_BAR, _FIRST_LINE = 1.0, 4.0  # Seconds. Shorter work shows nothing.
_LEAST_GAP, _MOST_GAP = 5.0, 60.0  # Between lines. It grows with the time taken.
_MOST_IN_A_LINE = 3


def warn_of(messages: Iterable[str]) -> None:
    """A script that never looks at a result's verdicts still sees them."""
    for message in messages:
        logging.getLogger("calib").warning("Warning: %s", message)


def announce(message: str) -> None:
    """A warning about this machine. No result holds it, so it is shown even where `progress` is off."""
    logging.getLogger("calib").warning("Warning: %s", message, extra={"announced": True})


class _Announcements(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "announced"):
            self._show(record.getMessage())


@contextmanager
def only_announcements(show: Callable[[str], None]) -> Iterator[None]:
    """The command line prints a result's warnings itself. Python shows a log's only if it has no handler."""
    logger, handler = logging.getLogger("calib"), _Announcements(show)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def ignore(share: float) -> None:
    """The update for work that shows no bar."""


class _Task:
    def __init__(self, label: str) -> None:
        self.label, self.started, self.share = label, monotonic(), 0.0
        self._marks = [(self.started, 0.0)] * 2

    def update(self, share: float) -> None:
        self.share, now = min(share, 0.99), monotonic()
        if self.share < self._marks[1][1]:  # There is more to do than was thought.
            self._marks = [(self.started, 0.0)] * 2
        # The pace is taken from the later part, as warm-up is slow and resumed work is quick.
        if (
            now - self.started > max(1.5 * (self._marks[1][0] - self.started), 1)
            and share > self._marks[1][1]
        ):
            self._marks = [self._marks[1], (now, self.share)]

    def state(self) -> str:
        now, (then, before) = monotonic(), self._marks[0]
        if self.share <= before:
            return f"{_duration(now - self.started)} so far"
        left = (now - then) * (1 - self.share) / (self.share - before)
        return f"{self.share:.0%}, about {_duration(left)} left"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


_TASKS: ContextVar[list[_Task] | None] = ContextVar("tasks", default=None)  # Those on show.
_COUNT: ContextVar[Callable[[int], None]] = ContextVar("count", default=ignore)


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Update]:
    """Yields a function that takes the share of the work done. Without that, the time taken is shown."""
    if not shown:
        yield ignore
        return
    with ExitStack() as stack:
        task = _Task(label)
        if (tasks := _TASKS.get()) is None:
            tasks = []
            stack.callback(_TASKS.reset, _TASKS.set(tasks))
            stack.enter_context((_bars if _can_redraw() else _lines)(tasks, task.started))
        tasks.append(task)
        stack.callback(tasks.remove, task)
        yield task.update


def step(label: str) -> AbstractContextManager[Update]:
    """A part of some work, which is shown if that is."""
    return progress_bar(label, _TASKS.get() is not None)


@contextmanager
def counted_step(label: str, expected: int) -> Iterator[None]:
    """Its progress is the number of the model's evaluations, as told to `count`."""
    done = 0

    def add(evaluations: int) -> None:
        nonlocal done
        done += evaluations
        update(done / max(expected, 1))

    with step(label) as update:
        token = _COUNT.set(add)
        try:
            yield
        finally:
            _COUNT.reset(token)


def count(evaluations: int) -> None:
    _COUNT.get()(evaluations)


def _can_redraw() -> bool:
    if "ipykernel" in sys.modules:
        return find_spec("ipywidgets") is not None  # Rich needs it to draw in a notebook.
    with suppress(AttributeError, ValueError):  # There is no stderr, or it is closed.
        return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return False


@contextmanager
def _lines(tasks: list[_Task], started: float) -> Iterator[None]:
    ended, stream = threading.Event(), sys.stderr

    def write() -> None:
        gap = _FIRST_LINE
        while not ended.wait(gap):
            if shown := _informative(tasks)[:_MOST_IN_A_LINE]:
                with suppress(AttributeError, OSError, ValueError):  # A lost log must not end the work.
                    stream.write("; ".join(f"{task.label}: {task.state()}" for task in shown) + "\n")
                    stream.flush()
            gap = min(max((monotonic() - started) / 5, _LEAST_GAP), _MOST_GAP)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield
    finally:
        ended.set()
        writer.join()


def _informative(tasks: list[_Task]) -> list[_Task]:
    """Work that cannot tell its share is shown only while none of its parts is."""
    tasks = tasks.copy()
    return [task for task in tasks[:-1] if task.share] + tasks[-1:]


def _bars(tasks: list[_Task], started: float) -> Any:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def table() -> Table:
        rows = Table.grid(padding=(0, 1))
        for task in _informative(tasks) if monotonic() - started > _FIRST_BAR else ():
            bar = ProgressBar(1, task.share, width=20, pulse=not task.share)
            rows.add_row(Text(task.label), bar, Text(task.state()))
        return rows

    return Live(
        console=Console(stderr=True, soft_wrap=True),
        get_renderable=table,
        transient=True,
        redirect_stdout=False,
    )

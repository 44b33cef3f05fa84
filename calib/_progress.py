"""Progress bars and warnings on stderr."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

type Update = Callable[[float], None]


def warn_of(messages: Iterable[str]) -> None:
    """A script that never looks at a result's verdicts still sees them."""
    for message in messages:
        logging.getLogger("calib").warning("Warning: %s", message)


@contextmanager
def warnings_unshown() -> Iterator[None]:
    """For the command line, which prints them itself. Python shows a log's warnings only if it has no handler."""
    logger, handler = logging.getLogger("calib"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def ignore(share: float) -> None:
    """The update for work that shows no bar."""


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Update]:
    """Yields a function that takes the share of the work done."""
    if not shown:
        yield ignore
        return
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = text, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    # In a notebook, Rich needs ipywidgets to draw a bar, and without them shows a warning in its place.
    console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
    with progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=min(share, 0.99))
        bar.update(task, completed=1)

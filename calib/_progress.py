"""Progress bars on stderr."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

type Update = Callable[[float], None]


def ignore(share: float) -> None:
    """The update for work that shows no bar."""


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Update]:
    """Yields a function that takes the share of the work done."""
    if not shown:
        yield ignore
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=min(share, 0.99))
        bar.update(task, completed=1)

"""Writing results so that a failure part-way leaves nothing that looks finished, and harms nothing earlier."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from calib._errors import InputError

RUN_FILES = ("posterior.nc", "summary.csv", "report.html", "run.json")
FIGURE_FORMATS = ("svg", "pdf", "png")


def new_folder(name: str) -> Path:
    """An unused name under runs/. Nothing is made until there is something to save."""
    return unused(Path("runs", f"{name}-{datetime.now():%Y-%m-%d-%H%M%S}"))


def unused(folder: Path) -> Path:
    names = (folder.with_name(f"{folder.name}-{k}") if k > 1 else folder for k in count(1))
    return next(name for name in names if not name.exists())


def check_destination(folder: Path, names: tuple[str, ...], overwrite: bool) -> None:
    """Before the work starts, so that none is wasted."""
    with _explaining(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, so results cannot go in {folder}. Choose another folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} cannot be written to. Choose another folder with `out`.")
        taken = [name for name in names if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Choose another folder, or add `overwrite=True`."
        )


def hold(lock: Path, stack: ExitStack) -> bool:
    """Until the stack closes or the process dies. False if another job has it."""
    from filelock import FileLock, Timeout

    try:
        stack.enter_context(FileLock(lock, blocking=False))
    except Timeout:
        return False
    except (OSError, NotImplementedError):  # A disk that is full, or has no locks, must not stop the job.
        return True

    @stack.callback
    def remove() -> None:
        with suppress(OSError):
            lock.unlink()

    return True


@contextmanager
def claimed(folder: Path, finished: tuple[str, ...]) -> Iterator[Path]:
    """For a job that saves as it goes: this folder, or one alongside if another job has it, or `finished` it."""
    with ExitStack() as stack:
        while True:
            with _explaining(folder):
                folder.mkdir(parents=True, exist_ok=True)
            if hold(folder / ".job.lock", stack) and not any((folder / name).exists() for name in finished):
                break
            folder = unused(folder.absolute())
        yield folder


def save_files(
    folder: Path, files: Mapping[str, str | bytes], owned: tuple[str, ...], overwrite: bool
) -> Path:
    """The last file marks the folder as finished. `owned` names all that belongs to such a result.

    Returns where they went, which is a new folder alongside if another job has taken this one meanwhile.
    """
    from filelock import FileLock

    with _explaining(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _staged(folder, files) as staged, FileLock(folder / ".lock"):
            if overwrite or not any((folder / name).exists() for name in owned):
                for name in reversed(owned):
                    (folder / name).unlink(missing_ok=True)
                for name, temporary in staged.items():
                    temporary.replace(folder / name)
                (folder / ".lock").unlink(missing_ok=True)
                return folder
    return save_files(unused(folder.absolute()), files, owned, False)


def write_atomically(path: Path, content: str | bytes) -> None:
    with _explaining(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _staged(path.parent, {path.name: content}) as staged:
            staged[path.name].replace(path)


@contextmanager
def _staged(folder: Path, files: Mapping[str, str | bytes]) -> Iterator[dict[str, Path]]:
    staged = {name: folder / f".{uuid.uuid4().hex}.part" for name in files}
    try:
        for name, content in files.items():
            with staged[name].open("wb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        yield staged
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror}. Free some space, or choose another place with `out`."
        ) from None

"""Writing results so that a failure part-way leaves nothing that looks finished, and harms nothing earlier."""

import errno
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from calib._disk import is_writable, scratch_name
from calib._errors import InputError
from calib._progress import announce
from calib._run.locks import hold

RUN_FILES = ("posterior.nc", "summary.csv", "report.html", "run.json")
FIGURE_FORMATS = ("svg", "pdf", "png")
_TEMPORARY = "calib-saved-"


class Unwritable(InputError):
    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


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
        if not is_writable(nearest):
            raise InputError(f"{nearest} cannot be written to. Choose another folder with `out`.")
        taken = [name for name in names if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Choose another folder, or add `overwrite=True`."
        )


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
    with _explaining(folder), ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        staged = stack.enter_context(_staged(folder, files))
        is_ours = hold(folder / ".lock", stack)
        if is_ours and (overwrite or not any((folder / name).exists() for name in owned)):
            _swap(folder, staged, owned)
            return folder
    return save_files(unused(folder.absolute()), files, owned, False)


def _swap(folder: Path, staged: Mapping[str, Path], owned: tuple[str, ...]) -> None:
    """All or none. Windows will not move a file that is open, as a table often is in a spreadsheet."""
    aside = {name: scratch_name(folder) for name in reversed(owned) if (folder / name).is_file()}
    moves = [(folder / name, to) for name, to in aside.items()]
    moves += [(own, folder / name) for name, own in staged.items()]
    with ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    for path in aside.values():
        with suppress(OSError):
            path.unlink()


def saved_somewhere(folder: Path, save: Callable[[Path], Path]) -> Path:
    """For finished work. If its folder can no longer be written, it goes to the first of some others that can."""
    try:
        return save(folder)
    except Unwritable as error:
        refusal = error
    for parent in _refuges(folder):
        with suppress(OSError, Unwritable):
            place = unused(parent.absolute() / (folder.name.strip(".") or "run"))
            try:
                place = save(place)
            except Unwritable:
                place.rmdir()
                continue
            is_temporary = parent.name.startswith(_TEMPORARY)
            announce(
                f"{folder} could not be written ({refusal.reason}), so the results are saved in {place} instead."
                + " That folder is temporary, so move them soon." * is_temporary
            )
            return place
    raise refusal


def _refuges(folder: Path) -> Iterator[Path]:
    """Each is made only when it is reached, and removed again if nothing went there."""
    makers = (
        lambda: folder.absolute().parent,
        lambda: Path("runs"),
        lambda: Path.home() / "calib-runs",
        lambda: Path(tempfile.mkdtemp(prefix=_TEMPORARY)),
    )
    for make in makers:
        with suppress(OSError, RuntimeError):  # There may be no home.
            parent = make()
            is_new = not parent.exists() or make is makers[-1]
            yield parent
            if is_new:
                parent.rmdir()


def unfinish(last_file: Path) -> None:
    """Removes the file that marks a result as finished, before its other parts are replaced."""
    with _explaining(last_file.parent):
        last_file.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with _explaining(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _staged(path.parent, {path.name: content}) as staged:
            staged[path.name].replace(path)


@contextmanager
def _staged(folder: Path, files: Mapping[str, str | bytes]) -> Iterator[dict[str, Path]]:
    staged = {name: scratch_name(folder) for name in files}
    try:
        for name, content in files.items():
            with staged[name].open("wb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                _sync(file.fileno())
        yield staged
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # Some network disks cannot.
            raise


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        raise Unwritable(
            f"{path} could not be written: {reason}. Free some space, or choose another place with `out`.",
            reason,
        ) from None

"""Notes which of the user's own files a model file imports or reads while it runs."""

import os
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from calib._declare.user_code import MODULE_PREFIX

_LIBRARIES = tuple(os.path.realpath(sysconfig.get_path(name)) + os.sep for name in ("stdlib", "platstdlib"))
_INSTALLED = re.compile(r"(site|dist)-packages|\.(dist|egg)-info")
_NEVER_LOCAL = {"calib", "__main__", "__mp_main__", "sitecustomize", "usercustomize"}

_watches: list["Watch"] = []


def _in_library(file: str) -> bool:
    return bool(_INSTALLED.search(file)) or os.path.realpath(file).startswith(_LIBRARIES)


@cache
def _installed_packages() -> set[str]:
    from importlib.metadata import packages_distributions

    return set(packages_distributions())


def is_local(name: str, file: str, folder: Path | None = None) -> bool:
    """Whether a module is the user's own, and not installed. One in `folder` is, whatever its name."""
    top = name.partition(".")[0]
    if top in _NEVER_LOCAL or top.startswith(MODULE_PREFIX) or not file.endswith(".py") or _in_library(file):
        return False
    beside = folder and (Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top))
    return bool(beside) or top not in _installed_packages()


def loaded_modules() -> Iterator[tuple[str, ModuleType, str]]:
    """Each with its name and file. Asking a lazy module for an attribute would import it, so this does not."""
    for name, module in list(sys.modules.items()):
        with suppress(AttributeError):
            if isinstance(file := object.__getattribute__(module, "__dict__").get("__file__"), str):
                yield name, module, file


class _Loader(SourceFileLoader):
    """Bytecode files miss an edit made within a second, so this compiles the text, and keeps it."""

    content = b""

    def get_code(self, fullname: str) -> CodeType:
        self.content = self.get_data(self.path)
        return self.source_to_code(self.content, self.path)


class Watch:
    """Data files count if they are under the parent of one of `folders`. The first of those holds the model."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.folders, self.thread = folders, threading.get_ident()
        self.opened: set[str] = set()
        self._loaders: dict[str, _Loader] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if threading.get_ident() == self.thread else None
        if spec and spec.origin and is_local(name, spec.origin, self.folders[0]):
            ending = "/__init__.py" if spec.submodule_search_locations else ".py"
            spec.loader = self._loaders[name.replace(".", "/") + ending] = _Loader(name, spec.origin)
        return spec

    def files(self, model: Path) -> dict[str, tuple[Path, bytes]]:
        """Each one's place and content, by the path that it would need from the model's folder."""
        found = {name: (Path(loader.path), loader.content) for name, loader in self._loaders.items()}
        known = {path.resolve() for path in (model, *(path for path, _ in found.values()))}
        # Importing one of calib's own modules opens its source, unless its bytecode is at hand.
        known |= {Path(file).resolve() for name, _, file in loaded_modules() if name.startswith("calib.")}
        for path in sorted({Path(file).resolve() for file in self.opened} - known):
            folder = next((folder for folder in self.folders if path.is_relative_to(folder.parent)), None)
            if folder and path.is_file() and not _in_library(str(path)):
                parts = path.relative_to(folder.parent).parts
                if not any(part.startswith((".", "__pycache__")) for part in parts):
                    with suppress(OSError):
                        found[Path(os.path.relpath(path, folder)).as_posix()] = path, path.read_bytes()
        return found


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _watches:
        return
    file, _, flags = arguments
    if isinstance(file, int) or flags & (os.O_WRONLY | os.O_RDWR):
        return
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    names = frame.f_globals if frame else {}
    # What a library reads as it is imported is its own affair.
    if str(names.get("__name__")).startswith(MODULE_PREFIX) or isinstance(names.get("__loader__"), _Loader):
        for watch in _watches:
            watch.opened.add(os.path.abspath(os.fsdecode(file)))  # noqa: PTH100


@cache
def _listen() -> None:
    sys.addaudithook(_note_opening)


@contextmanager
def watching(folders: Sequence[Path]) -> Iterator[Watch]:
    """The user's modules are imported anew inside, as one in memory may be stale, or another project's."""
    _listen()
    watch, folder = Watch(folders), folders[0]
    beside = {path.stem for path in folder.glob("*.py")} | {
        path.parent.name for path in folder.glob("*/*.py")
    }
    roots = {
        name.partition(".")[0]
        for name, module, file in loaded_modules()
        if (file.startswith(str(folder.parent)) or name.partition(".")[0] in beside or _from_a_model(module))
        and is_local(name, file, folder)
    }
    aside = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in roots}
    PathFinder.invalidate_caches()
    # Ahead of the usual finder, and of the watch on any model that is loading this one.
    place = next(i for i, finder in enumerate(sys.meta_path) if finder is PathFinder or finder in _watches)
    sys.meta_path.insert(place, watch)
    sys.path.insert(0, str(folder))
    _watches.append(watch)
    try:
        yield watch
    finally:
        _watches.remove(watch)
        sys.path.remove(str(folder))
        sys.meta_path.remove(watch)
        imported = {root for root in roots if root in sys.modules}
        sys.modules.update({name: m for name, m in aside.items() if name.partition(".")[0] not in imported})


def _from_a_model(module: ModuleType) -> bool:
    return isinstance(object.__getattribute__(module, "__dict__").get("__loader__"), _Loader)

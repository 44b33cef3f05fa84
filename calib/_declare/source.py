"""Loading a model file, and keeping what was loaded: a later edit then changes neither a job nor its record."""

import hashlib
import json
import linecache
import os
import sys
import threading
import types
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from calib._cache import cache_folder, write_whole
from calib._declare.local_files import watching
from calib._declare.model import Model
from calib._declare.user_code import MODULE_PREFIX, SHOWN_AS, blaming_user_code
from calib._errors import InputError, suggest
from calib._read.text import read_text

BUILTIN_MODELS = Path(str(files("calib.models"))).resolve()
_MOST_RECORDED_BYTES = 1_000_000


@dataclass(frozen=True)
class ModelSource:
    """`files` are the user's own that the model imported or read, by their path from its folder."""

    path: Path
    name: str
    code: str
    files: Mapping[str, bytes]
    shown: str = ""  # The path as it was given, for messages.
    origins: Mapping[str, Path] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        hashes = {name: _hash(content) for name, content in self.files.items()}
        return _hash(json.dumps([self.name, self.code, hashes], sort_keys=True).encode())[:32]

    @property
    def is_builtin(self) -> bool:
        return self.path.parent == BUILTIN_MODELS

    def model(self) -> Model:
        """The model as it was, in any process and on any machine."""
        key = self.path, self.digest
        with _lock:
            if key not in _models:
                path = self.on_disk()
                SHOWN_AS[str(path)] = self.shown or str(self.path)
                SHOWN_AS.update({str(path.parent / name): str(at) for name, at in self.origins.items()})
                model = load_model(path, self.name, self.path.parent)
                for name, content in _sources[model].files.items():
                    if content not in self.files.values():
                        raise InputError(
                            f"{self.path} uses {name}, which has changed. Restore it, or start again. Files "
                            "that a model finds from its own folder, by __file__, are kept with it."
                        )
                _models[key] = model
            return _models[key]

    def on_disk(self) -> Path:
        """The original file if nothing has changed there, and otherwise a copy in the cache."""
        with suppress(InputError):
            beside = (_holds(self.path.parent / name, content) for name, content in self.files.items())
            if read_text(self.path) == self.code and all(beside):
                return self.path
        root = cache_folder("models").resolve() / self.digest
        folder = root / (self.path.parent.name or "models")
        for name, content in {**self.files, self.path.name: self.code.encode()}.items():
            path = Path(os.path.normpath(folder / name))
            if not path.is_relative_to(root):
                raise InputError(f"The stored copy of {self.path} names a file outside its project: {name}.")
            if not _holds(path, content) and not write_whole(path, content):
                raise InputError(f"{path} could not be written. Free some space, or set CALIB_CACHE.")
        return folder / self.path.name

    def record(self) -> dict[str, Any]:
        """For run.json. A large or binary file leaves only its checksum."""
        kept = {name: {"sha256": _hash(content)} for name, content in self.files.items()}
        for name, content in self.files.items():
            if len(content) <= _MOST_RECORDED_BYTES:
                with suppress(UnicodeDecodeError):
                    kept[name]["text"] = content.decode()
        return {"path": str(self.path), "name": self.name, "code": self.code, "files": kept}

    @classmethod
    def of_record(cls, record: Mapping[str, Any]) -> "ModelSource":
        path, contents = Path(record["path"]), {}
        for name, kept in record.get("files", {}).items():
            original = path.parent / name
            if "text" in kept:
                contents[name] = kept["text"].encode()
            elif original.is_file() and _hash(content := original.read_bytes()) == kept["sha256"]:
                contents[name] = content
            else:
                raise InputError(
                    f"{original} is missing or has changed, and the run's model read it. A run does not keep "
                    "large or binary files. Restore it, or work in the folder in which the fit was made."
                )
        return cls(path, record["name"], record["code"], contents)


_lock = threading.RLock()
_modules: dict[str, tuple[types.ModuleType, ModelSource]] = {}
_models: dict[tuple[Path, str], Model] = {}
_sources: WeakKeyDictionary[Model, ModelSource] = WeakKeyDictionary()


def source_of(model: Model) -> ModelSource | None:
    """None for a model that `load_model` did not give."""
    return _sources.get(model)


def load_model(path: Path, name: str = "model", first_home: Path | None = None) -> Model:
    """Run the file, as it stands now, and take the model that it names. A copy has a `first_home`."""
    code, place = read_text(path), path.parent.resolve() / path.name
    module_name = MODULE_PREFIX + _hash(f"{place}\n{code}".encode())[:16]
    with _lock:
        module, source = _modules.get(module_name, (None, None))
        if not (module and source and all(_holds(source.origins[n], c) for n, c in source.files.items())):
            source = ModelSource(place, name, code, {}, str(path))
            module, source = _modules[module_name] = _executed(module_name, source, first_home)
        models = {key: value for key, value in vars(module).items() if isinstance(value, Model)}
        if name not in models:
            fix = suggest(name, models) if models else f"Add `{name} = calib.CompartmentModel(...)`."
            raise InputError(f"{path}: it defines no model called '{name}'. {fix}")
        source = _sources[models[name]] = replace(source, name=name)
        _models[place, source.digest] = models[name]
        return models[name]


def _executed(
    name: str, source: ModelSource, first_home: Path | None
) -> tuple[types.ModuleType, ModelSource]:
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(source.path)
    linecache.checkcache()
    # Messages quote the code that ran, even if the file has since changed or gone.
    linecache.cache[source.shown] = len(source.code), None, source.code.splitlines(True), source.shown
    folders = [source.path.parent, *filter(None, [first_home])]
    try:
        with nullcontext() if source.is_builtin else watching(folders) as watch, blaming_user_code():
            exec(compile(source.code, source.shown, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    found = watch.files(source.path) if watch else {}
    contents = {key: content for key, (_, content) in found.items()}
    return module, replace(source, files=contents, origins={key: path for key, (path, _) in found.items()})


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

"""Paths in run.json. People share runs, so a path there says nothing of the machine that it is on."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from calib._cache import cache_folder, readable_folders, write_whole
from calib._declare.source import BUILTIN_MODELS
from calib._study.study import LoadedStudy

_BUILTIN = "@calib.models"


def hidden(text: str) -> str:
    """A tag, and the path from the working folder or else the file's name. The cache keeps what the tag means."""
    path, here = Path(text), Path.cwd().resolve()
    if not path.is_absolute():  # The name of a built-in study.
        return text
    if path.parent == BUILTIN_MODELS:
        return f"{_BUILTIN}/{path.name}"
    tag = _tag(os.fsencode(path))
    write_whole(cache_folder("paths") / tag, os.fsencode(path))
    # From the root, or from the folder of all users' homes, the path would give away as much.
    inside = path.is_relative_to(here) and here.name not in ("", "home", "Users")
    return f"@{tag}/{path.relative_to(here).as_posix() if inside else path.name}"


def revealed(text: str, near: Path) -> str:
    """Where it was, if this machine knows; otherwise from the folder `near`, one above it, or the working folder."""
    tag, _, rest = text.partition("/")
    if tag == _BUILTIN:
        return str(BUILTIN_MODELS / rest)
    if not re.fullmatch("@[0-9a-f]{16}", tag):  # The first release stored absolute paths.
        return text
    for folder in readable_folders("paths"):
        with suppress(OSError):
            kept = (folder / tag[1:]).read_bytes()
            if _tag(kept) == tag[1:] and Path(os.fsdecode(kept)).parent.is_dir():
                return os.fsdecode(kept)
    places = [folder / rest for folder in (near.resolve(), *near.resolve().parents, Path.cwd().resolve())]
    return str(next((place for place in places if os.path.isfile(place)), places[-1]))  # noqa: PTH113


def _tag(path: bytes) -> str:
    return hashlib.sha256(path).hexdigest()[:16]


def with_paths(resolved: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A study's record, with a change to the path of each model and of each study that a prior set was tuned to."""
    model, about = resolved["model"], resolved["priors"].get("about", {})
    if model and "parts" in model:
        model = model | {"parts": {name: with_paths(part, change) for name, part in model["parts"].items()}}
    elif model:
        model = model | {"path": change(model["path"])}
    about = about | {"tuned_to": list(map(change, about.get("tuned_to", ())))}
    return {**resolved, "model": model, "priors": resolved["priors"] | {"about": about}}


def without_folders(messages: dict[str, Any], study: LoadedStudy) -> dict[str, Any]:
    """A simulator's failures quote its file's path."""
    text, sources = json.dumps(messages), filter(None, (own.source for own in (study, *study.parts.values())))
    folders = {folder for source in sources for folder in (source.path.parent, Path(source.shown).parent)}
    for folder in sorted(folders, reverse=True):
        if folder.is_absolute() and folder.name:
            text = text.replace(json.dumps(f"{folder}{os.sep}")[1:-1], "")
    return json.loads(text)

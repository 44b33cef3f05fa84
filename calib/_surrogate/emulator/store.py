"""Cached emulators, as JSON under a checksum. A file that is damaged, or of another format, is a miss."""

import hashlib
import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from calib._cache import write_whole
from calib._surrogate.emulator.design import Region
from calib._surrogate.emulator.model import Emulator, Layers
from calib._surrogate.emulator.process import Process
from calib._surrogate.emulator.runs import Runs
from calib._surrogate.emulator.scales import Inputs, Links
from calib._surrogate.emulator.validation import Check, Validation
from calib._surrogate.emulator.waves import Build

FORMAT = 1  # Raise it with any change to what is stored, or to how an emulator is built.
_CLASSES = (Build, Check, Emulator, Inputs, Layers, Links, Process, Region, Runs, Validation)
_TAG = "@"  # No quantity can have this name.


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {_TAG: "array", "shape": value.shape, "cells": value.ravel().tolist()}
    if isinstance(value, np.generic):
        return value.item()
    return {_TAG: type(value).__name__, **{field.name: getattr(value, field.name) for field in fields(value)}}


def _decode(table: dict[str, Any]) -> Any:
    kind = table.pop(_TAG, None)
    if kind == "array":
        return np.array(table["cells"], float).reshape(table["shape"])
    return {cls.__name__: cls for cls in _CLASSES}[kind](**table) if kind else table


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps([FORMAT, value], default=_encode).encode()).hexdigest()[:32]


def _header(body: bytes) -> bytes:
    return json.dumps({"format": FORMAT, "sha256": hashlib.sha256(body).hexdigest()}).encode()


def load(path: Path) -> Build | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        header, _, body = path.read_bytes().partition(b"\n")
        if header == _header(body):
            return json.loads(body, object_hook=_decode)
    return None


def save(path: Path, value: Build) -> bool:
    """Whole or not at all. A full disk costs only the cache."""
    body = json.dumps(value, default=_encode).encode()
    return write_whole(path, _header(body) + b"\n" + body)

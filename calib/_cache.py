"""Where things that can be rebuilt are kept."""

import atexit
import os
import shutil
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(kind: str) -> Path:
    """A writable folder under `CALIB_CACHE` or the user's cache; failing that, a temporary one."""
    folder = Path(os.environ.get("CALIB_CACHE") or user_cache_path("calib")) / kind
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return _temporary(kind)


@cache
def _temporary(kind: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"calib-{kind}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def write_whole(path: Path, content: bytes) -> bool:
    """Whole or not at all, and says which."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content)
            temporary.replace(path)
            return True
        finally:
            temporary.unlink(missing_ok=True)
    return False

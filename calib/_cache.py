"""Where things that can be rebuilt are kept."""

import os
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(kind: str) -> Path:
    """A writable folder under `CALIB_CACHE` or the user's cache; failing that, a temporary one."""
    folder = Path(os.environ.get("CALIB_CACHE") or user_cache_path("calib")) / kind
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="calib-"))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="calib-"))

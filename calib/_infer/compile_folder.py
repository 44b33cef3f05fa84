"""PyTensor cannot be imported unless it can write to its folder, which by default is in the user's home."""

import os
import shlex
import sys
from contextlib import suppress
from pathlib import Path

from calib._disk import temporary_folder


def provide_compile_folder() -> None:
    """A temporary one, if the home is read-only and the user has chosen no other."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or os.name == "nt" or "compiledir" in flags or _default_is_writable():
        return
    for file in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError, RuntimeError):
            if b"compiledir" in Path(file).expanduser().read_bytes():
                return
    own = f"base_compiledir={shlex.quote(str(temporary_folder('pytensor')))}"
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, own]))


def _default_is_writable() -> bool:
    with suppress(OSError, RuntimeError):  # There may be no home.
        folder = Path.home() / ".pytensor"
        return os.access(folder if folder.exists() else folder.parent, os.W_OK | os.X_OK)
    return False

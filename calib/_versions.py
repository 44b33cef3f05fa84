"""What a result depends on, besides its inputs."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

_PACKAGES = ("prevalence-calib", "pymc", "pytensor", "nutpie", "emcee", "arviz", "numba", "numpy", "scipy")
_version = cache(version)


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}}


@cache
def installation() -> dict[str, str]:
    """With a digest of calib's own code, since installs from different commits share a version number."""
    digest = hashlib.sha256()
    engine, models = Path(__file__).parent, Path(str(files("calib.models")))
    for paths in (engine.glob("_*.py"), engine.glob("_*/**/*.py"), models.glob("*.py")):
        for path in sorted(paths, key=lambda path: path.parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {**versions(), "calib's code": digest.hexdigest()[:12]}

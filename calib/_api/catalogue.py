"""The built-in studies and prior sets."""

import tomllib
from pathlib import Path
from typing import Any

from calib._study.builtin import builtin


def catalogue() -> dict[str, dict[str, Any]]:
    """The built-in studies by name.

    Each has a `title`, a `description`, `priors` (each set's description, by name) and `default_priors`.
    """
    studies: dict[str, dict[str, Any]] = {}
    for name, path in builtin("reports", ".toml").items():
        table = _table(path)
        default = table.get("priors")
        studies[name] = {
            "title": table.get("title", name),
            "description": table.get("description", ""),
            "priors": {},
            "default_priors": default.removeprefix(f"{name}-") if isinstance(default, str) else None,
        }
    for name, path in builtin("priors", ".toml").items():
        # One study's name may begin with another's, and the longer owns the set.
        if owner := max((study for study in studies if name.startswith(f"{study}-")), key=len, default=None):
            description = _table(path).get("about", {}).get("description", "")
            studies[owner]["priors"][name.removeprefix(f"{owner}-")] = description
    return studies


def _table(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))

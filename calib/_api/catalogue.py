"""The built-in studies and prior sets."""

import tomllib
from pathlib import Path
from typing import Any

from calib._study.builtin import builtin, owner


def catalogue() -> dict[str, dict[str, Any]]:
    """The built-in studies by name.

    Each has a `title`, a `description`, `priors` (each set's description, by name), `default_priors`,
    `literature_priors` (the sets that each follow one source) and `tuned_priors` (those tuned to its survey).
    """
    studies: dict[str, dict[str, Any]] = {}
    for name, path in builtin("reports", ".toml").items():
        table = _table(path)
        default = table.get("priors")
        studies[name] = {
            "title": table.get("title", name),
            "description": table.get("description", ""),
            "priors": {},
            "literature_priors": [],
            "tuned_priors": [],
            "default_priors": default.removeprefix(f"{name}-") if isinstance(default, str) else None,
        }
    for name, path in builtin("priors", ".toml").items():
        if study := owner(name, studies):
            about, short = _table(path).get("about", {}), name.removeprefix(f"{study}-")
            studies[study]["priors"][short] = about.get("description", "")
            if owner(about.get("extends", ""), studies) == study:
                studies[study]["literature_priors"].append(short)
            if study in about.get("tuned_to", ()):
                studies[study]["tuned_priors"].append(short)
    return studies


def _table(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))

"""Figures and tables as files, for a paper."""

import io
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from calib._csv import csv_text
from calib._errors import InputError, suggest
from calib._render import canvas
from calib._run.folder import write_atomically

# No dates, so that one run always gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


def checked_formats(formats: str | Iterable[str]) -> list[str]:
    given = formats if isinstance(formats, Iterable) and not isinstance(formats, str) else [formats]
    names = list(dict.fromkeys(str(name).lower() for name in given))
    for name in names:
        if name not in _METADATA:
            raise InputError(f"figures: '{name}' is not a format. {suggest(name, _METADATA)}")
    return names


def save_figures(
    drawings: Mapping[str, Callable[[], Figure]], folder: str | Path, formats: str | Iterable[str]
) -> list[Path]:
    """Draw each figure once, and write it as `folder/name.format` for svg, pdf or png."""
    kinds, paths = checked_formats(formats), []
    # Journals refuse Matplotlib's default Type 3 fonts.
    with canvas.style(), matplotlib.rc_context({"pdf.fonttype": 42}):
        for stem, draw in zip(_stems(drawings), drawings.values(), strict=True) if kinds else ():
            figure = draw()
            for kind in kinds:
                file = io.BytesIO()
                figure.savefig(file, format=kind, dpi=300, bbox_inches="tight", metadata=_METADATA[kind])
                paths.append(Path(folder, f"{stem}.{kind}"))
                write_atomically(paths[-1], file.getvalue())
    return paths


def save_tables(tables: Mapping[str, Iterable[Mapping[str, Any]]], folder: Path) -> None:
    for name, rows in tables.items():
        write_atomically(folder / f"{name}.csv", csv_text(rows))


def _stems(names: Iterable[str]) -> list[str]:
    """File names that stay in their folder and differ on any file system. A name may hold a user's text."""
    stems: dict[str, str] = {}
    for name in names:
        stem = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:60]
        while stem.casefold() in stems:
            stem += "_"
        stems[stem.casefold()] = stem
    return list(stems.values())

"""Saving a result that is some tables, a page and its figures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._csv import csv_text
from calib._errors import InputError
from calib._run.folder import check_destination, save_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("svg", "pdf", "png")  # Checked here, as the exporter imports Matplotlib.


def check_page_destination(
    out: str | Path | None, names: tuple[str, ...], figures: Sequence[str], overwrite: bool
) -> list[str]:
    """Before the work starts. Returns the figures' formats."""
    formats = [figures] if isinstance(figures, str) else list(figures or ())
    if any(kind not in FORMATS for kind in formats):
        raise InputError(f"`figures` takes {', '.join(FORMATS)}, not {figures!r}.")
    if out is None:
        if formats:
            raise InputError("Figures need a folder to go in. Give one with `out`.")
    elif Path(out, "run.json").exists():
        raise InputError(f"{out} holds a fit, whose report this would replace. Choose another folder.")
    else:
        check_destination(Path(out), names, overwrite)
    return formats


def save_page(
    folder: Path,
    names: tuple[str, ...],
    tables: Iterable[Sequence[Mapping[str, Any]]],
    page: str,
    drawings: Mapping[str, Callable[[], "Figure"]],
    formats: Sequence[str],
    overwrite: bool,
) -> Path:
    """`names` are the tables' and then the page's. An empty table is not written."""
    contents = zip(names, [*map(csv_text, tables), page], strict=True)
    folder = save_files(folder, {name: text for name, text in contents if text}, names, overwrite)
    if formats:
        from calib._render.export import save_figures

        save_figures(drawings, folder, formats)
    return folder

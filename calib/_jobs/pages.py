"""Saving a result that is some tables, a page and its figures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._csv import csv_text
from calib._run.folder import save_files, saved_somewhere

if TYPE_CHECKING:
    from calib._render.canvas import Drawings


@dataclass(frozen=True)
class Destination:
    folder: Path
    names: tuple[str, ...]  # Of the tables, and then of the page.
    formats: Sequence[str]  # Of the figures.
    overwrite: bool

    def save(self, tables: Iterable[Sequence[Mapping[str, Any]]], page: str, drawings: "Drawings") -> Path:
        """An empty table is not written."""
        from calib._render.export import save_figures

        contents = zip(self.names, [*map(csv_text, tables), page], strict=True)
        folder = self.save_files({name: text for name, text in contents if text})
        save_figures(drawings, folder, self.formats)
        return folder

    def save_files(self, files: Mapping[str, str]) -> Path:
        return saved_somewhere(
            self.folder,
            lambda place: save_files(place, files, self.names, self.overwrite and place == self.folder),
        )

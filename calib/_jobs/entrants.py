"""The studies that a comparison is to fit."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib._check.run_labels import distinct, once_each
from calib._study.study import LoadedStudy


@dataclass(frozen=True)
class Entrants:
    names: list[str]
    studies: list[LoadedStudy]
    noun: str  # "model" for variants, and "set" for prior sets.
    on_settings: Sequence[str]  # Notes on what the caller's settings did to the variants.

    @property
    def labels(self) -> list[str]:
        return distinct(self.names, [""] * len(self.names))

    @property
    def notes(self) -> list[str]:
        by_label = {label: study.notes for label, study in zip(self.labels, self.studies, strict=True)}
        return [*dict.fromkeys(self.on_settings), *once_each(by_label)]

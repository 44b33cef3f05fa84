"""A column of labels as a factor: its levels, and which is the reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calib._errors import InputError, suggest
from calib._read.cells import fold, scan_number
from calib._read.labels import match_label, parse_band, parse_outcome


@dataclass(frozen=True)
class Factor:
    name: str
    levels: list[str]  # The reference comes first.
    codes: np.ndarray

    def at(self, rows: np.ndarray) -> "Factor":
        return Factor(self.name, self.levels, self.codes[rows])


def coded(texts: np.ndarray, meaning: Callable[[str], object] = fold) -> tuple[list[str], np.ndarray]:
    """The levels as first spelt, in the order of the file, and each row's level."""
    spellings: dict[str, int] = {}
    codes = np.array([spellings.setdefault(text, len(spellings)) for text in texts.tolist()], int)
    levels: dict[object, tuple[int, str]] = {}
    merged = [levels.setdefault(meaning(text), (len(levels), text))[0] for text in spellings]
    return [text for _, text in levels.values()], np.array(merged, int)[codes]


def label_meaning(text: str) -> object:
    """What makes two spellings one level: 15–24 and 15 to 24, Pos and positive, North and north."""
    result = parse_outcome(text) if len(text) > 1 or text.isdigit() else None  # N may be North.
    return parse_band(text) or (fold(text) if result is None else (result, text[0].isdigit()))


def as_factor(name: str, levels: list[str], codes: np.ndarray, reference: str | None) -> Factor:
    order = _natural_order(levels)
    if reference is not None:
        first = level_named(reference, levels, f"`reference` {name}")
        order = [first, *(index for index in order if index != first)]
    return Factor(name, [levels[index] for index in order], np.argsort(order)[codes])


def level_named(text: str, levels: Sequence[str], place: str) -> int:
    same = [level for level in levels if label_meaning(level) == label_meaning(text)]
    found = same[0] if same else match_label(text, levels)
    if found is None:
        raise InputError(f"{place}: no row that is used has '{text}'. {suggest(text, levels)}")
    return levels.index(found)


def _natural_order(levels: Sequence[str]) -> list[int]:
    """Numbers and bands from the lowest; no before yes; anything else as in the file."""
    for key in (_lowest, parse_outcome):
        known = [(value, index) for index, level in enumerate(levels) if (value := key(level)) is not None]
        if len(known) == len(levels):
            return [index for _, index in sorted(known)]
    return list(range(len(levels)))


def _lowest(text: str) -> float | None:
    if band := parse_band(text):
        return band[0]
    number = scan_number(text)
    return min(number.by_mark.values(), key=abs) if number else None

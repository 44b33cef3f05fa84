"""Matching a table's labels to the model's strata."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calib._declare.model import Label, Model, clock_of, has_equations
from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError, suggest
from calib._read.cells import shorten, spellings
from calib._read.grid import alike
from calib._read.labels import is_listed, match_label, means_all, parse_band, plain_number
from calib._read.table import Table, parse_numbers
from calib._study import bands
from calib._study.repeats import told_apart

type Stratum = tuple[Label, ...]

MOST_ROWS = 10_000
_BOTH_ENDS = "Bands include both ends, so write 20-29 or 20-<30 before 30-39. "


class Strata(NamedTuple):
    """One key column. Texts that mean the same share a code, and codes rise in the model's order."""

    meanings: list[Stratum]
    keys: list[Label]  # How each is shown.
    codes: np.ndarray  # For each kept row.


def place_of(stratum: Stratum) -> bands.Band:
    if isinstance(stratum, bands.Slices):
        return stratum.band
    return min(map(float, stratum)), max(map(float, stratum))


def totalled_dim(model: Model, spec: SurveySpec) -> str | None:
    """The dim of the bands that `total = true` integrates over."""
    if not spec.total:
        return None
    dims = model.quantities[spec.quantity].dims if spec.quantity in model.quantities else ()
    clock, unlisted = clock_of(model)[0], [dim for dim in dims if dim not in model.dims]
    if clock in dims and (clock in unlisted or model.simulator is None):
        return clock
    if "time" in unlisted or (len(unlisted) == 1 and "time" not in dims):
        return "time" if "time" in unlisted else unlisted[0]
    raise InputError(
        f"total = true integrates '{spec.quantity}' over a band of time. Give that quantity the dim "
        f"'{clock or 'time'}', and leave its values out of the model's dims."
    )


def _is_listed(dim: str, model: Model, spec: SurveySpec) -> bool:
    return dim in model.dims and dim != totalled_dim(model, spec)


def read_strata(table: Table, kept: np.ndarray, dim: str, model: Model, spec: SurveySpec) -> Strata:
    texts = table.cells[dim].texts
    first, codes = alike([table.cells[dim].codes[kept]], len(kept))
    used = table.cells[dim].codes[kept[first]]
    if len(used) > MOST_ROWS:
        raise InputError(
            f"{table.path.name}: the column '{table.headers[dim]}' has {len(used):,} different values, and a "
            f"survey may have {MOST_ROWS:,} rows. Round them, or group them in bands."
        )
    numbers = None if _is_listed(dim, model, spec) else parse_numbers(table, dim)
    found, shown = {}, dict[Stratum, Label]()
    for code, row in sorted(zip(used.tolist(), kept[first].tolist(), strict=True), key=lambda pair: pair[1]):
        text = texts[code]
        try:
            if numbers is None:
                meaning = _declared(dim, text, model.dims[dim], spec)
            else:
                meaning = _measured(dim, text, numbers[row], model, spec)
        except InputError as error:
            raise InputError(f"{table.place(row, dim)}: {error}") from None
        found[code] = meaning
        shown.setdefault(meaning, meaning[0] if len(meaning) == 1 else str(text))
    order = {label: i for i, label in enumerate(model.dims[dim] if numbers is None else ())}
    meanings = sorted(shown, key=lambda meaning: [order.get(label, label) for label in meaning])
    rank = {meaning: i for i, meaning in enumerate(meanings)}
    ranks = np.array([rank[found[code]] for code in used.tolist()])
    return Strata(meanings, [shown[meaning] for meaning in meanings], ranks[codes])


def could_be_label(dim: str, model: Model, spec: SurveySpec, text: str) -> bool:
    try:
        fixed_stratum(dim, text, model, spec)
    except InputError:
        return not _is_listed(dim, model, spec) and bool(plain_number(text) is not None or parse_band(text))
    return True


def fixed_stratum(dim: str, label: Label, model: Model, spec: SurveySpec) -> Stratum:
    if _is_listed(dim, model, spec):
        return _declared(dim, str(label), model.dims[dim], spec)
    return _measured(dim, str(label), math.nan if isinstance(label, str) else label, model, spec)


def _declared(dim: str, text: str, labels: Sequence[Label], spec: SurveySpec) -> Stratum:
    by_text, synonyms = {str(label): label for label in labels}, spec.labels.get(dim, {})
    listed = [by_text[name] for name, texts in synonyms.items() if name in by_text and is_listed(text, texts)]
    if listed:
        return tuple(listed)
    for spelling in spellings(text):
        if (match := match_label(spelling, list(by_text))) is not None:
            return (by_text[match],)
    if means_all(text) and dim not in spec.span:
        return tuple(labels)
    band = _band(dim, text, spec)
    if band and (inside := bands.covered(dim, text, band, labels)):
        return inside
    if (age := plain_number(text)) is not None and age >= 0:
        holding = [
            label for label, (low, high) in (bands.own_bands(labels) or {}).items() if low <= age < high
        ]
        if len(holding) == 1:
            return tuple(holding)
    text, article = shorten(text), "an" if dim[0] in "aeiou" else "a"
    raise InputError(
        f"'{text}' is not {article} {dim} of the model. {suggest(text, labels)} Correct it, or say under "
        f'[[survey]] what it means, with labels.{dim} = {{ LABEL = ["{text}"] }}, where LABEL is one of those or '
        "missing. To leave such rows out, use filter."
    )


def _band(dim: str, text: str, spec: SurveySpec) -> bands.Band | None:
    band = (-math.inf, math.inf) if means_all(text) else parse_band(text)
    return band and bands.within_span(dim, text, band, spec.span.get(dim))


def _measured(dim: str, text: str, number: float, model: Model, spec: SurveySpec) -> Stratum:
    (clock, start), is_total = clock_of(model), dim == totalled_dim(model, spec)
    if not math.isfinite(number):
        if band := _band(dim, text, spec):
            return bands.slices(
                dim, text, band, start if dim == clock else 0, is_total and not model.simulator
            )
        raise InputError(f"'{text}' is not a single {dim}. Give one number, or a band such as 26-35.")
    if is_total:
        raise InputError(
            f"total = true needs a band of {dim}, and {text} is one moment. For the one unit of {dim} that begins "
            f"then, write {text}-{text} or [{number:g}, {number + 1:g})."
        )
    if dim == clock and number < start:
        raise InputError(f"{dim} {text} is before the model starts, at {start:g}. Count {dim} from then.")
    if dim == "age" and number < 0:
        raise InputError(f"{text} is not an age. Write NA if it is missing.")
    return (bands.tidy(number),)


def refuse_overlaps(table: Table, rows: np.ndarray, keys: Mapping[str, list[Label]], model: Model) -> None:
    """Bands that share years in one stratum hold some people twice, or do not mean completed years."""
    for dim, column in keys.items():
        own = {str(label) for label in model.dims.get(dim, ())}
        band_of: dict[Label, bands.Band | None] = {
            key: parse_band(key) for key in set(column) if isinstance(key, str)
        }
        groups: dict[Stratum, dict[bands.Band, int]] = defaultdict(dict)
        for i, key in enumerate(column):
            if band := band_of.get(key):
                groups[tuple(keys[other][i] for other in keys if other != dim)].setdefault(band, i)
        for group in groups.values():
            for (one, i), (other, j) in pairwise(sorted(group.items())):
                if bands.overlap(one, other) and not {column[i], column[j]} <= own:
                    raise InputError(
                        f"{table.place(rows[j], dim)}: '{column[j]}' overlaps '{column[i]}' in row "
                        f"{table.rows[rows[i]]}. {_BOTH_ENDS * (not str(column[j]).startswith('['))}"
                        "Delete a row that sums others, and give separate samples a [[survey]] each."
                        + told_apart(table, rows[[i, j]], np.zeros(2, int))
                    )


def band_notes(dim: str, strata: Strata, model: Model, spec: SurveySpec) -> list[str]:
    pairs = zip(strata.keys, strata.meanings, strict=True)
    wide = [(key, meaning.band) for key, meaning in pairs if isinstance(meaning, bands.Slices)]
    if not wide:
        return []
    quantity, (key, (low, high)) = model.quantities[spec.quantity], wide[0]
    rule = f"weighted by '{quantity.weights}'" if quantity.weights else f"with people spread evenly in {dim}"
    note = f"Each band is an average of the model over it, {rule}."
    is_total = dim == totalled_dim(model, spec)
    may_be_total = not is_total and spec.family.outcome == "count" and dim == (clock_of(model)[0] or "time")
    if is_total:
        note = f"Each band is the total of '{spec.quantity}' over it."
    elif may_be_total:
        note += " For the cases in the whole band, set total = true under [[survey]]."
    note += f" '{key}' runs from {low:g} up to {high:g}."
    if not has_equations(model):
        note += " The simulator is read at the middles of slices, and the error of that is not checked."
    is_open = dim not in spec.span and math.isinf((parse_band(str(key)) or (0, 0))[0])
    note += f" If the survey began later, set span.{dim} under [[survey]]." * is_open
    return [Doubt(note) if may_be_total else note]

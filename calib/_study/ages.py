"""From the ages of a table to those of the model: their unit, their codes, and what a whole number means."""

import math
import re
from collections.abc import Callable

import numpy as np

from calib._declare.model import Model
from calib._declare.study_file import SurveySpec
from calib._declare.units import DAYS, units_of_model, units_of_time
from calib._errors import Doubt, InputError
from calib._read.cells import StoredNumber, fold, is_missing_label, shorten
from calib._read.labels import match_label, means_all, parse_band, plain_number
from calib._read.table import Table
from calib._study.bands import Band, band_text, number_text

type Units = tuple[str | None, str | None]  # Of the two ends of a band.

OLDEST = 125
_UNIT = re.compile(
    r"(?<=[0-9+]) ?(?:(?P<month>months?|mths?|mos?|m)|(?P<week>weeks?|wks?|w)|(?P<day>days?|d)"
    r"|(?P<year>years?|yrs?|y[./]? ?o|y))(?![a-z])\.?(?: old| of age)?"
)
# The last few are the names in NHANES, MICS and DHS.
_IN_MONTHS = re.compile(
    r"age[ _.]?(?:in[ _.]?)?(?:months?|mos?|mths?|mnths?|m)\b|^(?:ridagemn|ridexagm|cage|h[cw]1|b19)$"
)
_CODE = re.compile(r"(7|8|9)\1+[0-9]")
_TWO_DIGIT_CODES = (77, 88, 97, 98, 99)


def unit_of_header(header: str) -> str | None:
    return "month" if _IN_MONTHS.search(fold(header)) else min(units_of_time(header), default=None)


def in_model_ages(table: Table, model: Model, spec: SurveySpec) -> tuple[Table, list[str]]:
    """The table with its ages in the model's unit, and notes."""
    cells, header, listed = (
        table.cells["age"],
        table.headers["age"],
        list(map(str, model.dims.get("age", ()))),
    )
    codes = [code for code, text in enumerate(cells.texts) if not (is_missing_label(text) or means_all(text))]
    if not spec.age_unit and listed and all(match_label(cells.texts[code], listed) for code in codes):
        return table, []

    def place(code: int) -> str:
        return table.place(cells.first_row(code), "age")

    own_unit = spec.age_unit.removesuffix("s") if spec.age_unit else unit_of_header(header)
    ages = {code: found for code in codes if (found := _age(cells.texts[code], own_unit))}
    for code in set() if listed else set(codes) - ages.keys():
        if not re.match(r"[-+]?[0-9][0-9.,' ]*$", cells.texts[code]):
            text = shorten(cells.texts[code])
            raise InputError(
                f"{place(code)}: '{text}' is not an age or a band such as 20-29. Correct it, or say what it means "
                f'under [[survey]]: labels.age = {{ "20-29" = ["..."], missing = ["..."] }}.'
            )
    units = {unit for _, pair in ages.values() for unit in pair if unit}
    target, notes = _model_unit(units, own_unit, header, model, spec)
    in_years = units <= {"year"} and bool(
        units or not units_of_model(model) or "year" in units_of_model(model)
    )
    exact = {code: low for code, ((low, high), _) in ages.items() if low == high and low >= 0}
    # A stored run holds its rows in the study, and must still open.
    rows = np.bincount(cells.codes, minlength=len(cells.texts))
    notes += _codes(exact, rows, in_years, place, may_refuse=(in_years or bool(units)) and not spec.rows)
    notes += [] if units else _unit_elsewhere(table)
    # Infants often have fractions of a year, where everyone else has completed years.
    older = [age for age in exact.values() if age >= 1] or list(exact.values())
    are_whole = bool(older) and sum(age.is_integer() for age in older) >= 0.75 * len(older)
    if spec.completed_years and older and not are_whole:
        raise InputError(
            f"{table.path.name}: the ages in '{header}' are mostly not whole, so they are not completed years."
        )
    if are_whole and spec.completed_years is None and not listed:
        notes.append(
            Doubt(
                "Each whole age was read as that exact age: 7 as the 7th birthday. Most surveys record completed "
                "years, so that 7 runs up to 8, and a force of infection then comes out too high. For those, set "
                "completed_years = true under [[survey]]; for exact ages, false."
            )
        )
    texts = list(cells.texts)
    for code, (ends, pair) in ages.items():
        # A model that lists its ages takes a whole year as that group.
        completes = bool(spec.completed_years) and (not listed or pair[0] not in (None, target))
        texts[code] = _in_unit(texts[code], ends, pair, target, completes)
    if changed := [code for code in ages if set(ages[code][1]) - {None, target}]:
        notes.append(
            f"Converted the ages to {target}s, which the model is taken to use: '{cells.texts[changed[0]]}' in "
            f"'{header}' is {texts[changed[0]]}."
        )
    return table.relabelled("age", texts), notes


def _in_unit(text: str, ends: Band, units: Units, target: str, completes: bool) -> str:
    """The text as it is, if that already says it."""
    low, high = (end * DAYS[unit or target] / DAYS[target] for end, unit in zip(ends, units, strict=True))
    if ends[0] == ends[1] and ends[0].is_integer() and completes:
        high += DAYS[units[0] or target] / DAYS[target]
    elif target == "year" and low < OLDEST < high and _CODE.fullmatch(f"{high - 1:g}"):  # As in Y065_999.
        high = math.inf
    is_plain = parse_band(text) or not _UNIT.search(fold(text))
    if -math.inf < low < 0 or (is_plain and np.allclose((low, high), ends, rtol=1e-14, atol=0)):
        return text
    return band_text(low, high) if high > low else StoredNumber(number_text(low))


def _age(text: str, unit: str | None) -> tuple[Band, Units] | None:
    """Its two ends, which are equal for one age, and the unit of each."""
    folded = fold(text)
    named: list[str | None] = [str(found.lastgroup) for found in _UNIT.finditer(folded)] or [unit]
    bare = _UNIT.sub(" ", folded).strip() if _UNIT.search(folded) else text
    units = named[0], named[-1]
    if (number := plain_number(bare)) is not None:
        if units[0] == "day" and re.fullmatch(
            "[1-9][0-9]?,[0-9]{3}", bare
        ):  # Nobody counts thousandths of a day.
            number = float(bare.replace(",", ""))
        return (round(number, 12), round(number, 12)), units  # Some programs turn SAS's 0 into 5e-79.
    if units[0] != units[1] and (ends := re.fullmatch(r"([0-9]+) ?(?:-|to) ?(<)? ?([0-9]+)", bare)):
        low, high = float(ends[1]), float(ends[3]) + (not ends[2])
        return ((low, high), units) if low * DAYS[str(units[0])] < high * DAYS[str(units[1])] else None
    band = parse_band(bare)
    return band and (band, units)


def _model_unit(
    units: set[str], own_unit: str | None, header: str, model: Model, spec: SurveySpec
) -> tuple[str, list[str]]:
    """Years, unless the model's own units show that it counts as the table does."""
    spoken, shorter = units_of_model(model), units - {"year"}
    if spec.age_unit or not shorter or ("year" in spoken and not shorter & spoken):
        return "year", []
    if len(shared := shorter & spoken) == 1 and "year" not in spoken:
        unit = shared.pop()
    elif units == {own_unit} and "age" in spec.columns:
        unit = str(own_unit)
    else:
        return "year", []
    return unit, [
        Doubt(
            f"The ages in '{header}' were taken as {unit}s, for a model that counts age in {unit}s. If it counts in "
            f'years, set age_unit = "{own_unit or "year"}s" under [[survey]], which converts them.'
        )
    ]


def _unit_elsewhere(table: Table) -> list[str]:
    for column in table.unused(slice(1000)):
        texts = {fold(text).removesuffix("s") for text in column.cells.texts if text}
        if texts <= DAYS.keys() and texts - {"year"}:
            return [
                Doubt(
                    f"The ages were read with no change of unit. If '{column.header}' gives their unit, set "
                    f'columns.age_unit = "{column.header}" under [[survey]].'
                )
            ]
    title = Doubt(
        'A title speaks of age in months, but the ages were read with no change of unit. Set age_unit = "months" '
        "under [[survey]] to convert them to years."
    )
    return [title] * bool(re.search(r"\bage[ds]?\b.{0,20}months", fold(table.titles)))


def _codes(
    ages: dict[int, float], rows: np.ndarray, in_years: bool, place: Callable[[int], str], may_refuse: bool
) -> list[str]:
    """Surveys write 999, 98 and the like for an age that is not known."""
    like_codes = {c: age for c, age in ages.items() if age in _TWO_DIGIT_CODES or _CODE.fullmatch(f"{age:g}")}
    oldest = max((age for code, age in ages.items() if code not in like_codes), default=0)
    apart = {
        code: age for code, age in like_codes.items() if age > (oldest + 12 if age < 100 else 3 * oldest)
    }
    nearest = sorted(ages.keys() - like_codes.keys(), key=ages.__getitem__)[-5:]
    heaped = 3 * rows[nearest].max(initial=0) + 2
    apart |= {code: age for code, age in like_codes.items() if age > oldest and rows[code] > heaped}
    apart |= {code: age for code, age in ages.items() if age > OLDEST and in_years}
    if not apart or not oldest:
        return []
    code = max(apart, key=apart.__getitem__)
    fix = f'labels.age = {{ missing = ["{apart[code]:g}"] }} under [[survey]]'
    if apart[code] > OLDEST and oldest <= OLDEST and code in like_codes and may_refuse:
        raise InputError(f"{place(code)}: {apart[code]:g} is not an age. If it means not known, set {fix}.")
    if apart[code] > OLDEST and in_years:
        return [
            Doubt(
                f"{apart[code]:g} was read as an age ({place(code)}), though nobody lives so many years. Correct it, "
                f"or for other units set age_unit. If it means not known, set {fix}."
            )
        ]
    return [
        Doubt(
            f"{apart[code]:g} was read as an age ({place(code)}), though it stands out from the others. If it means "
            f"not known, set {fix}."
        )
    ]

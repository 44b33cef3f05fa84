"""The columns that say which stratum a row is: one for a dim, or several that together give a band or a date."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from calib._declare.model import Model
from calib._declare.study_file import SurveySpec
from calib._declare.units import units_of_time
from calib._errors import InputError
from calib._read.cells import fold
from calib._read.dates import looks_like_a_date
from calib._read.grid import Cells
from calib._read.header import header_key
from calib._read.labels import is_listed, match_label, means_not_known, plain_number
from calib._read.table import Column, Glance, Table
from calib._study.ages import OLDEST, unit_of_header
from calib._study.strata import could_be_label

DAY_HEADERS = ("day", "days", "time (days)", "time days", "time (day)", "time (d)")
_AGES = ("age", "age group", "agegroup", "age band", "age range", "age class", "age category")
_HEADERS = {
    "sex": ("gender", "sex (m/f)"),
    "age": (
        *(age + unit for age in _AGES for unit in ("", " (years)", " years", " (yrs)", " (y)")),
        *(age + unit for age in _AGES for unit in (" in years", " yrs", ", years", ", y")),
        *(
            age + unit
            for age in _AGES
            for unit in (" (months)", " months", " in months", " (mo)", ", months")
        ),
    ),
    "time": ("t", *DAY_HEADERS),
}
_WEEKS = (
    *(f"{kind}{gap}week" for kind in ("iso", "mmwr", "epi") for gap in ("", " ")),
    "week",
    *(
        f"{word}{number}"
        for word in ("week", "wk", "epi wk")
        for number in ("", " number", " no", " num", "no", "num")
    ),
)
_YEARS = ("iso year", "isoyear", "mmwr year", "epi year", "epiyear", "year", "yr")
_DATES = (
    "date",
    *(f"{kind} date" for kind in ("onset", "specimen", "sample", "collection", "test", "survey", "report")),
    *(f"week {word}" for word in ("ending", "end", "starting", "start", "beginning", "commencing")),
    *(f"week {word} date" for word in ("ending", "end", "start")),
    *(f"year{gap}{unit}" for unit in ("week", "month") for gap in ("", " ", "-")),
)
_ENDS = {
    "from": ("min", "from", "start", "lower", "low", "lo", "minimum", "lwr", "lb"),
    "to": ("max", "to", "end", "upper", "high", "hi", "maximum", "upr", "ub"),
}
_AGE_UNITS = ("age unit", "age units", "ageunit", "unit of age")
_OPEN_END = re.compile(r"\+?(?:inf(?:inity)?|∞|\+|plus|max|over)?")


def _end_headers(dim: str, end: str) -> tuple[str, ...]:
    forms = ("{0} {1}", "{1} {0}", "{0}{1}", "{1}{0}", "{0}.{1}", "{0} group {1}", "{0} {1} (years)")
    return tuple(form.format(dim, word) for word in _ENDS[end] for form in forms)


def is_header_of(dim: str, header: str) -> bool:
    return header_key(header) in map(header_key, (dim, *_HEADERS.get(dim, ())))


def candidates(dim: str, is_time: bool, model: Model, spec: SurveySpec) -> list[Column]:
    """The dim's own column, and then any that could stand in for it. A list in `columns` replaces them all."""
    if isinstance(given := spec.columns.get(dim), list):
        if len(given) not in (2, 2 + (is_time and spec.is_dated)):
            raise InputError(f'columns.{dim} takes one header, or two for a band, as in ["from", "to"].')
        return [Column(f"{dim}_{number}", (header,), "label") for number, header in enumerate(given, 1)]
    headers, parts = (dim, *_HEADERS.get(dim, ())), {}
    if is_time:
        headers += _DATES
    if is_time and spec.is_dated:
        headers = (dim, *_DATES, *headers, *_WEEKS, "month", "quarter", *_YEARS)
        parts = {
            "year": _YEARS,
            "week": _WEEKS,
            "month": ("month",),
            "quarter": ("quarter",),
            "day": ("day",),
        }
        parts |= {"date": _DATES} | {end: _end_headers("date", end) for end in _ENDS}
    elif dim == "age":
        parts = {end: _end_headers(dim, end) for end in _ENDS} | {"unit": _AGE_UNITS}

    def holds(text: str) -> bool:
        return could_be_label(dim, model, spec, text) or (is_time and looks_like_a_date(text))

    own = Column(dim, tuple(dict.fromkeys(headers)), "label", holds=holds)
    return [own, *(Column(f"{dim}_{part}", known, "label", False) for part, known in parts.items())]


def chosen(dim: str, seen: Mapping[str, Glance], spec: SurveySpec) -> list[str]:
    """The names of the columns that give the dim."""
    if isinstance(given := spec.columns.get(dim), list):
        return [f"{dim}_{number}" for number in range(1, len(given) + 1)]

    def present(*parts: str) -> list[str]:
        names = [f"{dim}_{part}" for part in parts]
        return names if all(name in seen or spec.columns.get(name) for name in names) else []

    if dim not in seen and not given:
        return (present("from", "to") or [dim]) + present("unit")
    # Beside a date, a column called time may be the hour.
    if (
        not given
        and spec.date_format != "number"
        and f"{dim}_date" in seen
        and seen[f"{dim}_date"].header != seen[dim].header
    ):
        return present("date")
    is_part = not given and any(
        f"{dim}_{part}" in seen and seen[f"{dim}_{part}"].header == seen[dim].header
        for part in ("year", "week", "month", "quarter", "day")
    )
    if is_part and not any(map(looks_like_a_date, seen[dim].cells.texts[:20])):
        found = present("year", "month", "day") or present("year", "week") or present("year", "month")
        return present("from", "to") or found or present("year", "quarter") or present("year", "day") or [dim]
    return [dim, *present("unit")]


def with_one_column(
    table: Table, dim: str, names: Sequence[str], model: Model, spec: SurveySpec
) -> tuple[Table, np.ndarray, list[str]]:
    """With the dim's columns joined into one. Also the rows that the study calls missing, and notes."""
    parts, notes = [name for name in names if name != f"{dim}_unit"], list[str]()
    if dim == "age":
        _refuse_range_of_mixed_units(table, names, spec)
    if parts == [dim]:
        _refuse_one_end(table, dim, model)
    elif spec.is_dated and dim != "age":
        table = table.joined(dim, parts, partial(_date, _are_ends(table, parts)))
    else:
        # A filter may leave a single band, which does not show how it ends.
        is_single = len(table.cells[parts[0]].texts) == 1
        touch = _bands_touch([table.unfiltered(part) if is_single else table.cells[part] for part in parts])
        table = table.joined(dim, parts, partial(_band, touch, dim == "age"))
        notes += [
            f"Each band of {dim} ends where the next begins, so its upper end is not part of it."
        ] * touch
    table, missing = _with_own_labels(table, dim, model, spec)
    if len(parts) < len(names):
        table = table.joined(dim, [dim, names[-1]], partial(_with_unit, table, names[-1]))
    return table, missing, notes


def _refuse_range_of_mixed_units(table: Table, names: Sequence[str], spec: SurveySpec) -> None:
    """A filter compares the numbers as they are printed."""
    own = {header_key(table.headers[name]) for name in names if name != "age_unit"}
    for name in [name for name, rule in spec.filter.items() if isinstance(rule, Mapping)]:
        is_own, header = header_key(name) in own, table.headers[names[0]]
        if (is_own or name == "age") and "age_unit" in names and _mixes_units(table, spec):
            raise InputError(
                f"{table.path.name}: the ages are in several units, so filter.{name} cannot compare them. Keep one "
                f'unit too, as in filter."{table.headers["age_unit"]}" = "years".'
            )
        if name == "age" and not is_own and unit_of_header(header) not in (None, "year"):
            raise InputError(
                f"{table.path.name}: a filter takes the column's own numbers, and '{header}' is not in years. "
                "Name that column in the filter, and give the range in its unit."
            )


def _mixes_units(table: Table, spec: SurveySpec) -> bool:
    is_chosen = header_key(table.headers["age_unit"]) in map(header_key, spec.filter)
    return len((table.cells["age_unit"] if is_chosen else table.unfiltered("age_unit")).texts) > 1


def _refuse_one_end(table: Table, dim: str, model: Model) -> None:
    """A model that lists its groups may name each by its lower end."""
    own = header_key(table.headers[dim])
    for end, other in (("from", "to"), ("to", "from")) if dim not in model.dims else ():
        for column in table.unused() if own in _end_headers(dim, end) else ():
            is_other = header_key(column.header) in _end_headers(dim, other)
            if is_other and (column.cells.each(str, object) != table.values[dim]).any():
                pair = [table.headers[dim], column.header][:: 1 if end == "from" else -1]
                raise InputError(
                    f"{table.path.name}: '{table.headers[dim]}' is only one end of each band. Set "
                    f'columns.{dim} = ["{pair[0]}", "{pair[1]}"] under [[survey]].'
                )


def _are_ends(table: Table, parts: Sequence[str]) -> bool:
    """As opposed to a year and its week, or its month and day."""
    return len(parts) == 2 and any(
        looks_like_a_date(text) or (plain_number(text) or 0) > 366
        for text in table.cells[parts[1]].texts[:20]
    )


def _date(are_ends: bool, *texts: str) -> str:
    whole = [re.sub(r"\.0+$", "", text) for text in texts]
    return "" if not all(texts) else (" to " if are_ends else "-").join(whole)


def _bands_touch(ends: Sequence[Cells]) -> bool:
    """As 0 to 5 and 5 to 10 do, where 0 to 4 and 5 to 9 do not."""
    lows, highs = (cells.each(plain_number, float) for cells in ends)
    starts, inner = set(lows[~np.isnan(lows)]), highs[highs <= np.nanmax(lows, initial=0)]
    return (
        bool(inner.size)
        and not (lows == highs).any()
        and set(inner) <= starts
        and not set(inner + 1) <= starts
    )


def _band(touch: bool, is_age: bool, low: str, high: str) -> str:
    start, end = (plain_number(text) for text in (low, high))
    if start is None:
        return "" if not low else low if not high or low == high else f"{low} to {high}"
    if (
        _OPEN_END.fullmatch(fold(high))
        or fold(high) == f"{start:g}+"
        or (is_age and end in (999, 9999) and start < OLDEST)
    ):
        return f"{start:.15g}+"
    if end is None:
        return f"{low} to {high}"
    if start == end and not start.is_integer():
        return low
    return f"[{start:.15g}, {end:.15g})" if touch else f"{start:.15g}-{end:.15g}"


def _with_unit(table: Table, name: str, age: str, unit: str) -> str:
    if not age or not unit:
        return ""
    short = {"y": "year", "m": "month", "w": "week", "d": "day"}
    if not (found := short.get(fold(unit)) or min(units_of_time(unit), default=None)):
        place = table.place(int(np.argmax(table.values[name] == unit)), name)
        raise InputError(
            f"{place}: '{unit}' is not years, months, weeks or days. Write the unit out. If this column does not "
            'give the unit of age, set columns.age_unit = "" under [[survey]].'
        )
    return f"{age} {found}s"


def _with_own_labels(table: Table, dim: str, model: Model, spec: SurveySpec) -> tuple[Table, np.ndarray]:
    """Empties the labels that mean "not known", and maps those of a dim that the model does not list.

    Also returns the rows that the study itself calls missing.
    """
    cells, listed = table.cells[dim], list(map(str, model.dims.get(dim, ())))
    synonyms = dict(spec.labels.get(dim, {}))
    missing = [] if "missing" in listed else synonyms.pop("missing", [])
    texts, declared = [], []
    for text in cells.texts:
        declared.append(bool(missing) and is_listed(text, missing))
        meant = [label for label, own in synonyms.items() if is_listed(text, own)]
        if declared[-1]:
            text = ""
        elif meant and not listed:
            if len(meant) > 1:
                raise InputError(f"labels.{dim} gives '{text}' two meanings. Map it to one band.")
            text = meant[0]
        elif not meant and (means_not_known(text) or (dim == "sex" and fold(text) == "u")):
            text = text if match_label(text, listed) else ""
        texts.append(text)
    return table.relabelled(dim, texts), np.array(declared)[cells.codes]

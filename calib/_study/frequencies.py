"""Whether each row of a table of results is one person, or as many as one of its columns says."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from calib._declare.model import Label
from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._read.grid import alike
from calib._read.header import header_key
from calib._read.table import Table
from calib._study.design import DESIGN
from calib._study.guesses import A_LABEL, are_whole, numeric_columns
from calib._study.repeats import is_identifier

_A_FREQUENCY = re.compile(
    r"^(?:counts?|count\(.\)|cnt|num|freq\w*"
    r"|(?:(?:n|no\.?|num|number)(?: of)? )?(?:people|persons|individuals|participants))$"
)
_MOST_FREQUENCIES = 50_000


def unused_frequencies(table: Table, rows: np.ndarray, cells: np.ndarray) -> list[str]:
    """Where each row was read as one person. `cells` numbers each row's stratum and result."""
    if len(rows) > _MOST_FREQUENCIES or any(map(is_identifier, table.other_headers)):
        return []
    is_unique = len(alike([cells], len(rows))[0]) == len(rows)
    for column in numeric_columns(table, rows):
        key = header_key(column.header)
        may_count = _A_FREQUENCY.search(key) or (is_unique and not A_LABEL.search(key))
        if (
            may_count
            and are_whole(column)
            and np.nanmax(column.numbers) > 1
            and not np.all(np.diff(column.numbers) == 1)
        ):
            return [
                Doubt(
                    f"Each row was read as one person. If '{column.header}' is the number of people in each, set "
                    f'columns.people = "{column.header}" under [[survey]].'
                )
            ]
    return []


def _refuse_doubtful(table: Table, rows: np.ndarray, cells: np.ndarray, is_negative: np.ndarray) -> None:
    """A column such as `count` may hold eggs or a line number. `cells` numbers each row's stratum and result."""
    numbers, columns = table.values["people"][rows], table.unused(rows)
    levels = {column: len(alike([column.codes], len(rows))[0]) for column in columns}
    groupings = [column.codes for column in columns if levels[column] <= 0.8 * len(rows)]
    repeats = len(alike([cells], len(rows))[0]) < len(rows)
    steps = np.diff(numbers)
    if (numbers == 1).all():
        return
    if is_negative.any() and not numbers[is_negative].any():
        why = "it is 0 in every negative row"
    elif len(rows) > 3 and ((steps == 1) | (numbers[1:] == 1)).all():
        why = "it counts 1, 2, 3 down the rows"
    elif repeats and (
        named := [c.header for c in columns if is_identifier(c.header) and levels[c] == len(rows)]
    ):
        why = f"each row has its own '{named[0]}'"
    elif len(alike([cells, *groupings], len(rows))[0]) < len(rows):
        why = "several rows have the same stratum and result"
    else:
        return
    header = table.headers["people"]
    raise InputError(
        f"{table.path.name}: '{header}' could be the number of people in each row, but {why}. If each row is one "
        f'person, set columns.people = "" under [[survey]]. Otherwise set columns.people = "{header}".'
    )


def refuse_frequencies(table: Table, rows: np.ndarray, keys: Mapping[str, list[Label]]) -> None:
    """`male,1,312` above `male,0,940` is hardly one positive in 312."""
    if header_key(table.headers.get("tested", "")) not in ("n", "total") or "positive" not in table.values:
        return
    results = defaultdict(list)
    for i, positive in enumerate(table.values["positive"][rows]):
        results[tuple(column[i] for column in keys.values())].append(positive)
    if all(set(found) == {0, 1} and 2 * sum(found) == len(found) for found in results.values()):
        raise InputError(
            f"{table.path.name}: '{table.headers['positive']}' could count positives, or be the result of the "
            "people in each row. For counts, name the total 'tested'. Otherwise name this column 'result'."
        )


def people_in_each_row(
    table: Table, kept: np.ndarray, cells: np.ndarray, is_negative: np.ndarray, spec: SurveySpec
) -> tuple[np.ndarray, list[str]]:
    one_each = np.ones(len(kept)), [f"Read each row as one person: {len(kept):,} in all."]
    if "people" not in table.values:
        return one_each
    numbers, header = table.values["people"][kept], table.headers["people"]
    if "people" not in spec.columns:
        # No two alike, over rows that repeat: serial numbers, if they are close together.
        is_unique = len(np.unique(cells)) < len(cells) and len(np.unique(numbers)) == len(numbers)
        if (
            is_unique
            and np.ptp(numbers) < 1.5 * len(numbers)
            and (len(numbers) > 12 or (np.diff(numbers) > 0).all())
        ):
            return one_each[0], [f"{one_each[1][0]} The column '{header}' only numbers them."]
        apart = [table.cells[role].codes[kept] for role in DESIGN[1:] if role in table.cells]
        apart += (
            [table.values["weight"][kept]] if "weight" in spec.columns.keys() & table.values.keys() else []
        )
        _refuse_doubtful(table, kept, alike([cells, *apart], len(kept))[1], is_negative)
    return numbers, [
        f"Read '{header}' as the number of people with each row's result: {numbers.sum():,.0f} in all."
    ]

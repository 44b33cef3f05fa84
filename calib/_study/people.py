"""A table with one row a person, added up to counts. No step loops over the rows."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from calib._declare.model import Label
from calib._declare.study_file import SurveySpec
from calib._errors import InputError
from calib._read.grid import alike
from calib._read.header import header_key
from calib._read.labels import means_all
from calib._read.table import Table
from calib._study.counts import refuse
from calib._study.results import MISSING, read_classes, read_results
from calib._study.strata import Strata


def classify(
    table: Table, spec: SurveySpec, labels: Sequence[str]
) -> tuple[np.ndarray, dict[str, np.ndarray], list[str]]:
    """Each row's class, the rows that lack one by the column at fault, and notes."""
    classes, notes = read_results(table, spec, labels)
    column = next(name for name in ("measure", "result", *labels) if name in table.cells)
    gaps = {column: classes == MISSING}
    if gaps[column].any() and not gaps[column].all() and not (classes == len(labels)).any():
        raise InputError(
            f"{table.place(int(gaps[column].argmax()), column)}: the result is missing, and nobody is negative. "
            "A blank is never read as negative. Write the negatives in, or delete the rows without a result."
        )
    if "tested" in table.cells:
        gaps["tested"] = read_classes(table, "tested", ["positive"], {}) != 0
    return classes, gaps, notes


def add_up(
    table: Table, kept: np.ndarray, classes: np.ndarray, labels: Sequence[str], strata: Mapping[str, Strata]
) -> tuple[np.ndarray, dict[str, np.ndarray], list[str]]:
    """For each group of like people: where its first is among the kept rows, and its counts. Also notes."""
    for dim, column in strata.items():
        pooled = np.array([means_all(str(key)) for key in column.keys])[column.codes]
        mixed = (
            "this is not one group, as the other rows are. Delete a total, and write NA if it is not known."
        )
        refuse(table, kept, pooled & ~pooled.all(), dim, mixed)
    settings = [name for name, values in table.values.items() if values.dtype != object and name != "people"]
    parts = [column.codes for column in strata.values()]
    parts += [table.values[name][kept] for name in settings]
    parts += [table.cells["cluster"].codes[kept]] if "cluster" in table.cells else []
    (first, groups), width = alike(parts, len(kept)), len(labels) + 1
    cells = groups * width + classes[kept]
    weights, notes = _people_in_each_row(table, kept, cells)
    counts = np.bincount(cells, weights, len(first) * width).reshape(-1, width)
    is_bare = labels[0] in table.cells and not {"tested", "people"} & table.cells.keys()
    if is_bare and len(first) == len(kept) and any(t[:1].isdigit() for t in table.cells[labels[0]].texts):
        raise InputError(
            f"{table.path.name}: there is no column 'tested', and no stratum has two rows, so these may be "
            "counts. Add the column, or name the column 'result' if each row is one person."
        )
    for header in table.other_headers:
        if re.search(r"(?:survey|sampl\w+)[ _]?weight|^(?:weights?|wt)$", header, re.IGNORECASE):
            notes.append(f"The column '{header}' is not used: everyone counts once.")
    if not counts[:, -1].any():
        notes.append("Nobody is negative. If only the positives are listed, add the others.")
    found = dict(zip(labels, counts[:, :-1].T, strict=True))
    return first, {"tested": counts.sum(axis=1), **found}, notes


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


def _people_in_each_row(table: Table, kept: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    one_each = np.ones(len(kept)), [f"Read each row as one person: {len(kept):,} in all."]
    if "people" not in table.values:
        return one_each
    numbers, header = table.values["people"][kept], table.headers["people"]
    if len(np.unique(cells)) < len(cells) and len(np.unique(numbers)) == len(numbers):
        # No two alike, over rows that repeat: serial numbers, if they are close together.
        if np.ptp(numbers) < 1.5 * len(numbers):
            return one_each[0], [f"{one_each[1][0]} The column '{header}' only numbers them."]
        if len(numbers) > 30:
            raise InputError(
                f"{table.path.name}: the column '{header}' could be an identifier or a number of people. "
                "Rename it 'id', or add up the rows of each stratum and result."
            )
    return numbers, [
        f"Read '{header}' as the number of people with each row's result: {numbers.sum():,.0f} in all."
    ]

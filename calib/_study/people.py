"""A table with one row a person, added up to counts. No step loops over the rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from calib._declare.model import Label
from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._likelihoods import SETTINGS
from calib._read.grid import alike
from calib._read.header import header_key
from calib._read.labels import means_all
from calib._read.table import Table
from calib._study.counts import refuse
from calib._study.design import DESIGN
from calib._study.guesses import refuse_doubtful_frequencies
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


def pooled(
    table: Table, kept: np.ndarray, strata: Mapping[str, Strata], by_cluster: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The groups of like people: where the first of each is among the kept rows, and each row's group."""
    for dim, column in strata.items():
        is_all = np.array([means_all(str(key)) for key in column.keys])[column.codes]
        mixed = (
            "this is not one group, as the other rows are. Delete a total, and write NA if it is not known."
        )
        refuse(table, kept, is_all & ~is_all.all(), dim, mixed)
    parts = [column.codes for column in strata.values()]
    parts += [
        values[kept] for name, values in table.values.items() if name in SETTINGS and name not in strata
    ]
    return alike(parts + ([table.cells["cluster"].codes[kept]] if by_cluster else []), len(kept))


def counts_by_row(
    table: Table,
    kept: np.ndarray,
    classes: np.ndarray,
    labels: Sequence[str],
    groups: np.ndarray,
    spec: SurveySpec,
) -> tuple[np.ndarray, list[str]]:
    """The people of each kept row, by class with the negatives last; and notes."""
    width, classes = len(labels) + 1, classes[kept]
    is_bare = labels[0] in table.cells and not {"tested", "people"} & table.cells.keys()
    if (
        is_bare
        and groups.max() + 1 == len(kept)
        and any(t[:1].isdigit() for t in table.cells[labels[0]].texts)
    ):
        raise InputError(
            f"{table.path.name}: there is no column 'tested', and no stratum has two rows, so these may be "
            "counts. Add the column, or name the column 'result' if each row is one person."
        )
    people, notes = _people_in_each_row(table, kept, groups * width + classes, classes == len(labels), spec)
    counts = np.zeros((len(kept), width), order="F")  # Later steps go class by class.
    counts[np.arange(len(kept)), classes] = people
    if not counts[:, -1].any():
        notes.append(Doubt("Nobody is negative. If only the positives are listed, add the others."))
    return counts, notes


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


def _people_in_each_row(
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
        refuse_doubtful_frequencies(table, kept, alike([cells, *apart], len(kept))[1], is_negative)
    return numbers, [
        f"Read '{header}' as the number of people with each row's result: {numbers.sum():,.0f} in all."
    ]

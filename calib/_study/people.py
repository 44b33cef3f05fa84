"""A table with one row a person, added up to counts. No step loops over the rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._likelihoods import SETTINGS
from calib._read.grid import alike
from calib._read.labels import means_all
from calib._read.table import Table
from calib._study.counts import refuse
from calib._study.frequencies import people_in_each_row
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
    people, notes = people_in_each_row(table, kept, groups * width + classes, classes == len(labels), spec)
    counts = np.zeros((len(kept), width), order="F")  # Later steps go class by class.
    counts[np.arange(len(kept)), classes] = people
    if not counts[:, -1].any():
        notes.append(Doubt("Nobody is negative. If only the positives are listed, add the others."))
    return counts, notes

"""Counts that a table gives only as a range, such as `<5`."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib._numbers import counted
from calib._read.cells import scan_bounds
from calib._read.table import Table
from calib._study.counts import refuse

type Ranges = Mapping[int, tuple[int, int]]  # By row: the least and the most that its count can be.

_WIDEST = 100


def suppressed_rows(
    table: Table, rows: np.ndarray, name: str, design: Sequence[str]
) -> tuple[Ranges, list[str]]:
    if name not in table.cells or table.values[name].dtype == object:
        return {}, []
    cells, values = table.cells[name], table.values[name][rows]
    by_code = {code: bounds for code, text in enumerate(cells.texts) if (bounds := scan_bounds(text))}
    ranges = {i: by_code[code] for i, code in enumerate(cells.codes[rows].tolist()) if code in by_code}
    if not ranges:
        return {}, []
    is_exact, first = ~np.isin(np.arange(len(rows)), list(ranges)), min(ranges)
    least, most = ranges[first]
    # A source that prints its zeros, and no other small count, hides only the counts from 1.
    from_one = (values[is_exact] == 0).any() and not (
        (values[is_exact] > 0) & (values[is_exact] <= most)
    ).any()
    tested = table.values["tested"][rows] if "tested" in table.values else np.full(len(rows), np.inf)
    for i, (low, high) in ranges.items():
        high = int(min(high, max(tested[i], low)))
        text = cells.texts[cells.codes[rows[i]]]
        ranges[i] = min(high, max(low, int(from_one and not text[0].isdigit()))), high
    widths = np.array([np.ptp(ranges.get(i, 0)) for i in range(len(rows))])
    refuse(
        table,
        rows,
        widths > _WIDEST,
        name,
        f"a suppressed count may span {_WIDEST} values at most. Merge rows.",
    )
    if "negative" in table.values:
        clash = "a suppressed count cannot stand beside the negatives. "
        exact = 'They give it exactly, so set columns.positive = "" under [[survey]].'
        refuse(
            table,
            rows,
            ~is_exact,
            name,
            clash + (exact if "tested" in table.values else "Give the number tested."),
        )
    refuse(
        table,
        rows,
        ~is_exact & bool(design),
        name,
        "a suppressed count cannot be weighted or pooled over clusters.",
    )
    low, high = ranges[first]
    return ranges, [
        f"Read {counted(len(ranges), 'suppressed count')} as censored: '{cells.texts[cells.codes[rows[first]]]}' is "
        f"anything from {low} to {high}{', since the table prints its zeros' * (low > least)}. "
        "The likelihood sums over those."
    ]


def range_text(low: int, high: int) -> str:
    return f"{low}-{high}" if low else f"<{high + 1}"

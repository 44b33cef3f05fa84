"""What `calib data` says of a table: which column served for what, and the totals read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from calib._numbers import counted, listed, plain
from calib._read.table import Table


def columns_read(table: Table, keys: Mapping[str, Sequence[str]]) -> str:
    """`keys` names the columns that give each dim."""
    dim_of = {name: dim for dim, names in keys.items() for name in names}
    headers = defaultdict(list)
    for name, header in table.headers.items():
        headers[dim_of.get(name, name)].append(f"'{header}'")
    roles = ", ".join(f"{' and '.join(own)} as {role}" for role, own in headers.items())
    unused = listed([f"'{header}'" for header in table.other_headers], 12)
    return f"Read {roles}." + f" Not used: {unused}." * bool(unused)


def totals_read(
    numbers: Mapping[str, np.ndarray], labels: Sequence[str], people: np.ndarray | None, is_suppressed: bool
) -> str:
    """`people` are the real ones behind effective counts."""
    names = {label: label for label in (*labels, "tested")} if "tested" in numbers else {"count": "cases"}
    sums = [
        f"{'at least ' * (is_suppressed and name != 'tested')}{plain(numbers[name].sum())} {word}"
        for name, word in names.items()
        if name in numbers
    ]
    total = (
        f"In all, {counted(len(next(iter(numbers.values()))), 'row')}"
        + f", with {', '.join(sums)}" * bool(sums)
    )
    return total + ("." if people is None else f" as effective counts, from {people.sum():,.0f} people.")

"""An emulator's tests as text, for the terminal and the page."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

# Each test's name for people, and the format of its numbers.
_TESTS = {
    "intervals": ("runs inside the 90% interval", ".1%"),
    "coverage": ("the same, with sampling error", ".1%"),
    "shape": ("largest gap in the distribution", ".2f"),
    "bias": ("bias of the mean, in SDs", ".2f"),
    "error": ("error of the mean, in SDs", ".2f"),
    "joint": ("runs inside the joint 90% region", ".1%"),
    "chance": ("error in the probability of a usable run", ".2f"),
    "away": ("posterior outside the refined region", ".1%"),
    "pairs": ("usable pairs of unseen runs", ".0f"),
}


def shown(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, str]]:
    lines = []
    for row in rows:
        name, form = _TESTS[row["test"]]
        low, high = row["low"], min(row["high"], 1) if "%" in form else row["high"]
        limits = f"{low:{form}} to {high:{form}}" if math.isfinite(high) else f"{low:{form}} or more"
        judged = row["test"] != "intervals"
        lines.append(
            {
                "output": row["output"] or "all",
                "test": name,
                "found": f"{row['value']:{form}}",
                "passes": limits if judged else "",
                "result": ("ok" if row["passed"] else "FAILED") if judged else "",
            }
        )
    return lines

"""Gather many findings of one kind into one note."""

from collections.abc import Sequence

_MOST_LISTED = 5


def listed(items: Sequence[str], separator: str = ", ") -> str:
    more = len(items) - _MOST_LISTED
    return separator.join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")

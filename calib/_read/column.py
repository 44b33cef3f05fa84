"""A column that a reader asks for, and the headers that can stand for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

from calib._read.cells import fold, without_footnote
from calib._read.grid import trim


@dataclass(frozen=True)
class Column:
    name: str
    headers: tuple[str, ...]  # best first
    kind: Literal["label", "count", "number", "share"]  # A share is read as it stands.
    required: bool = True
    holds: Callable[[str], bool] | None = None  # For a dim: whether a text could be one of its labels.

    @property
    def is_named(self) -> bool:
        """Whether one exact header was asked for, as `columns` does."""
        return self.required and len(self.headers) == 1


class Heading(str):
    """A header that was put together or taken apart. It reads as the user's words, and matches as `spelling`."""

    spelling: str
    parts: tuple[str, ...]  # One from each row of the header, top first.

    def __new__(cls, text: str, spelling: str | None = None, parts: Sequence[str] = ()) -> Self:
        heading = super().__new__(cls, text)
        heading.spelling, heading.parts = spelling or str(text), tuple(parts) or (str(text),)
        return heading


def spelling_of(header: str) -> str:
    return header.spelling if isinstance(header, Heading) else header


def parts_of(header: str) -> tuple[str, ...]:
    return header.parts if isinstance(header, Heading) else (header,)


@lru_cache(maxsize=20_000, typed=True)
def header_key(text: str) -> str:
    return fold(without_footnote(trim(text)).replace("_", " "))

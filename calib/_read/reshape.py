"""Turn a table as it is printed into one with a row for each stratum and one number in each cell."""

from collections.abc import Sequence

from calib._read.header import Column, Source


def as_long(source: Source, columns: Sequence[Column], across: str | None) -> Source:
    return source

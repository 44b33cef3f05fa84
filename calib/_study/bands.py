"""Which of a model's ages a band such as 26–35 covers. Intervals are half-open: that one is (26, 36)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from calib._declare.model import Label
from calib._errors import InputError
from calib._read.labels import parse_band

type Band = tuple[float, float]

_LEAST_SLICES, _MOST_SLICES = 8, 128


class Slices(tuple[Label, ...]):
    """The points at which results are shown for a `band` of a dim that the model does not list."""

    band: Band


def tidy(number: float) -> int | float:
    return int(number) if float(number).is_integer() else float(number)


def number_text(number: float) -> str:
    return f"{number + 0.0:.10f}".rstrip("0").rstrip(".")


def band_text(low: float, high: float) -> str:
    """As `parse_band` reads it."""
    if math.isinf(low):
        return f"<{number_text(high)}"
    return f"≥{number_text(low)}" if math.isinf(high) else f"[{number_text(low)}, {number_text(high)})"


def within_span(dim: str, text: str, band: Band, span: Sequence[float] | None) -> Band:
    """Open ends are closed by the span that the study states."""
    if span is None:
        return band
    low, high = (limit if math.isinf(end) else end for end, limit in zip(band, span, strict=True))
    if not span[0] <= low < high <= span[1]:
        raise InputError(
            f"'{text}' lies outside span.{dim} = [{span[0]:g}, {span[1]:g}]. Correct one of them."
        )
    return low, high


def _slice_count(low: float, high: float) -> int:
    """Their width is a power of two where it can be, so that bands share them."""
    width = min(1.0, 2.0 ** math.floor(math.log2((high - low) / _LEAST_SLICES)))
    return min(math.ceil((high - low) / width - 1e-9), _MOST_SLICES)


def quadrature(band: Band, parts: int) -> list[tuple[float, float]]:
    """Points and weights for a mean over it: three-point Gauss–Legendre, on so many parts of each slice."""
    (low, high), count = band, _slice_count(*band) * parts
    rule = ((-math.sqrt(0.15), 5 / 18), (0.0, 8 / 18), (math.sqrt(0.15), 5 / 18))
    return [
        (round(low + (i + 0.5 + offset) * (high - low) / count, 10), weight / count)
        for i in range(count)
        for offset, weight in rule
    ]


def slices(dim: str, text: str, band: Band, least: float, ends_only: bool) -> Slices:
    """The middles of equal slices, or the band's two ends."""
    low, high = (least if math.isinf(band[0]) else band[0]), band[1]
    if math.isinf(high):
        raise InputError(
            f"'{text}' has no upper end, so it cannot be averaged over. Write both ends, or state those of "
            f"the survey under [[survey]], as in span.{dim} = [{least:g}, {low + 30:g}]."
        )
    if not least <= low < high:
        raise InputError(f"'{text}' begins before the model starts, at {least:g}. Correct the band.")
    count = _slice_count(low, high)
    middles = (round(low + (i + 0.5) * (high - low) / count, 10) for i in range(count))
    found = Slices(map(tidy, (low, high) if ends_only else middles))
    found.band = float(low), float(high)
    return found


def own_bands(labels: Sequence[Label]) -> dict[Label, Band] | None:
    """For a dim listed as bands. A whole number among them is one year."""
    bands = {
        label: (float(label), float(label) + 1) if str(label).isdecimal() else parse_band(str(label))
        for label in labels
    }
    found = {label: band for label, band in bands.items() if band}
    return found if len(found) == len(labels) and not all(str(x).isdecimal() for x in labels) else None


def covered(dim: str, text: str, band: Band, labels: Sequence[Label]) -> tuple[Label, ...] | None:
    """The labels that make up the band, or None if they are not numbers or bands."""
    if (bands := own_bands(labels)) is not None:
        return _covered_bands(dim, text, band, bands)
    try:
        numbers = {label: float(label) for label in labels}
    except ValueError:
        return None
    points = np.unique(list(numbers.values()))
    gaps = np.diff(points) if len(points) > 1 else np.ones(1)
    inside = tuple(label for label, number in numbers.items() if band[0] <= number < band[1])
    ends = [end for end in band if math.isfinite(end)]
    if not inside or any(not points[0] - gaps[0] < end <= points[-1] + gaps[-1] for end in ends):
        raise _outside(dim, text, f"{points[0]:g} to {points[-1]:g}")
    # Numbers may be the starts of their groups, or the middles. Either way a band must end where a group does.
    starts = [*points, points[-1] + gaps[-1]]
    middles = [points[0] - gaps[0] / 2, *(points[:-1] + points[1:]) / 2, points[-1] + gaps[-1] / 2]
    if not any(all(np.isclose(end, edges).any() for end in ends) for edges in (starts, middles)):
        raise InputError(
            f"'{text}' cuts one of the model's {dim} groups, which are {', '.join(map(str, inside[:5]))} and so "
            "on. Regroup the table, or give the model finer groups."
        )
    return inside


def _covered_bands(dim: str, text: str, band: Band, bands: dict[Label, Band]) -> tuple[Label, ...]:
    met = sorted((own, str(label), label) for label, own in bands.items() if overlap(own, band))
    known = ", ".join(map(str, bands))
    if not met:
        raise _outside(dim, text, known)
    for (low, high), name, _ in met:
        if max(low, 0) < band[0] or high > band[1]:
            raise InputError(
                f"'{text}' cuts the model's {dim} band '{name}'. Regroup the table, give the model finer "
                f"bands, or say which to use with labels.{dim} under [[survey]]."
            )
    if any(first[0][1] != second[0][0] for first, second in pairwise(met)):
        raise InputError(f"'{text}' spans {dim} bands of the model that overlap or leave a gap: {known}.")
    if -math.inf < band[0] < met[0][0][0] or met[-1][0][1] < band[1] < math.inf:
        raise _outside(dim, text, known)
    return tuple(label for _, _, label in met)


def overlap(one: Band, other: Band) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _outside(dim: str, text: str, known: str) -> InputError:
    return InputError(
        f"'{text}' reaches outside the model's {dim} ({known}). Correct or delete the row, or extend the model."
    )

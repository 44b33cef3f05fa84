"""The scale on which an estimate's movement is measured."""

import warnings

import numpy as np


class Estimates:
    """Draws, with a column for each estimate. A positive one is logged, if that leaves it less skewed."""

    def __init__(self, draws: np.ndarray) -> None:
        draws = np.where(np.isfinite(draws), draws, np.nan)
        with warnings.catch_warnings(action="ignore"):
            positive = np.nanmin(draws, axis=0) > 0
            self.is_logged = positive & (_skew(np.log(np.abs(draws))) < _skew(draws))
            scaled = self._scaled(draws)
            self.mean, self.median = np.nanmean(draws, axis=0), np.nanmedian(draws, axis=0)
            self._centre, self._sd = np.nanmean(scaled, axis=0), np.nanstd(scaled, axis=0)
            self.varies = np.nanstd(draws, axis=0) > 1e-10 * np.abs(self.mean)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.is_logged, np.log(values), values)

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """In posterior SDs from the mean. NaN where it is undefined, or does not vary."""
        with np.errstate(all="ignore"):
            found = (self._scaled(values) - self._centre) / self._sd
        return np.where(self.varies & np.isfinite(found), found, np.nan)

    def moved_medians(self, shifts: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(
                self.is_logged, self.median * np.exp(shifts * self._sd), self.median + shifts * self._sd
            )


def _skew(values: np.ndarray) -> np.ndarray:
    centred = values - np.nanmean(values, axis=0)
    squares = centred * centred
    return np.abs(np.nanmean(squares * centred, axis=0)) / np.nanmean(squares, axis=0) ** 1.5

"""An emulator for any simulator: Gaussian processes trained on runs, in waves, and tested on unseen ones."""

from calib._surrogate.emulator.obtain import emulator_for, obtain

__all__ = ["emulator_for", "obtain"]

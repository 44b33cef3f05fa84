"""Fit transmission models to prevalence surveys. The names here are the whole public API."""

import lazy_loader

# Each is imported on first use, so that a model file or `calib --help` does not wait for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Fit transmission models to prevalence surveys. The names here are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calib._api.catalogue import catalogue
    from calib._api.check import check
    from calib._api.compare import compare
    from calib._api.emulate import emulate
    from calib._api.fit import fit
    from calib._api.init import init
    from calib._api.plan import plan
    from calib._api.posterior import log_density, pymc_model
    from calib._api.project import project
    from calib._api.report import report
    from calib._api.risk import risk
    from calib._api.sbc import sbc
    from calib._api.simulate import simulate
    from calib._declare.model import (
        CompartmentModel,
        Flow,
        FunctionModel,
        Option,
        Parameter,
        Quantity,
        SimulatorModel,
    )
    from calib._errors import InputError
    from calib._predict.fixed_point import fixed_point
    from calib._run.run import Run, load_run
    from calib._study.load import load_study
    from calib._study.study import Study

__all__ = [
    "CompartmentModel",
    "Flow",
    "FunctionModel",
    "InputError",
    "Option",
    "Parameter",
    "Quantity",
    "Run",
    "SimulatorModel",
    "Study",
    "catalogue",
    "check",
    "compare",
    "emulate",
    "fit",
    "fixed_point",
    "init",
    "load_run",
    "load_study",
    "log_density",
    "plan",
    "project",
    "pymc_model",
    "report",
    "risk",
    "sbc",
    "simulate",
]

# Imported on first use, so that a model file or `calib --help` does not wait for PyMC.
# A name that is not listed has a module of its own in `_api`.
_HOMES = {
    "_api.posterior": ["log_density", "pymc_model"],
    "_declare.model": [
        "CompartmentModel", "Flow", "FunctionModel", "Option", "Parameter", "Quantity", "SimulatorModel",
    ],
    "_errors": ["InputError"],
    "_predict.fixed_point": ["fixed_point"],
    "_run.run": ["Run", "load_run"],
    "_study.load": ["load_study"],
    "_study.study": ["Study"],
}  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'calib' has no attribute '{name}'")
    home = next((home for home, names in _HOMES.items() if name in names), f"_api.{name}")
    return getattr(import_module(f"calib.{home}"), name)


def __dir__() -> list[str]:
    return __all__

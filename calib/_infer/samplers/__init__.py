"""The samplers. Each is a module here that defines `SAMPLER`, and is imported only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from calib._infer.samplers.base import Sampler

# Each one's name for people, by the name of its module.
SAMPLERS = {
    "nuts": "NUTS",
    "emcee": "emcee",
    "smc": "sequential Monte Carlo",
}
DEFAULT = "nuts"
FOR_MODES = "smc"  # It takes over from the default if the posterior has separate modes.


def sampler_named(name: str) -> "Sampler":
    return import_module(f"{__name__}.{name}").SAMPLER
